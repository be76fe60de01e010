"""YAML as people type it, in files and in `key=value` arguments.

Values follow YAML 1.2: `010` is ten, and `1:30`, `on` and `no` are text. Keys are always text, and
a repeated key is an error.
"""

import difflib
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any

import yaml

from ..kernels.errors import InputError
from ..kernels.model.parsing import show, suggest
from . import mistakes
from .shell_lines import quote_lines

Lines = dict[str, int]

# Settings of a cluster that are text even where they look like numbers, as an account `0042` does.
CLUSTER_TEXTS = (
    *("address", "scheduler_file", "queue", "account", "interface", "host", "log_directory"),
    *("status_command", "parallel_environment", "memory_resource"),
)

_MAX_NODES = 5_000_000
_MAX_REPEATED = 50_000
_SURELY_MEANT = 0.72  # the likeness of a mistyped key to the right one
_LOOKALIKES = str.maketrans(
    {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_QUOTED_OR_COMMENT = re.compile(
    r"""((?<![^\s\[{,:])(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*')|(?<!\S)#.*|\$\{[^}\n]*\})"""
)
_NUMBER_LIST = re.compile(r"\[[-+\d\s.,;/eE]*\]")
_COMMA_DECIMAL = re.compile(r"(?<![\d.,/])(\d+),(\d+)(?![\d./]|,\d)")
_COMMA_VALUE = re.compile(
    r"((?::|^ *-) +[-+]?)(0,\d+|1,0{1,2}|\d,\d+[eE]-\d+)(?= *(?:[,;] |[}]|$))", re.MULTILINE
)


class WrongKeyError(InputError):
    """A key that is unknown or repeated. `field` is its dotted name, as typed."""

    def __init__(self, message: str, owner: str = "", typed: object = "") -> None:
        super().__init__(message)
        self.field = str(typed) if " " in owner else f"{owner}.{typed}"


def read_yaml(text: str, source: str) -> tuple[Any, Lines]:
    """Return a file's data, and the line of each dotted key in lower case."""
    text = re.sub(r"(?m)^```\w*$", "", text.translate(_LOOKALIKES))
    indent = min(re.findall(r"(?m)^ +(?=[^\s#])", text), default="  ")
    lines = text.replace("\t", indent).split("\n")
    first_key = next((n for n, line in enumerate(lines) if re.match(r"[^#]*:( |$)", line)), 0)
    for n in range(first_key):
        if re.match(r"\s*\w[^:=]*$", lines[n]):
            lines[n] = ""  # a title
    found: Lines = {}
    try:
        return _read(quote_lines("\n".join(lines)), found), found
    except _Unreadable as error:
        line = min(error.line, len(lines) - 1)
        raise InputError(
            f"{source}, line {line + 1}: {error}: {show(lines[line].strip())}"
        ) from None


def read_value(text: str, field: str) -> Any:
    """Return the value of an argument. `2,3` is a list, and `0,5` is a half."""
    text = text.translate(_LOOKALIKES).expandtabs(1).strip()
    if text == "0,1":
        raise InputError(f"{field}=0,1 is ambiguous: write 0.1 or [0,1]")
    if re.fullmatch(r"[-+]?0,\d+", text):
        return float(text.replace(",", "."))
    if not text.startswith(("[", "{", '"', "'")):
        if "${" in text or not re.search("[,;]", text):
            return _scalar(text)
        if re.fullmatch(r"\d+(,\d{3})*,0\d\d(,\d{3})*", text):
            raise InputError(f"{field}={text} is ambiguous: write a number without commas")
        text = f"[{text}]"
    try:
        return _read(_outside_quotes(quote_lines(text), lambda part: part.replace(":", ": ")), {})
    except _Unreadable as error:
        raise InputError(f"{field}={text} cannot be read: {error}") from None


def join_arguments(arguments: Iterable[str]) -> list[str]:
    """Return `key=value` arguments, joined again where a shell split one at its spaces."""
    joined: list[str] = []
    for argument in arguments:
        if joined and _continues(joined[-1], argument):
            joined[-1] += f" {argument}"
        else:
            joined.append(argument)
    return joined


def split_arguments(arguments: Iterable[str]) -> Iterator[tuple[str, str | None]]:
    """Yield the key and the text of each `key=value`."""
    for argument in join_arguments(arguments):
        if _is_open(argument) and not re.search(r"=\s*['\"]", argument):
            mistakes.note(
                InputError(
                    f"{show(argument)} has an unclosed bracket. Put arguments with braces in "
                    "quotes, as in 'delay={uniform: [1, 3]}'"
                )
            )
            continue
        key, equals, text = argument.partition("=")
        yield key.strip(), text.strip() if equals else None


def read_arguments(
    arguments: Iterable[str], keys: Sequence[str], required: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the values of `key=value` arguments, by their spelling in `keys`."""
    values: dict[str, Any] = {}
    for typed, text in split_arguments(arguments):
        if text is None:
            raise InputError(f"{show(typed)} must have the form key=value, as in N=3")
        key = match_key(typed, keys, "the command")
        if key in values:
            raise InputError(f"{key} is given twice. Put arguments with braces in quotes")
        if not text:
            raise InputError(f"{key} has no value")
        values[key] = read_value(text, key)
    if missing := [key for key in required if key not in values]:
        raise InputError(f"{', '.join(missing)} must be given, as in {missing[0]}=...")
    return values


def match_key(typed: object, keys: Iterable[str], owner: str, given: Container[str] = ()) -> str:
    """Return the key that was meant, in any letter case, or name the nearest not yet given.

    While mistakes are collected, that nearest key is returned, so that its value is checked too.
    """
    by_lower = {key.lower(): key for key in keys}
    word = str(typed).strip().lower().replace("-", "_")
    if word in by_lower:
        return by_lower[word]
    free = [lower for lower, key in by_lower.items() if key not in given]
    near = difflib.get_close_matches(word, free, n=1)
    hint = suggest(typed, [by_lower[x] for x in near or by_lower])
    hint = hint or f" Its keys are {', '.join(by_lower.values())}."
    mistake = WrongKeyError(f"{owner} has no key {show(typed)}.{hint}", owner, typed)
    if not near or not difflib.get_close_matches(word, near, cutoff=_SURELY_MEANT):
        raise mistake
    mistakes.note(mistake)
    return by_lower[near[0]]


def match_keys(mapping: object, keys: Iterable[str], owner: str) -> dict[str, Any]:
    """Return a mapping with its keys spelled as in `keys`."""
    keys = list(keys)
    if not isinstance(mapping, dict):
        raise InputError(f"{owner} must be a mapping of {', '.join(keys)}, not {show(mapping)}")
    spellings = {key.lower(): key for key in keys}
    given = {spellings.get(str(typed).lower(), "") for typed in mapping}
    matched = {}
    for typed, value in mapping.items():
        with mistakes.noting():
            key = match_key(typed, keys, owner, given)
            if key in matched:
                raise WrongKeyError(f"{owner} has the key {key!r} twice", owner, typed)
            matched[key] = value
    return matched


def _is_open(text: str) -> bool:
    return sum(map(text.count, "[{(")) > sum(map(text.count, "]})"))


def _continues(text: str, argument: str) -> bool:
    if "=" in argument:
        return argument.startswith("=")
    return text.endswith(("=", ",")) or _is_open(text)


class _Unreadable(Exception):
    def __init__(self, reason: str, line: int) -> None:
        super().__init__(reason)
        self.line = line


def _outside_quotes(text: str, change: Callable[[str], str]) -> str:
    parts = _QUOTED_OR_COMMENT.split(text)
    line = 0
    for index, part in enumerate(parts):
        try:
            parts[index] = part if index % 2 else change(part)
        except _Unreadable as error:
            raise _Unreadable(str(error), line + error.line) from None
        line += part.count("\n")
    return "".join(parts)


def _standard_numbers(text: str) -> str:
    """Rewrite decimal commas, and lists that semicolons or spaces separate."""
    text = _NUMBER_LIST.sub(_standard_list, text)
    text = _COMMA_VALUE.sub(lambda found: found[1] + found[2].replace(",", "."), text)
    return re.sub(r"[\[{][^\n]*[\]}]", lambda found: found[0].replace(";", ","), text)


def _standard_list(found: re.Match[str]) -> str:
    body = re.sub(r" */ *", "/", found[0][1:-1])
    pairs = _COMMA_DECIMAL.findall(body)
    fractions = [digits for whole, digits in pairs if whole == "0"]
    spaced = bool(re.search(r"\d,? +[-+]?\d", body))
    if ";" in body:
        decimal = True
    elif "." in body or not fractions:
        decimal = False
    elif spaced and set(fractions) <= {"0", "1"}:
        line = found.string.count("\n", 0, found.start())
        raise _Unreadable("these commas may be decimal points or separators; use points", line)
    else:
        decimal = spaced or bool(re.match(r"0\d", fractions[0]))
    if decimal:
        body = _COMMA_DECIMAL.sub(r"\1.\2", body)
    return "[" + re.sub(r"(?<=[\d.])(\s+)(?=[-+]?[\d.])", r",\1", body.replace(";", ",")) + "]"


def _read(text: str, lines: Lines) -> Any:
    try:
        standard = _outside_quotes(text, _standard_numbers)
        unclear = re.search(r"(?i)\b[pr]: *\[0,1\]", standard)
        if unclear and standard.count(".") > text.count("."):
            reason = "beside decimal commas, [0,1] is ambiguous; write [0.1] or [0; 1]"
            raise _Unreadable(reason, standard.count("\n", 0, unclear.start()))
        node = yaml.compose(standard, yaml.BaseLoader)
        return None if node is None else _Builder(lines).build(node, "")
    except yaml.MarkedYAMLError as error:
        unclosed = "flow" in (error.context or "") or "scanning" in (error.context or "")
        mark = (error.context_mark if unclosed else None) or error.problem_mark
        reason = ", ".join(filter(None, [error.context, error.problem]))
        raise _Unreadable(f"this is not valid YAML ({reason})", mark.line if mark else 0) from None
    except yaml.YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0))
        raise _Unreadable("this holds a character that is not text", line) from None
    except RecursionError:
        raise _Unreadable("this refers to itself, or is nested too deeply", 0) from None


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?\d{1,100}", text):
        return int(text)
    return float(text) if re.fullmatch(_NUMBER, text) else text


class _Builder:
    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._nodes = 0
        self._built: set[int] = set()
        self._repeated = 0

    def build(self, node: yaml.Node, path: str) -> Any:
        self._nodes += 1
        if self._nodes > _MAX_NODES:
            raise _Unreadable(f"there are over {_MAX_NODES:,} values", node.start_mark.line)
        self._repeated += id(node) in self._built
        self._built.add(id(node))
        if self._repeated > _MAX_REPEATED:
            reason = f"aliases repeat over {_MAX_REPEATED:,} values, which is the limit"
            raise _Unreadable(reason, node.start_mark.line)
        self._lines.setdefault(path.lower(), node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            value = node.value if node.style else _scalar(node.value)
            is_text = path.lower().removeprefix("cluster.") in CLUSTER_TEXTS
            return node.value if is_text and value is not None else value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(entry, f"{path}[{n}]") for n, entry in enumerate(node.value)]
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line
            if not isinstance(key, yaml.ScalarNode):
                raise _Unreadable("a key must be a word or a number", line)
            if key.value in entries:
                raise _Unreadable(f"the key {key.value!r} is given twice", line)
            inner = f"{path}.{key.value}".lstrip(".")
            self._lines[inner.lower()] = line + 1
            if key.value == "<<" and isinstance(value, yaml.MappingNode):
                merged = self.build(value, path)
            else:
                entries[key.value] = self.build(value, inner)
        return merged | entries
