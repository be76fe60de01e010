"""The likelihood of a noisy channel and its gradient, by the forward algorithm.

An observation is a 2 by 2 matrix: the chance to move from each state to each state since the
observation before, times the chance of the outcome there. The likelihood is the product of these
matrices. A trace has few distinct stretches of eight observations, so the matrix of each stretch is
made once, and the pass over the trace takes eight observations at a step.
"""

import math

import numpy as np

from ....kernels.arrays import Floats, Ints
from ....kernels.compile.jit import inline, kernel
from ..trace import UNOBSERVED, States

_PARAMETERS = 4  # p, r, success_on and success_off
_PAIRINGS = 3
_TINY = 1e-60  # below which the forward variables are scaled up


class Likelihood:
    """The log-likelihood of some users' outcomes under one channel, each from the steady state."""

    def __init__(self, series: list[States]) -> None:
        events = []
        for states in series:
            slots = np.flatnonzero(states != UNOBSERVED)
            # A lag of 0 stands for the steady state.
            events.append(2 * np.diff(slots, prepend=slots[:1]) + states[slots])
        kinds, symbols = _numbered(np.concatenate(events))
        self.observed = len(symbols)
        self.successes = int((kinds % 2)[symbols].sum())
        self._events = kinds
        # Matrix 0 is the identity. Then come the events', and the products of earlier ones.
        symbols, count, factors = symbols + 1, len(kinds) + 1, [np.zeros((0, 2), np.int64)]
        for _ in range(_PAIRINGS):
            padded = np.append(symbols, np.zeros(len(symbols) % 2, np.int64))
            pairs, paired = _numbered(padded[0::2] * count + padded[1::2])
            if 8 * len(pairs) > len(symbols):
                break
            factors.append(np.column_stack(np.divmod(pairs, count)))
            symbols, count = paired + count, count + len(pairs)
        self._factors, self._symbols = np.concatenate(factors), symbols
        self._matrices = np.zeros((count, 1 + _PARAMETERS, 4))
        self._forward = np.zeros((1 + _PARAMETERS, 2))

    def __call__(self, channel: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and its gradient. p and r must lie strictly inside (0, 1)."""
        _fill_matrices(channel, self._events, self._factors, self._matrices)
        scale = _run_forward(self._symbols, self._matrices, self._forward)
        totals = self._forward.sum(axis=1)
        return scale + math.log(totals[0]), totals[1:] / totals[0]


def _numbered(values: Ints) -> tuple[Ints, Ints]:
    """Return the distinct values and each value's position among them, without sorting if few."""
    if not len(values) or values.max() > 4 * len(values):
        return np.unique(values, return_inverse=True)
    present = np.bincount(values) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[values]


@inline
def _fill_event(channel: Floats, lag: int, success: int, matrix: Floats) -> None:
    """Write an event's matrix and its four derivatives. Entry 2 * i + j is from state i to j."""
    p, r = channel[0], channel[1]
    turnover = (1 - p) + r
    steady = r / turnover
    kept = (p - r) ** lag if lag else 0.0
    slope = lag * (p - r) ** (lag - 1) if lag else 0.0
    sign = 1.0 if success else -1.0
    in_on = channel[2] if success else 1 - channel[2]
    in_off = channel[3] if success else 1 - channel[3]
    for state in range(2):
        on = steady + (state - steady) * kept
        by_p = steady / turnover * (1 - kept) + (state - steady) * slope
        by_r = (1 - steady) / turnover * (1 - kept) - (state - steady) * slope
        if lag == 1:
            on, by_p, by_r = p if state else r, float(state), 1.0 - state
        on = min(max(on, 1e-15), 1 - 1e-15)
        to_off, to_on = 2 * state, 2 * state + 1
        matrix[0, to_off], matrix[0, to_on] = (1 - on) * in_off, on * in_on
        matrix[1, to_off], matrix[1, to_on] = -by_p * in_off, by_p * in_on
        matrix[2, to_off], matrix[2, to_on] = -by_r * in_off, by_r * in_on
        matrix[3, to_off], matrix[3, to_on] = 0.0, on * sign
        matrix[4, to_off], matrix[4, to_on] = (1 - on) * sign, 0.0


@kernel
def _fill_matrices(channel: Floats, events: Ints, factors: Ints, matrices: Floats) -> None:
    matrices[0, 0, 0] = matrices[0, 0, 3] = 1.0
    for n in range(len(events)):
        _fill_event(channel, events[n] // 2, events[n] % 2, matrices[1 + n])
    for n in range(len(factors)):
        a, b = matrices[factors[n, 0]], matrices[factors[n, 1]]
        product = matrices[1 + len(events) + n]
        for k in range(1 + _PARAMETERS):
            for entry in range(4):
                row, column = entry - entry % 2, entry % 2
                total = a[k, row] * b[0, column] + a[k, row + 1] * b[0, column + 2]
                if k:
                    total += a[0, row] * b[k, column] + a[0, row + 1] * b[k, column + 2]
                product[k, entry] = total


@kernel
def _run_forward(symbols: Ints, matrices: Floats, forward: Floats) -> float:
    """Leave the last forward variables and their derivatives, and return the log of their scale."""
    for k in range(1 + _PARAMETERS):
        forward[k, 0] = forward[k, 1] = 0.0
    off, on, scale = 1.0, 0.0, 0.0
    for symbol in symbols:
        step = matrices[symbol]
        for k in range(1, 1 + _PARAMETERS):
            d_off, d_on = forward[k, 0], forward[k, 1]
            moved = d_off * step[0, 0] + d_on * step[0, 2], d_off * step[0, 1] + d_on * step[0, 3]
            forward[k, 0] = moved[0] + off * step[k, 0] + on * step[k, 2]
            forward[k, 1] = moved[1] + off * step[k, 1] + on * step[k, 3]
        off, on = off * step[0, 0] + on * step[0, 2], off * step[0, 1] + on * step[0, 3]
        total = off + on
        if total < _TINY:
            scale, off, on = scale + math.log(total), off / total, on / total
            for k in range(1, 1 + _PARAMETERS):
                forward[k, 0] /= total
                forward[k, 1] /= total
    forward[0, 0], forward[0, 1] = off, on
    return scale
