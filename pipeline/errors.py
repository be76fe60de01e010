"""What goes wrong around a run, other than bad input."""

import contextlib
from collections.abc import Callable, Iterator

from ..kernels.errors import InputError


class RunError(OSError):
    """The disk or the cluster gave out. What was flushed is safe, and a rerun goes on from it."""


class StoreWarning(UserWarning):
    """A store was read, but part of it is damaged, stale or left out."""


@contextlib.contextmanager
def after_saving(has_saved: Callable[[], bool]) -> Iterator[None]:
    """An `InputError` promises that nothing has changed, so a later one becomes a `RunError`."""
    try:
        yield
    except InputError as error:
        if not has_saved():
            raise
        raise RunError(f"{str(error).rstrip('.')}. The cells computed so far are saved.") from error
