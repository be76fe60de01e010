"""Resolving `${...}` in a study. OmegaConf is slow on long lists, so it runs only where needed."""

import re
from collections.abc import Callable
from typing import Any

from ...kernels.errors import InputError
from .. import mistakes, shell_lines

UNRESOLVED = "cannot be resolved"

_FOR_THE_SHELL = {*shell_lines.KEYS, "status_command", "options"}
# A name with a dot in it cannot be a variable of the shell.
_OURS = re.compile(r"\\\$\{|\$\{\w+\.[^{}]*\}")

Path = tuple[str | int, ...]


def interpolate(config: dict[str, Any]) -> dict[str, Any]:
    """Return a configuration with nothing left to resolve, but for variables of the shell."""
    if "${" not in repr(config):
        return config
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException
    from omegaconf.grammar_parser import parse

    tree = OmegaConf.create(_with_texts(config, (), _if_valid), flags={"allow_objects": True})

    def resolve(text: str, path: Path) -> Any:
        try:
            if _is_for_the_shell(path):
                return _OURS.sub(lambda found: str(_value(tree, found[0])), text)
            parse(text)
            value: Any = tree
            for key in path:
                value = value[key]
            return _plain(value)
        except OmegaConfBaseException as error:
            field = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)
            mistakes.note(InputError(f"{field[1:]} {UNRESOLVED}: {str(error).splitlines()[0]}"))
            return text

    resolved: dict[str, Any] = _with_texts(config, (), resolve)
    return resolved


def _with_texts(value: Any, path: Path, change: Callable[[str, Path], Any]) -> Any:
    """Return a copy in which each text that holds `${` has been changed."""
    if isinstance(value, dict):
        return {key: _with_texts(entry, (*path, key), change) for key, entry in value.items()}
    if isinstance(value, list):
        return [_with_texts(entry, (*path, index), change) for index, entry in enumerate(value)]
    return change(value, path) if isinstance(value, str) and "${" in value else value


def _is_for_the_shell(path: Path) -> bool:
    return path[0] == "cluster" and path[1] in _FOR_THE_SHELL


def _if_valid(text: str, _: Path) -> str | None:
    """OmegaConf refuses a whole tree for one text that is not in its grammar."""
    from omegaconf.errors import OmegaConfBaseException
    from omegaconf.grammar_parser import parse

    try:
        parse(text)
    except OmegaConfBaseException:
        return None
    return text


def _value(tree: Any, text: str) -> Any:
    tree["_line"] = text
    return tree["_line"]


def _plain(value: Any) -> Any:
    from omegaconf import OmegaConf

    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
