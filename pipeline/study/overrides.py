"""Overrides in Hydra's syntax: `key=value`, `+key=value` and `~key`."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...kernels.errors import InputError
from ...kernels.model.parsing import show
from .. import mistakes, shell_lines
from ..notation import CLUSTER_TEXTS, match_key, read_value, split_arguments
from .axes import stepped
from .definition import AXES


class Override(NamedTuple):
    path: tuple[str, ...]
    value: Any
    delete: bool = False


def parse_overrides(arguments: Iterable[str], keys: Iterable[str]) -> list[Override]:
    """Read overrides of the top-level `keys`. An axis may leave out its `grid.`."""
    arguments = [arguments] if isinstance(arguments, str) else list(arguments)
    if not all(isinstance(argument, str) for argument in arguments):
        raise InputError(f"overrides must be texts such as 'grid.N=[2,3]', not {show(arguments)}")
    overrides: list[Override] = []
    for typed, text in split_arguments(arguments):
        with mistakes.noting():
            new = _parse(typed, text, keys)
            path = [key.lower() for key in new.path]
            for old in overrides:
                same = [x.lower() for x in old.path] == path and path != ["cluster"]
                if same and not (old.delete or new.delete):
                    several = ", or list several values as in p=0.5,0.6" * (path[0] == "grid")
                    raise InputError(f"{'.'.join(new.path)} is given twice: give it once{several}")
            overrides.append(new)
    return overrides


def _parse(typed: str, text: str | None, keys: Iterable[str]) -> Override:
    delete = typed.startswith("~")
    if not text and not delete:
        raise InputError(f"override {show(typed)} must have the form key=value, as in grid.N=3")
    first, *rest = typed.lstrip("+~").split(".")
    path = [match_key(first, (*keys, *AXES), "the study"), *rest]
    if path[0] in AXES:
        path.insert(0, "grid")
    if path[0] == "grid" and len(path) > 1:
        path[1] = match_key(path[1], AXES, "grid")
    if path[:2] == ["grid", "delay"] and len(path) > 3 and path[-1][:1].isdigit():
        path[2:] = [".".join(path[2:])]  # a label with a decimal point
    value = None if delete else _read(text or "", ".".join(path))
    return Override(tuple(path), value, delete)


def _read(text: str, field: str) -> Any:
    if field.startswith("cluster.") and text.lower() not in ("null", "~"):
        *_, holder, key = field.lower().replace("-", "_").split(".")
        if key in shell_lines.KEYS and not re.match(r"\{\s*[\w+]+:", text):
            return shell_lines.read_lines(text)
        if key in CLUSTER_TEXTS or holder in shell_lines.KEYS:
            return shell_lines.unquoted(text)
    if field.startswith("cluster.") and not text.startswith(("[", "{", "'", '"')):
        return text if re.search("[,;]", text) else read_value(text, field)
    if choice := re.fullmatch(r"choice\((.*)\)", text):
        return read_value(f"[{choice[1]}]", field)
    if sweeping := re.match(r"(sort|shuffle|glob|interval|tag|int|float|str|bool)\(", text):
        raise InputError(
            f"{field}={text} cannot be read: of Hydra's functions an override takes range(...) and "
            f"choice(...), but not {sweeping[1]}(...). An axis is always sorted"
        )
    if not text.startswith("range("):
        return read_value(text, field)
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.core.override_parser.types import RangeSweep
    from hydra.errors import HydraException

    sweep: Any
    try:
        sweep = OverridesParser.create().parse_override(f"axis={text}").value()
    except HydraException:
        sweep = None
    if not isinstance(sweep, RangeSweep):
        raise InputError(f"{field}={text} must have the form range(start,stop,step)")
    return stepped(sweep.start or 0, sweep.stop or 0, sweep.step, field, include_stop=False)


def apply_override(config: dict[str, Any], override: Override) -> None:
    """Set or delete one value. What is set replaces the old value whole."""
    holder: Any = config
    for depth, typed in enumerate(override.path):
        key = _key_in(holder, typed, override.path[:depth])
        present = isinstance(holder, list) or holder.get(key) is not None
        if override.delete and not present:
            raise InputError(f"{'.'.join(override.path)} cannot be deleted: the study has none")
        if depth < len(override.path) - 1:
            if not present:
                holder[key] = {}
            holder = holder[key]
        elif override.delete:
            del holder[key]
        else:
            holder[key] = override.value


def _key_in(holder: Any, typed: str, path: tuple[str, ...]) -> Any:
    if isinstance(holder, dict):
        alike = (key for key in holder if key.lower() == typed.lower())
        return typed if typed in holder else next(alike, typed)
    if isinstance(holder, list) and typed.isdecimal() and int(typed) < len(holder):
        return int(typed)
    field = ".".join(path)
    raise InputError(f"{field} is {show(holder)} and has no key {typed!r}: set {field} whole")
