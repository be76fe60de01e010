"""Keeping a user's own `signal.py` or `random.py` from standing in for a library.

Python looks for modules first beside the script, or in the working folder. This module imports
only what Python has loaded before it looks there.
"""

import os
import sys
from importlib.machinery import PathFinder


def libraries_first() -> list[str]:
    """Return `sys.path`, with the script's folder and the working folder last."""
    return sorted(sys.path, key=_is_users)


class LibrariesFirst:
    """A context in which a library goes before a user's file of the same name."""

    def __enter__(self) -> None:
        self._path, self._hidden = None, {}
        if files := _namesakes():
            self._path, sys.path[:] = list(sys.path), libraries_first()
            for name, module in list(sys.modules.items()):
                if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in files:
                    self._hidden[name] = sys.modules.pop(name)

    def __exit__(self, *_: object) -> None:
        if self._path is not None:
            sys.path[:] = self._path
            sys.modules.update(self._hidden)


def _namesakes() -> set[str]:
    """Return the user's files that Python would import in place of a library."""
    libraries, files = [entry for entry in sys.path if not _is_users(entry)], set()
    for place, folder in enumerate(sys.path):
        later = [entry for entry in sys.path[place:] if entry in libraries]
        for file in [] if folder in libraries else _listing(folder):
            name = file.removesuffix(".py")
            if name.isidentifier() and _file_of(name, later) and (own := _file_of(name, [folder])):
                files.add(own)
    return files


def _listing(folder: str) -> list[str]:
    try:
        return os.listdir(folder or ".")  # noqa: PTH208
    except OSError:
        return []


def _file_of(name: str, folders: list[str]) -> str | None:
    spec = PathFinder.find_spec(name, folders)
    return spec.origin if spec else None


def _is_users(entry: str) -> bool:
    path = os.path  # pathlib imports much that a user's file could replace
    script = getattr(sys.modules.get("__main__"), "__file__", None) or "_"
    try:
        folder = path.realpath(entry)
        own = folder in (path.realpath("."), path.dirname(path.realpath(script)))
    except OSError:  # the working folder is gone
        return False
    installed = any(path.exists(path.join(folder, name)) for name in ("os.py", "arqcube/conf"))
    return own and not installed and not folder.endswith("-packages")
