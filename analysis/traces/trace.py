"""A trace: the measured state of each user's channel in each slot."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest

States = NDArray[np.int8]

ON, OFF, UNOBSERVED = 1, 0, -1
MAX_TRACE_CELLS = 500_000_000
WARNING = "warning: "  # starts a note that speaks against the reading


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Trace:
    """Measured channels: whether each user's packet got through in each slot.

    Args:
        states: A table with a row per slot and a column per user. An entry is 1 for ON, 0 for OFF,
            and -1 (or NaN, when given) for unobserved.
        users: The name of each column. By default they are a DataFrame's names, or 0, 1, 2, ...
        notes: What was assumed in reading the file.
        read_as: How the file was read: its format, its kind and the columns that were used.

    >>> Trace([[1, 0], [1, None], [0, 0]], users=["near", "far"])
    Trace(3 slots; users near, far)
    """

    states: States
    users: tuple[str, ...]
    notes: tuple[str, ...]
    read_as: str

    def __init__(
        self,
        states: ArrayLike,
        users: Iterable[str | int] | None = None,
        notes: Iterable[str] = (),
        read_as: str = "",
    ) -> None:
        array = _as_states(states)
        if users is None:
            users = getattr(states, "columns", range(array.shape[1]))
        names = tuple(map(str, users))
        if len(names) != array.shape[1] or len(set(names)) != len(names):
            raise InputError(
                f"users must name each of the {array.shape[1]} columns once, not {show(names)}"
            )
        fields = {"states": array, "users": names, "notes": tuple(notes), "read_as": read_as}
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"Trace({self.slots:,} slots; users {', '.join(self.users)})"

    @property
    def slots(self) -> int:
        """The number of slots."""
        return len(self.states)

    @property
    def losses(self) -> int:
        """The number of OFF entries, over all users."""
        return int(np.count_nonzero(self.states == OFF))

    def select(self, users: Sequence[str]) -> Self:
        """Keep some of the users.

        Args:
            users: Their names, in any letter case.

        Returns:
            The trace of those users, in that order.

        >>> Trace([[1, 0], [1, 1]], users=["near", "far"]).select(["FAR"])
        Trace(2 slots; users far)
        """
        columns = find_users([users] if isinstance(users, str) else users, self.users)
        names = [self.users[n] for n in columns]
        return type(self)(self.states[:, columns], names, self.notes, self.read_as)


def loss_figures(states: States) -> tuple[float, float]:
    """Return the share of losses, and the mean length of a burst of them, over some columns."""
    lost, seen = states == OFF, states != UNOBSERVED
    followed = np.count_nonzero(lost[:-1] & seen[1:])
    ends = np.count_nonzero(lost[:-1] & (states[1:] == ON))
    rate = np.count_nonzero(lost) / np.count_nonzero(seen) if seen.any() else np.nan
    return float(rate), float(followed / ends if ends else np.nan)


def find_users(wanted: Sequence[str], users: Sequence[str]) -> list[int]:
    """Return the positions of some users, named in any letter case."""
    folded = Counter(user.casefold() for user in users)
    position = {x.casefold(): n for n, x in enumerate(users) if folded[x.casefold()] == 1}
    position |= {user: n for n, user in enumerate(users)}
    found = []
    for user in wanted:
        name = unicodedata.normalize("NFC", str(user)).strip()
        if (column := position.get(name, position.get(name.casefold()))) is None:
            raise InputError(
                f"user {show(user)} is not in the trace, which has {show(tuple(users))}."
                f"{suggest(user, users)}"
            )
        found.append(column)
    return found


def _as_states(states: ArrayLike) -> States:
    try:
        if hasattr(states, "to_numpy") and hasattr(states, "iloc"):
            states = states.to_numpy(np.float64, na_value=np.nan)
        if np.ma.isMaskedArray(states):
            states = np.ma.filled(np.ma.asarray(states).astype(np.float64), np.nan)
        array = np.asarray(states)
        if array.dtype != np.int8:
            array = array.astype(np.float64)
            array = np.where(np.isnan(array), UNOBSERVED, array)
    except (TypeError, ValueError):
        raise InputError(f"states must be a table of numbers, not {show(states)}") from None
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"states must have a row per slot and a column per user, not {array.shape}"
        )
    whole = array.dtype == np.int8 and UNOBSERVED <= array.min() <= array.max() <= ON
    if not whole and (wrong := ~np.isin(array, (ON, OFF, UNOBSERVED))).any():
        slot, user = np.argwhere(wrong)[0]
        raise InputError(f"states[{slot}, {user}] must be 1, 0 or -1, not {array[slot, user]}")
    return np.ascontiguousarray(array, dtype=np.int8)
