"""The writers' lock, which needs no file locks.

A writer makes a claim, an empty file of its own, and holds the lock if it then sees no other claim.
Otherwise it withdraws and tries again. The holder touches its claim every second. A claim is
abandoned if its process on this host has ended, or if a waiter has seen it untouched for long. No
two claims have one name, so removing an abandoned claim never removes a live one, and no clocks of
two hosts are compared.

Where the disk has file locks, `flock` is held too, since format 1 writers know only that.
"""

import contextlib
import errno
import os
import random
import re
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from ...errors import RunError
from ..rows.segments import checksum
from .folder import LOCK

PATIENCE_SECONDS = 1800.0
ABANDONED_SECONDS = 30.0

_TOUCH_SECONDS = 1.0
_RETRY_SECONDS = 0.2
_QUIET_SECONDS = 1.0
_REMINDER_SECONDS = 60.0
_CLAIM = re.compile(rf"{re.escape(LOCK)}\.(?P<host>.*)\.(?P<system>\w+)\.(?P<pid>\d+)\.\w+")


class StoreBusy(RunError):
    """Another writer holds the lock."""


class Lock:
    def __init__(self, store: Path) -> None:
        host = re.sub(r"[^\w.-]", "_", socket.gethostname())[:64]
        self._store, self._system = store, process_table()
        self._claim = store / f"{LOCK}.{host}.{self._system}.{os.getpid()}.{uuid.uuid4().hex[:8]}"
        self._unchanged: dict[str, tuple[int, float]] = {}

    def confirm(self) -> None:
        """Call before replacing a file: a process that was suspended may have lost the lock."""
        if not self._claim.exists():
            raise RunError(
                f"another run took over the store {self._store} while this one stood still. What "
                "was saved is safe: run again to finish."
            )

    def _try(self, descriptor: int) -> str | None:
        """Take the lock, or return who holds it."""
        rival = self._rival()
        if not _flock(descriptor):
            return rival or "another run"
        if rival is None:
            self._claim.touch()
            if rival := self._rival():
                self._claim.unlink(missing_ok=True)
        if rival:
            _flock(descriptor, release=True)
        return rival

    def _rival(self) -> str | None:
        """Remove the abandoned claims, and describe a live one."""
        found = None
        for path in self._store.iterdir():
            if path != self._claim and (claim := _CLAIM.fullmatch(path.name)):
                ended = claim["system"] == self._system and has_ended(int(claim["pid"]))
                if ended or self._untouched_seconds(path) > ABANDONED_SECONDS:
                    path.unlink(missing_ok=True)
                else:
                    found = f"process {claim['pid']} on {claim['host']}"
        return found

    def _untouched_seconds(self, path: Path) -> float:
        # Opening a file makes NFS fetch its time afresh.
        with contextlib.suppress(OSError):
            path.open("rb").close()
        try:
            touched = path.stat().st_mtime_ns
        except FileNotFoundError:
            return 0.0
        if self._unchanged.get(path.name, (None,))[0] != touched:
            self._unchanged[path.name] = touched, time.monotonic()
        return time.monotonic() - self._unchanged[path.name][1]

    def _wait(self, descriptor: int, patience: float, say: Callable[[str], None]) -> None:
        began, next_message = time.monotonic(), _QUIET_SECONDS
        while rival := self._try(descriptor):
            waited = time.monotonic() - began
            if waited >= patience:
                raise StoreBusy(
                    f"{rival} is still writing to the store {self._store}, after {waited:.0f} s. "
                    "What was saved is safe: run again once it has ended."
                )
            if waited >= next_message:
                next_message += _REMINDER_SECONDS
                say(
                    f"Waiting for {rival} to release the lock of the store {self._store}. If it "
                    f"was killed, this takes {ABANDONED_SECONDS:.0f} s. Ctrl-C stops safely."
                )
            time.sleep(random.SystemRandom().uniform(0, _RETRY_SECONDS))

    def _keep_touching(self, released: threading.Event) -> None:
        while not released.wait(_TOUCH_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._claim)


def _on_stderr(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def locked(store: Path, patience: float | None = None) -> Iterator[Lock]:
    """Hold a store's lock. Wait for it for `patience` seconds, and then raise `StoreBusy`."""
    lock, released = Lock(store), threading.Event()
    # Opened for all, so that a second user can lock a store whose folder they may write.
    descriptor = os.open(store / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        with contextlib.suppress(OSError):
            (store / LOCK).chmod(0o666)
        lock._wait(descriptor, PATIENCE_SECONDS if patience is None else patience, _on_stderr)
        threading.Thread(target=lock._keep_touching, args=(released,), daemon=True).start()
        yield lock
    finally:
        released.set()
        with contextlib.suppress(OSError):
            lock._claim.unlink()
        _flock(descriptor, release=True)
        os.close(descriptor)


def _flock(descriptor: int, *, release: bool = False) -> bool:
    """Return False only if another process holds the file's lock."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_UN if release else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EWOULDBLOCK, errno.EACCES)
    return True


def process_table() -> str:
    """Return a name that only processes which can see each other's ids share."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return checksum(" ".join(parts).encode())[:12]


def has_ended(pid: int) -> bool:
    import psutil

    try:
        return not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.Error:  # it may be another user's, and hidden
        return False
