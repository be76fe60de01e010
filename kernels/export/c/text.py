"""Numbers, arrays and users' names as C source."""

import textwrap
from collections.abc import Iterable
from typing import Any

_WIDTH = 100


def literal(value: Any) -> str:
    """Return a number with all its digits, or a tuple as an initialiser.

    >>> literal((True, 2, (0.1, float('-inf'))))
    '{1, 2, {0.1, -HUGE_VAL}}'
    """
    if isinstance(value, tuple):
        return "{" + ", ".join(map(literal, value)) + "}"
    if isinstance(value, float):
        return repr(float(value)).replace("inf", "HUGE_VAL")
    return str(int(value))


def define(name: str, value: float) -> str:
    return f"#define ARQ_{name} " + (f"({literal(value)})" if value < 0 else literal(value))


def array(kind: str, name: str, values: Iterable[Any], meaning: str) -> str:
    """Return a constant array under a comment."""
    entries = [f"{literal(value)}," for value in values]
    rows = entries if "{" in entries[0] else [" ".join(entries)]
    lines = (line for row in rows for line in _wrap(row, "    "))
    return "\n".join([f"/* {meaning} */", f"static const {kind} arq_{name}[] = {{", *lines, "};"])


def comment(paragraphs: Iterable[str]) -> str:
    r"""Return lines for the inside of a comment. No text can end it or join its lines.

    >>> print(comment(["a */ b??/\n"]))
     * a \x2a/ b\x3f\x3f/\x0a
    """
    plain = ("".join(map(_harmless, text)) for text in paragraphs)
    return "\n".join(line for text in plain for line in _wrap(text, " * "))


def _harmless(letter: str) -> str:
    if letter.isascii() and letter.isprintable() and letter not in "*?\\":
        return letter
    return "".join(f"\\x{byte:02x}" for byte in letter.encode(errors="backslashreplace"))


def _wrap(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
