"""Any text, set by LaTeX without a package."""

import re
import unicodedata

_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_CAPITAL_NAMES = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_SYMBOLS = {
    **{chr(0x3B1 + n): name for n, name in enumerate(_GREEK_NAMES.split()) if name != "-"},
    **dict(zip("ΓΔΘΛΞΠΣΦΨΩ", _CAPITAL_NAMES.split(), strict=True)),
    **{"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "±": "pm", "÷": "div", "·": "cdot"},
    **{"∞": "infty", "→": "rightarrow", "←": "leftarrow", "↔": "leftrightarrow", "∈": "in"},
    **{"\N{MULTIPLICATION SIGN}": "times", "\N{MICRO SIGN}": "mu", "\N{TILDE OPERATOR}": "sim"},
}
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in _SYMBOLS.items()},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{'"': r"\texttt{\char34}", "`": r"\textasciigrave{}", "…": r"\dots{}"},
    **{"°": r"$^\circ$", "²": "$^2$", "³": "$^3$", "\N{MINUS SIGN}": "$-$"},
}
# What the default font encoding sets from UTF-8 as it is.
_DIRECT = (
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿŁłŒœ¡¿—“”"
    "\N{EN DASH}\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}"
)
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvc", strict=True))


def _spelling(character: str) -> str | None:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if " " <= character <= "~" or character in _DIRECT:
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return None


def _characters(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.split()))


def unknown_characters(text: str) -> set[str]:
    """Return the characters that `latex_lines` can only give by their numbers."""
    return {character for character in _characters(text) if _spelling(character) is None}


def latex_lines(text: str, width: int) -> list[tuple[str, int]]:
    """Return a text's lines of about `width` characters, each with its length."""
    lines = [("", 0)]
    for character in _characters(text):
        spelling, (line, length) = _spelling(character), lines[-1]
        shown = spelling or f"{{[}}U+{ord(character):04X}]"
        length += 1 if spelling else len(shown) - 2
        if length > width:
            lines.append((shown, length - lines[-1][1]))
        else:
            lines[-1] = (line + shown, length)
    # An empty group keeps two hyphens or quotes from joining into one sign.
    return [(re.sub(r"([-'])(?=\1)", r"\1{}", line), length) for line, length in lines]
