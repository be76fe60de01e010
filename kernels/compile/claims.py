"""A claim on a piece of work, so that processes that share a disk do it once between them.

It is a file, since shared disks often have no locks. Its holder keeps touching it, and one that
stays untouched is taken over. A claim only saves time: nothing goes wrong if two hold it.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_TOUCH_SECONDS, _POLL_SECONDS = 0.5, 0.03
ABANDONED_SECONDS = 5.0


def _take(path: Path) -> bool:
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    except OSError:
        pass  # the disk is full or read-only, so each process works alone
    return True


def _wait_for(path: Path) -> None:
    """Take a claim once it is free. Hosts' clocks may differ, so only a change of time counts."""
    touched, since = None, time.monotonic()
    while not _take(path):
        with contextlib.suppress(OSError):
            if (latest := path.stat().st_mtime_ns) != touched:
                touched, since = latest, time.monotonic()
        if time.monotonic() - since > ABANDONED_SECONDS:
            return
        time.sleep(_POLL_SECONDS)


@contextlib.contextmanager
def claiming(
    path: Path, waiting: Callable[[], contextlib.AbstractContextManager[object]]
) -> Iterator[None]:
    """Hold the claim `path`. If another process has it, wait for it inside `waiting()`."""
    if not _take(path):
        with waiting():
            _wait_for(path)
    done = threading.Event()

    def keep_touching() -> None:
        while not done.wait(_TOUCH_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(path)

    threading.Thread(target=keep_touching, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with contextlib.suppress(OSError):
            path.unlink()
