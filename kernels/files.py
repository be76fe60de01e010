"""Writing a file whole or not at all: write a draft, sync it, rename it, and sync the folder."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError

DRAFT_SUFFIX = ".arqcube-draft"


def draft_beside(target: Path, ending: str = "") -> Path:
    """Return a name in the folder of `target` that no other writer picks."""
    return target.with_name(f".{uuid.uuid4().hex}{DRAFT_SUFFIX}{ending}")


def sync_file(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make the names in a folder last, where the system allows it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # on Windows, and for a folder that can be written but not listed
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # some network disks
            raise
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _taking_the_place_of(target: Path, draft: Path) -> Iterator[Path]:
    try:
        yield draft
        sync_file(draft)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    sync_folder(target.parent)


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Leave `path` as it was, or with all of `content`."""
    if not path.parent.is_dir():
        path.parent.mkdir(exist_ok=True)
        sync_folder(path.parent.parent)
    with _taking_the_place_of(path, draft_beside(path)) as draft:
        draft.write_bytes(content)


def is_url(location: str | os.PathLike[str]) -> bool:
    """Tell a URL from a path, even after `Path` has made `s3:/bucket` of `s3://bucket`.

    >>> is_url("s3://bucket/x"), is_url(Path("s3://bucket/x")), is_url("C:/results")
    (True, True, False)
    """
    return bool(re.match(r"(\w+::)*[A-Za-z][A-Za-z0-9+]+:[/\\]", os.fspath(location)))


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a draft path with the same ending, which takes the place of `path` if all goes well.

    This is for a file that a user names: links are followed, and a bad place is an `InputError`.
    """
    if is_url(path):
        raise InputError(f"{os.fspath(path)} is a URL: write a local file, and then upload it")
    target = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 (Path's raises)
    if target.exists() and not target.is_file():
        raise InputError(f"{os.fspath(path)} is a folder or a device: name a file")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{os.fspath(path)} is read-only: choose another name")
    draft = draft_beside(target, Path(path).suffix)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"{os.fspath(path)} cannot be written: {error.strerror}") from None
    with _taking_the_place_of(target, draft):
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
