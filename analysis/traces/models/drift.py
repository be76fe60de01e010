"""A channel's p and r over time, and whether they change by more than chance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....kernels.errors import InputError
from ....kernels.model.parsing import parse_count
from ..trace import Trace
from .estimates import count_transitions, estimate
from .verdict import users_differ

_MOST_STRETCHES = 20_000  # over all users
_SHORTEST = 20


class Stretch(NamedTuple):
    """One user's fit from the slot `first` on, with 95% intervals."""

    user: str
    first: int
    slots: int
    p: float
    p_lower: float
    p_upper: float
    r: float
    r_lower: float
    r_upper: float


@dataclass(frozen=True)
class Drift:
    """The fits of a trace's `stretches`, and the users whose p or r is `changing` between them.

    A two-state chain is said to change about once in 100 times. A noisy channel that stays long in
    each state changes too, by this test.
    """

    window: int
    stretches: tuple[Stretch, ...]
    changing: tuple[str, ...]

    def span(self, user: str, name: str) -> tuple[float, float]:
        """Return the least and the greatest estimate of "p" or "r" for a user."""
        values = (getattr(x, name) for x in self.stretches if x.user == user)
        known = [x for x in values if not math.isnan(x)] or [math.nan]
        return min(known), max(known)


def fit_stretches(trace: Trace, window: object) -> Drift:
    """Fit each `window` slots on their own. A rest of under half a window joins the last."""
    slots = parse_count(window, "window", _SHORTEST, 2**53)
    if (count := round(trace.slots / slots)) < 2:
        raise InputError(f"window must be at most half of the trace's {trace.slots:,} slots")
    if count * len(trace.users) > _MOST_STRETCHES:
        raise InputError(f"window {slots:,} gives over {_MOST_STRETCHES:,} fits: give a longer one")
    stretches, changing = [], []
    for user, column in zip(trace.users, trace.states.T, strict=True):
        pieces = np.split(column, slots * np.arange(1, count))
        counted = [count_transitions(piece) for piece in pieces]
        for number, (piece, transitions) in enumerate(zip(pieces, counted, strict=True)):
            p, r, _ = estimate(transitions)
            stretches.append(Stretch(user, number * slots, len(piece), *p, *r))
        # Few counts in each stretch would hide a slow change, so neighbours are also pooled.
        tables = np.array([x.adjacent for x in counted])
        pooled = [x.sum(axis=0) for x in np.array_split(tables, min(count, 4))]
        tests = 2 * len(trace.users)
        if users_differ(list(tables), tests) or users_differ(pooled, tests):
            changing.append(user)
    return Drift(slots, tuple(stretches), tuple(changing))
