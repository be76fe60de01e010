"""Where figures and reports may be written."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..kernels.errors import InputError


def check_output(file: str | os.PathLike[str], endings: Sequence[str]) -> Path:
    """Refuse, before any work, a file that could not be written."""
    path = Path(file).expanduser()
    if path.suffix.lower() not in endings:
        raise InputError(f"out must end in {' or '.join(endings)}, not {str(file)!r}")
    if path.is_dir():
        raise InputError(f"out must be a file, but {str(file)!r} is a folder")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"out {str(file)!r} cannot be written: {folder} is not a writable folder")
    return path
