"""What happens to kernels before their first run, for those who watch. This needs no numba."""

import contextlib
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any


class Event(Enum):
    NEEDED = "needed"  # around everything else, and around loading a kernel from the disk
    WAITING = "waiting"  # another process is compiling it
    COMPILING = "compiling"


# It gets the event, the kernel's Python function and the types of its arguments.
Watcher = Callable[[Event, Any, tuple[Any, ...]], contextlib.AbstractContextManager[Any]]

_watchers: list[Watcher] = []
expected: set[str] = set()  # the names of some exercises of `warming.py`


def expect(exercise: str) -> None:
    """Say that an exercise's kernels will be needed after those that are needed next."""
    expected.add(exercise)


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextlib.contextmanager
def happening(event: Event, function: Any, types: tuple[Any, ...]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for watcher in tuple(_watchers):
            stack.enter_context(watcher(event, function, types))
        yield
