"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..kernels.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a draft path with the same ending, which takes the place of `path` if all goes well."""
    target = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 (Path's raises)
    if target.exists() and not target.is_file():
        raise InputError(f"{os.fspath(path)} is a folder or a device: name a file")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{os.fspath(path)} is read-only: choose another name")
    draft = target.with_name(f".draft-{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"{os.fspath(path)} cannot be written: {error.strerror}") from None
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
