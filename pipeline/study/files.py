"""Finding and reading study files, and the user's own choices for the config groups."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ... import conf
from ...analysis.text import read_text
from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest
from ..notation import Lines, read_yaml

SHIPPED = Path(conf.__file__).parent
_ENDINGS = (".yaml", ".yml")


@dataclass(frozen=True)
class Document:
    """What a file holds. `folders` is where the things that it names are looked for."""

    name: str
    data: dict[str, Any]
    folders: tuple[Path, ...]
    path: Path | None = None
    lines: Lines = field(default_factory=dict)


def shipped(group: str) -> list[str]:
    """Return the names of a config group's shipped choices."""
    return sorted(path.stem for path in (SHIPPED / group).glob("*.yaml"))


def open_study(study: object, beside: tuple[Path, ...] = ()) -> Document:
    """Read a study, given as a mapping, a path or a shipped name."""
    if isinstance(study, Mapping):
        return Document("study", plain(study), (Path.cwd(),))
    if not isinstance(study, str | os.PathLike) or not os.fspath(study):
        raise InputError(f"study must be a name, a path or a mapping, not {show(study)}")
    text = os.fspath(study)
    paths = [folder / os.path.expanduser(text) for folder in (*beside, Path())]  # noqa: PTH111
    # os.path answers False where pathlib raises, as for a name that is too long.
    for path in paths:
        if os.path.exists(path) and not os.path.isdir(path):  # noqa: PTH110, PTH112
            return read_document(path, "study file")
    if text.lower() in shipped("study"):
        return read_document(SHIPPED / "study" / f"{text.lower()}.yaml", "study file")
    for name in (f"{path}{ending}" for path in paths for ending in _ENDINGS):
        if os.path.isfile(name):  # noqa: PTH113
            return read_document(Path(name), "study file")
    if own := find_choice("study", text, (*beside, Path.cwd())):
        return own
    if os.path.isdir(paths[-1]):  # noqa: PTH112
        raise InputError(f"study {text} is a folder, not a study file")
    near = [path.name for ending in _ENDINGS for path in paths[-1].parent.glob(f"*{ending}")]
    raise InputError(
        f"study {text} is not a file, nor one of the shipped studies "
        f"({', '.join(shipped('study'))}).{suggest(paths[-1].name, [*shipped('study'), *near])}"
    )


def find_choice(group: str, name: str, folders: tuple[Path, ...]) -> Document | None:
    """Return the user's file `GROUP/NAME.yaml` or `conf/GROUP/NAME.yaml`, if there is one."""
    for folder in (inner for outer in folders for inner in (outer, outer / "conf")):
        for path in (folder / group / f"{name}{ending}" for ending in _ENDINGS):
            if os.path.isfile(path) and folder.resolve() != SHIPPED.resolve():  # noqa: PTH113
                return read_document(path, f"{group} file")
    return None


def read_document(path: Path, what: str) -> Document:
    text = read_text(path, what=what, notify=lambda text: warnings.warn(text, stacklevel=2))
    data, lines = read_yaml(text, str(path))
    if not isinstance(data, dict):
        found = "is empty" if data is None else f"holds {show(data)}"
        raise InputError(f"{what} {path} must hold lines of the form `key: value`, but {found}")
    folders = tuple(dict.fromkeys([path.absolute().parent, Path.cwd()]))
    return Document(path.stem, data, folders, path, lines)


def plain(value: Any) -> Any:
    """Return a copy made of dicts with text keys and lists, from any kind of either."""
    if isinstance(value, Mapping):
        copy = {str(key): plain(entry) for key, entry in value.items()}
        if len(copy) != len(value):
            raise InputError(f"a key is given twice in {show(value)}")
        return copy
    if isinstance(value, str | bytes | os.PathLike) or getattr(value, "ndim", 1) == 0:
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    if hasattr(value, "to_numpy"):
        return list(value.to_numpy())
    return [plain(entry) for entry in value] if hasattr(value, "__iter__") else value
