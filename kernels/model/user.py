"""One user, and classes of equal users."""

from typing import NamedTuple

from .delay import DelayLaw
from .traffic import Queue


class User(NamedTuple):
    """All that sets a user apart. `start` is None in the steady state, and `queue` if full."""

    p: float
    r: float
    success_on: float
    success_off: float
    delay: DelayLaw
    weight: float = 1.0
    start: float | None = None
    queue: Queue | None = None

    @property
    def noisy(self) -> bool:
        return self.success_on != 1 or self.success_off != 0


class UserClass(NamedTuple):
    """Equal users, by their numbers."""

    user: User
    members: tuple[int, ...]
