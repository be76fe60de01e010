"""What the base station knows at the start of a slot, as users write and read it."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...errors import InputError
from ..parsing import as_list, parse_count, show

_LAST_SLOT = 2**62


@dataclass(frozen=True, init=False)
class UserState:
    """What the station knows of one user. The packet of the last slot has the age 1.

    Args:
        ack: The user's newest feedback: True for an ACK, False for a NACK, None if it is unheard.
        age: How many slots ago the packet of that feedback was sent; None if it is unheard.
        in_flight: The ages of newer packets whose feedback may still arrive.

    >>> UserState(ack=True, age=3, in_flight=[2, 1])
    UserState(ack=True, age=3, in_flight=(1, 2))
    """

    ack: bool | None
    age: int | None
    in_flight: tuple[int, ...]

    def __init__(
        self, ack: bool | None = None, age: int | None = None, in_flight: Iterable[int] = ()
    ) -> None:
        if ack not in (None, True, False) or (ack is None) != (age is None):
            raise InputError(
                f"ack must be True or False with an age, or None without, not {show(ack)} with "
                f"age {show(age)}"
            )
        listed = as_list(in_flight)
        if listed is None:
            raise InputError(f"in_flight must list ages, not {show(in_flight)}")
        age = None if age is None else parse_count(age, "age", 1, _LAST_SLOT)
        ages = {parse_count(each, "in_flight", 1, _LAST_SLOT) for each in listed}
        object.__setattr__(self, "ack", None if ack is None else bool(ack))
        object.__setattr__(self, "age", age)
        object.__setattr__(self, "in_flight", tuple(sorted(a for a in ages if a < (age or a + 1))))


@dataclass(frozen=True, init=False)
class State:
    """What the station knows at the start of a slot.

    Args:
        slot: The slot, counted from 0.
        users: A `UserState` for each user.

    >>> State(slot=1, users=[UserState(in_flight=[1]), UserState()]).users[0].in_flight
    (1,)
    """

    slot: int
    users: tuple[UserState, ...]

    def __init__(self, slot: int, users: Iterable[UserState]) -> None:
        listed = as_list(users)
        if listed is None or not all(isinstance(user, UserState) for user in listed):
            raise InputError(f"users must list a UserState for each user, not {show(users)}")
        object.__setattr__(self, "slot", parse_count(slot, "slot", 0, _LAST_SLOT))
        object.__setattr__(self, "users", tuple(listed))


@dataclass(frozen=True)
class Departure:
    """A state in which greedy's choice is not the best, as `OptimalPolicy.departures` lists it.

    Args:
        state: What the station knows.
        greedy: The user that greedy serves.
        optimal: The user that the optimal policy serves.
        gain: How much more the latter earns in total, if both go on optimally.
        chance: How likely the greedy policy is to meet the state, or one that only swaps
            interchangeable users. It is None in the long run.

    >>> from arqcube.kernels import Downlink, OptimalPolicy
    >>> worst = OptimalPolicy(Downlink(0.95, 0.02, N=4, delay=3), horizon=9).departures()[0]
    >>> worst.state.slot, worst.greedy, worst.optimal, worst.chance
    (2, 0, 1, 1.0)
    """

    state: State
    greedy: int
    optimal: int
    gain: float
    chance: float | None
