"""Fitting the two-state channel to a trace, and a study of the fitted range."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.errors import InputError
from .cells import ON, UNOBSERVED
from .estimates import Transitions, count_transitions, estimate, pool
from .reading import TraceLike, as_trace
from .trace import States
from .verdict import FALSE_ALARM_RATE, linked_users, strongest_departure, users_differ

FITS, FITS_POORLY, TOO_LITTLE, USERS_DIFFER = (
    "fits",
    "fits poorly",
    "too little data",
    "users differ",
)

_LEAST_OBSERVATIONS = 100
_LEAST_CHANGES = 10
_SHOWN_LAG = 5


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


@dataclass(frozen=True)
class TraceFit:
    """The fit of each user and of all together, with `notes` on how the trace was read."""

    users: tuple[ChannelFit, ...]
    pooled: ChannelFit
    slots: int
    notes: tuple[str, ...]

    def study(self) -> dict[str, Any]:
        """Return a study whose p and r span the users' intervals, for `run_study`."""
        fitted = [fit for fit in self.users if not math.isnan(fit.p + fit.r)]
        if not fitted:
            raise InputError("no user was seen both ON and OFF, so there is no range to study")
        return {
            "grid": {
                "p": _span(min(x.p_lower for x in fitted), max(x.p_upper for x in fitted)),
                "r": _span(min(x.r_lower for x in fitted), max(x.r_upper for x in fitted)),
                "N": [2, 3, 4],
                "delay": {"instant": 0, "one_slot": 1, "up_to_two": {"uniform": [0, 2]}},
                "policy": ["optimal", "greedy", "greedy_spread", "genie", "random"],
                "horizon": 7,
            }
        }


def _span(low: float, high: float) -> list[float]:
    """Return five to a dozen round values that reach from below `low` to above `high`."""
    step = next(
        digit * 10**power for power in range(9) for digit in (1, 2, 5)
        if digit * 10**power * 1e-9 >= (high - low) / 10
    )  # fmt: skip
    first, last = math.floor(low * 1e9 / step), math.ceil(high * 1e9 / step)
    return [n * step / 1e9 for n in range(first, last + 1)]


def fit_trace(trace: TraceLike) -> TraceFit:
    """Estimate p = P(ON | ON) and r = P(ON | OFF) from a `Trace`, a file or an array of states.

    A trace that does follow the model is said to fit poorly at most once in 100 times.

    >>> fit = fit_trace([1, 1, 1, 0, 0, 1, None, 0, 0, 0]).users[0]
    >>> round(fit.p, 3), fit.r, fit.verdict
    (0.667, 0.25, 'too little data')
    """
    trace = as_trace(trace)
    columns = [np.ascontiguousarray(column) for column in trace.states.T]
    transitions = [count_transitions(column) for column in columns]
    if not any(counted.counts.any() for counted in transitions):
        raise InputError("the trace is too short to fit: no user is observed twice")
    users = tuple(
        _fit(name, [column], counted, _judge(column, counted, len(columns)))
        for name, column, counted in zip(trace.users, columns, transitions, strict=True)
    )
    pooled_name = "(pooled)" if "pooled" in trace.users else "pooled"
    pooled = _fit(pooled_name, columns, pool(transitions), _judge_all(users, transitions))
    notes = list(trace.notes)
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
    return TraceFit(users, pooled, trace.slots, tuple(notes))


def _judge(states: States, transitions: Transitions, users: int) -> tuple[float, str, str]:
    p_value, reason = strongest_departure(states)
    if p_value < FALSE_ALARM_RATE / users:
        return p_value, FITS_POORLY, reason
    counts = transitions.counts.sum(axis=0)
    changes = counts[0, 1] + counts[1, 0]
    if counts.sum() + 1 < _LEAST_OBSERVATIONS or changes < _LEAST_CHANGES:
        reason = (
            f"a verdict needs {_LEAST_OBSERVATIONS} observed slots and {_LEAST_CHANGES} changes of "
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
    if users_differ([counted.adjacent for counted in transitions]) or _apart(users):
        return p_value, USERS_DIFFER, "one p and one r do not describe all users"
    if any(fit.verdict == FITS for fit in users):
        return p_value, FITS, "no difference between the users was found"
    return p_value, TOO_LITTLE, "no user has enough data for a verdict"


def _apart(users: tuple[ChannelFit, ...]) -> bool:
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
        (p.estimate - r.estimate) ** _SHOWN_LAG,
        *judged,
    )


def _autocorrelation(columns: list[States]) -> float:
    """Return the correlation of states five slots apart, over the pairs that are both observed."""
    counts = np.zeros(4)
    for column in columns:
        early, late = column[:-_SHOWN_LAG], column[_SHOWN_LAG:]
        both = (early != UNOBSERVED) & (late != UNOBSERVED)
        counts += np.bincount((2 * early + late)[both], minlength=4)
    table = counts.reshape(2, 2)
    spread = math.sqrt(table.sum(axis=0).prod() * table.sum(axis=1).prod())
    return float(counts[0] * counts[3] - counts[1] * counts[2]) / spread if spread else math.nan
