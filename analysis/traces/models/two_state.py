"""Fitting the two-state channel, whose outcomes are its states, to a trace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.errors import InputError
from ..trace import ON, UNOBSERVED, States, Trace
from .estimates import Transitions, count_transitions, estimate, pool
from .verdict import FALSE_ALARM_RATE, linked_users, strongest_departure, users_differ

FITS, FITS_POORLY, TOO_LITTLE, USERS_DIFFER = (
    "fits",
    "fits poorly",
    "too little data",
    "users differ",
)

LEAST_OBSERVATIONS = 100
_LEAST_CHANGES = 10
SHOWN_LAG = 5
_UNJUDGED = (1.0, TOO_LITTLE, "")


@dataclass(frozen=True)
class ChannelFit:
    """The fit for one user, or for all users pooled. What the data cannot tell is NaN.

    The intervals are at 95%, and hold if the model does. `p_value` is that of the test behind
    `verdict`, and `reason` is its evidence in words. The two autocorrelations are at lag 5.
    """

    user: str
    p: float
    p_lower: float
    p_upper: float
    r: float
    r_lower: float
    r_upper: float
    share_on: float
    observed: int
    estimator: str
    autocorrelation: float
    model_autocorrelation: float
    p_value: float
    verdict: str
    reason: str


def fit_two_state(trace: Trace, *, judged: bool) -> tuple[list[ChannelFit], list[str]]:
    """Return the fit of each user and then of all together, and notes on what they leave out.

    The tests behind the verdicts take most of the time, and are only made if `judged`.
    """
    columns = [np.ascontiguousarray(column) for column in trace.states.T]
    transitions = [count_transitions(column) for column in columns]
    if not any(counted.counts.any() for counted in transitions):
        raise InputError("the trace is too short to fit: no user is observed twice")
    users = tuple(
        _fit(
            name, [column], counted, _judge(column, counted, len(columns)) if judged else _UNJUDGED
        )
        for name, column, counted in zip(trace.users, columns, transitions, strict=True)
    )
    pooled_name = "(pooled)" if "pooled" in trace.users else "pooled"
    pooled = _fit(pooled_name, columns, pool(transitions), _judge_all(users, transitions))
    notes = []
    for fit, counted in zip(users, transitions, strict=True):
        if fit.estimator == "likelihood" and not (counted.lags % 2).any():
            notes.append(
                f"{fit.user!r} is observed at even lags only, which cannot tell p > r from p < r"
            )
    if linked := linked_users(trace.states):
        a, b, correlation = linked
        notes.append(
            f"{trace.users[a]!r} and {trace.users[b]!r} do not change independently (correlation "
            f"{correlation:.2f}), and the model assumes that they do"
        )
    return [*users, pooled], notes


def _judge(states: States, transitions: Transitions, users: int) -> tuple[float, str, str]:
    p_value, reason = strongest_departure(states)
    if p_value < FALSE_ALARM_RATE / users:
        return p_value, FITS_POORLY, reason
    counts = transitions.counts.sum(axis=0)
    changes = counts[0, 1] + counts[1, 0]
    if counts.sum() + 1 < LEAST_OBSERVATIONS or changes < _LEAST_CHANGES:
        reason = (
            f"a verdict needs {LEAST_OBSERVATIONS} observed slots and {_LEAST_CHANGES} changes of "
            f"state, and there are {np.count_nonzero(states != UNOBSERVED):,} and {changes:,}"
        )
        return p_value, TOO_LITTLE, reason
    return p_value, FITS, "no dependence on the earlier past and no drift was found"


def _judge_all(
    users: tuple[ChannelFit, ...], transitions: list[Transitions]
) -> tuple[float, str, str]:
    p_value = min(1.0, len(users) * min(fit.p_value for fit in users))
    if poor := sum(fit.verdict == FITS_POORLY for fit in users):
        return p_value, FITS_POORLY, f"{poor} of {len(users)} users are not two-state chains"
    if users_differ([counted.adjacent for counted in transitions]) or are_apart(users):
        return p_value, USERS_DIFFER, "one p and one r do not describe all users"
    if any(fit.verdict == FITS for fit in users):
        return p_value, FITS, "no difference between the users was found"
    return p_value, TOO_LITTLE, "no user has enough data for a verdict"


def are_apart(users: Sequence[Any]) -> bool:
    """Whether two intervals stay apart at twice their width, which needs no adjacent slots."""
    for name in "pr":
        value, lower, upper = (
            np.array([getattr(fit, name + end) for fit in users])
            for end in ("", "_lower", "_upper")
        )
        if np.fmax.reduce(2 * lower - value) > np.fmin.reduce(2 * upper - value):
            return True
    return False


def _fit(
    name: str, columns: list[States], transitions: Transitions, judged: tuple[float, str, str]
) -> ChannelFit:
    p, r, estimator = estimate(transitions)
    observed = sum(np.count_nonzero(column != UNOBSERVED) for column in columns)
    on = sum(np.count_nonzero(column == ON) for column in columns)
    return ChannelFit(
        name,
        *p,
        *r,
        float(on / observed) if observed else math.nan,
        int(observed),
        estimator,
        _autocorrelation(columns) if estimator == "counts" else math.nan,
        (p.estimate - r.estimate) ** SHOWN_LAG,
        *judged,
    )


def _autocorrelation(columns: list[States]) -> float:
    """Return the correlation of states five slots apart, over the pairs that are both observed."""
    counts = np.zeros(4)
    for column in columns:
        early, late = column[:-SHOWN_LAG], column[SHOWN_LAG:]
        both = (early != UNOBSERVED) & (late != UNOBSERVED)
        counts += np.bincount((2 * early + late)[both], minlength=4)
    table = counts.reshape(2, 2)
    spread = math.sqrt(table.sum(axis=0).prod() * table.sum(axis=1).prod())
    return float(counts[0] * counts[3] - counts[1] * counts[2]) / spread if spread else math.nan
