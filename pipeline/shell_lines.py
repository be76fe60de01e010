"""Lines for a job script, which stay text wherever they are typed.

YAML would take `--gres=gpu:1` for a mapping and `[ -f x ]` for a list, and our reading of numbers
would take a semicolon for a comma. So these values are put in quotes before either sees them.
"""

import json
import re
import textwrap

import yaml

KEYS = ("job_script_prologue", "job_extra_directives", "worker_extra_args")

_KEY = re.compile(rf"(?im)^[^#\n]*?\b(?:{'|'.join(KEYS).replace('_', '[_-]')}):[ ]*")
_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^']|'')*'"""
_TOKEN = re.compile(rf"{_QUOTED}|(?<!\S)#.*|\\.|[\s\S]")
_COMMENT = re.compile("#.")
_LEFT_TO_YAML = re.compile(r"[&*]\w+( .*)?|\{\s*[\w+\"]+:.*|null|~", re.IGNORECASE)


def read_lines(text: str) -> list[str]:
    """Return the lines that one line, or a list `[line, line]`, stands for."""
    text = text.strip()
    found = _read_list(text, 0) if text.startswith("[") else None
    return found[0] if found and found[1] == len(text) else [unquoted(text)]


def unquoted(text: str) -> str:
    """Return a text without the YAML quotes around the whole of it, if it has any."""
    if not re.fullmatch(_QUOTED, text):
        return text
    try:
        return str(yaml.load(text, yaml.BaseLoader))
    except yaml.YAMLError:  # a backslash that is the shell's
        return text[1:-1]


def quote_lines(text: str) -> str:
    """Return YAML with the values of `KEYS` in quotes, and every other line where it was."""
    done = 0
    while key := _KEY.search(text, done):
        done = key.end()
        while found := _read_value(text, key.start(), done):
            lines, end = found
            quoted = " " + json.dumps(lines, ensure_ascii=False)
            text = text[:done] + quoted + "\n" * text.count("\n", done, end) + text[end:]
            done += len(quoted)
            if not (further := _KEY.match(text[done:])):  # in the same `{...}`
                break
            done += further.end()
    return text


def _read_value(text: str, line_start: int, start: int) -> tuple[list[str], int] | None:
    """Return the lines of the value at `start` and where it ends, or None to leave it to YAML."""
    listed = _read_list(text, start) if text.startswith("[", start) else None
    if listed and re.match(r" *([,}#\n]|$)", text[listed[1] :]):
        return listed
    if not (indent := re.fullmatch(r"( *)[\w-]+: *", text[line_start:start])):
        return None
    deeper = rf"[^\n]*(?:\n(?:{indent[1]}(?: |- )[^\n]*| *(?:#[^\n]*)?(?=\n)))*"
    block = re.compile(deeper).match(text, start)
    assert block is not None
    first, _, below = block[0].partition("\n")
    first, below = _without_comment(first), textwrap.dedent(re.sub(r"(?m)^#.*", "", below))
    if _LEFT_TO_YAML.fullmatch(first):
        return None
    if first:
        document = f"- {_quote(first)}\n{textwrap.indent(below, '  ')}"
    elif below.lstrip().startswith("["):
        return read_lines(below), block.end()
    else:
        document = re.sub(r"(?m)^- (.*)", lambda entry: f"- {_quote(entry[1])}", below)
    try:
        lines = yaml.load(document, yaml.BaseLoader)
    except yaml.YAMLError:
        return None
    plain = isinstance(lines, list) and all(isinstance(line, str) for line in lines)
    return (lines, block.end()) if plain else None


def _without_comment(line: str) -> str:
    return "".join(x for x in _TOKEN.findall(line) if not _COMMENT.match(x)).strip()


def _quote(line: str) -> str:
    line = _without_comment(line)
    syntax = re.fullmatch(r"[|>][-+\d]*", line)
    return line if syntax else json.dumps(unquoted(line), ensure_ascii=False)


def _read_list(text: str, start: int) -> tuple[list[str], int] | None:
    """Return the lines of the list that opens at `start`, and where it ends."""
    parts, depth = [""], 0
    for found in _TOKEN.finditer(text, start + 1):
        token = found[0]
        if token == "]" and not depth:
            return _rejoined(parts), found.end()
        depth = max(depth + (token in ("[", "{", "(")) - (token in ("]", "}", ")")), 0)
        if token == "," and not depth:
            parts.append("")
        elif not _COMMENT.match(token):
            parts[-1] += token
    return None


def _rejoined(parts: list[str]) -> list[str]:
    """Undo the cuts at commas inside a value, as in `--mail-type=END,FAIL` or `export A=0,1`."""
    lines: list[str] = []
    for part in parts:
        before = lines[-1].strip() if lines else ""
        if before.startswith("-"):
            inside = re.match(r"[^\s'\"-]", part)
        else:
            inside = re.search(r"=\S*$", before) and re.match(r"\d|[^\s=]+\s*(;|$)", part)
        if inside and not re.fullmatch(_QUOTED, before):
            lines[-1] += f",{part}"
        else:
            lines.append(part)
    return [unquoted(re.sub(r"\s*\n\s*", " ", x.strip())) for x in lines if x.strip()]
