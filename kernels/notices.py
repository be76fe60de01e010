"""Saying what slow work is doing.

Code names each step that can be slow with `working`. That costs next to nothing, and prints nothing
until a command listens with `announcing`.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

PATIENCE = 1.5  # seconds, so that the first line is out before two have passed
_REPEAT = 10  # an unchanged step is named again after so many times the patience

_steps: list[str] = []


@contextlib.contextmanager
def working(step: str) -> Iterator[None]:
    """Name what is being done, as in `working("building the index table")`."""
    _steps.append(step)
    try:
        yield
    finally:
        del _steps[-1 - _steps[::-1].index(step)]


@contextlib.contextmanager
def announcing(say: Callable[[str], None], patience: float = PATIENCE) -> Iterator[None]:
    """Pass the innermost step to `say` whenever `patience` seconds go by without a word."""
    began, done = time.monotonic(), threading.Event()

    def watch() -> None:
        said, last = "", began
        while not done.wait(min(patience / 8, 1)):
            step, now = "".join(_steps[-1:]), time.monotonic()
            if step and now - last >= patience * (_REPEAT if step == said else 1):
                say(f"{step} ({now - began:.0f} s so far; Ctrl-C stops)")
                said, last = step, now

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
