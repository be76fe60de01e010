"""A claim on a piece of work, so that processes that share a disk do it once between them.

It is a file, since shared disks often have no locks. Its holder keeps touching it. A claim is taken
over if it stays untouched, or if its holder was a process of this host that has ended. A claim only
saves time: nothing goes wrong if two hold it.
"""

import contextlib
import os
import platform
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_TOUCH_SECONDS, _POLL_SECONDS = 0.5, 0.03
ABANDONED_SECONDS = 5.0


def _take(path: Path) -> bool:
    try:
        with path.open("x") as file:
            file.write(f"{os.getpid()} {platform.node()}")
    except FileExistsError:
        return False
    except OSError:
        pass  # the disk is full or read-only, so each process works alone
    return True


def is_held(path: Path) -> bool:
    """Whether there is a claim whose holder may still be at work."""
    try:
        process, _, host = path.read_text().partition(" ")
        if os.name == "posix" and host == platform.node():
            os.kill(int(process), 0)  # signal 0 only asks whether the process exists
    except (FileNotFoundError, ProcessLookupError):
        return False
    except (OSError, ValueError):
        pass
    return True


def _wait_for(path: Path) -> None:
    """Take a claim once it is free. Hosts' clocks may differ, so only a change of time counts."""
    touched, since = None, time.monotonic()
    while not _take(path):
        with contextlib.suppress(OSError):
            if (latest := path.stat().st_mtime_ns) != touched:
                touched, since = latest, time.monotonic()
        if not is_held(path) or time.monotonic() - since > ABANDONED_SECONDS:
            with contextlib.suppress(OSError):
                path.unlink()
            if _take(path) or not is_held(path) or time.monotonic() - since > ABANDONED_SECONDS:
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
