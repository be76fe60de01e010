"""What goes wrong around a run, other than bad input."""


class RunError(OSError):
    """The disk or the cluster gave out. What was flushed is safe, and a rerun goes on from it."""


class StoreWarning(UserWarning):
    """A store was read, but part of it is damaged, stale or left out."""
