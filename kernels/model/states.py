"""What the base station knows at the start of a slot, as users write and read it."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..errors import InputError
from .limits import MAX_HORIZON
from .parsing import as_list, parse_count, show


@dataclass(frozen=True, init=False)
class UserState:
    """A user's newest feedback, `ack`, for the packet sent `age` slots ago; None if it is unheard.

    `in_flight` has the ages of newer packets whose feedback may still arrive. The last slot's
    packet has the age 1.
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
        age = None if age is None else parse_count(age, "age", 1, MAX_HORIZON)
        ages = {parse_count(each, "in_flight", 1, MAX_HORIZON) for each in listed}
        object.__setattr__(self, "ack", None if ack is None else bool(ack))
        object.__setattr__(self, "age", age)
        object.__setattr__(self, "in_flight", tuple(sorted(a for a in ages if a < (age or a + 1))))


@dataclass(frozen=True, init=False)
class State:
    """A slot, counted from 0, and what is known of each user."""

    slot: int
    users: tuple[UserState, ...]

    def __init__(self, slot: int, users: Iterable[UserState]) -> None:
        listed = as_list(users)
        if listed is None or not all(isinstance(user, UserState) for user in listed):
            raise InputError(f"users must list a UserState for each user, not {show(users)}")
        object.__setattr__(self, "slot", parse_count(slot, "slot", 0, 2**62))
        object.__setattr__(self, "users", tuple(listed))


@dataclass(frozen=True)
class Departure:
    """A state in which serving `optimal` earns `gain` more, in total, than serving `greedy`.

    Both go on optimally. `chance` is how likely the greedy policy is to meet the state, or one that
    only swaps interchangeable users; it is None in the long run.
    """

    state: State
    greedy: int
    optimal: int
    gain: float
    chance: float | None
