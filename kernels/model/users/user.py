"""One user, and classes of equal users."""

from typing import NamedTuple

from ..channels.chain import MarkovChannel
from ..delay import DelayLaw
from .traffic import Queue


class User(NamedTuple):
    """All that sets a user apart. `start` is None in the steady state, and `queue` if full.

    A user with a `chain` has NaN for its first four fields.
    """

    p: float
    r: float
    success_on: float
    success_off: float
    delay: DelayLaw
    weight: float = 1.0
    start: float | None = None
    queue: Queue | None = None
    window: int | None = None
    timeout: int | None = None
    report_period: int | None = None
    chain: MarkovChannel | None = None
    further: tuple[object, ...] | None = None

    @property
    def noisy(self) -> bool:
        return self.success_on != 1 or self.success_off != 0


class UserClass(NamedTuple):
    """Equal users, by their numbers."""

    user: User
    members: tuple[int, ...]
