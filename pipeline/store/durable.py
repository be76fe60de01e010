"""Writes that survive a crash: write, fsync, rename, fsync the folder."""

import contextlib
import errno
import os
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from ..errors import RunError

DRAFT_SUFFIX = ".arqcube-draft"


def unique_name() -> str:
    """Return a file name that no other writer picks, and that sorts by time."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}"


def write_synced(path: Path, content: bytes | memoryview) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    if os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as some network disks answer
            raise
    finally:
        os.close(descriptor)


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Leave `path` as it was, or with all of `content`."""
    if not path.parent.is_dir():
        path.parent.mkdir(exist_ok=True)
        sync_folder(path.parent.parent)
    draft = path.with_name(unique_name() + DRAFT_SUFFIX)
    try:
        write_synced(draft, content)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    sync_folder(path.parent)


@contextlib.contextmanager
def writing_to(store: Path) -> Iterator[None]:
    """Turn a failed write into a message that says where, why and what to do."""
    try:
        yield
    except RunError:
        raise
    except OSError as error:
        raise RunError(
            f"cannot write to the store {store}: {error.strerror or error}. What was saved "
            "before is safe: mend this and run again to finish."
        ) from error
