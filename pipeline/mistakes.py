"""Naming all the mistakes of an input at once.

A reader wraps each independent step in `noting()`. Inside `collecting()` it then goes on after a
mistake, with what it has. Anywhere else the first mistake is raised as usual.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from ..kernels.errors import InputError

_SHOWN = 50
_found: ContextVar[list[InputError] | None] = ContextVar("mistakes", default=None)


def note(mistake: InputError) -> None:
    """Record a mistake, or raise it if none are being collected."""
    found = _found.get()
    if found is None:
        raise mistake
    found.append(mistake)


@contextlib.contextmanager
def noting() -> Iterator[None]:
    """Leave the block at its first mistake, and `note` that."""
    try:
        yield
    except InputError as mistake:
        note(mistake)


def count() -> int:
    """Return the number of mistakes that have been noted so far."""
    return len(_found.get() or ())


@contextlib.contextmanager
def collecting(describe: Callable[[InputError], str | None] = str) -> Iterator[None]:
    """Raise one InputError for all the mistakes inside, but those that `describe` leaves out."""
    found: list[InputError] = []
    token = _found.set(found)
    try:
        with noting():
            yield
    finally:
        _found.reset(token)
    if not found:
        return
    texts = list(dict.fromkeys(filter(None, map(describe, found)))) or [str(found[0])]
    if len(texts) == 1:
        raise InputError(texts[0]) from None
    rest = [f"and {len(texts) - _SHOWN:,} more"] * (len(texts) > _SHOWN)
    raise InputError("\n  ".join([f"{len(texts):,} mistakes:", *texts[:_SHOWN], *rest])) from None
