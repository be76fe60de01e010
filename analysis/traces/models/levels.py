"""A Markov chain fitted to a series of signal levels.

Edges cut the levels into states, and a level on an edge is in the state above it. The transitions
are the shares of the moves between neighbouring slots. With a delay d the station knows the state
of d + 1 slots ago at best, so the chain is judged by its forecast that far ahead.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Floats, Ints
from ....kernels.errors import InputError
from ....kernels.model.channels.chain import MarkovChannel
from ....kernels.model.channels.rayleigh import DEFAULT_STATES, parse_mcs, success_chance
from ....kernels.model.limits import MAX_STATES
from ....kernels.model.parsing import as_list, parse_count, parse_number, show
from ..trace import UNOBSERVED
from .two_state import FITS, TOO_LITTLE

FORGETS, REMEMBERS = "forgets too soon", "remembers too long"

_SLOTS_A_STATE = 20  # on average, below which there is too little data
_CLOSE = 0.1  # between the data's autocorrelation and the chain's
_SNR_OF_CQI = (2.1, -8.8)  # dB a step, and at 0: a line through LTE's usual switching points
_HIGHEST_POWER = -40  # dBm: levels with a lower median are powers, and not ratios
_ASSUMED_SNR = 10.0  # dB, of the median power, where the noise is not given
_REACH = 8.0  # dB from a rate's threshold, beyond which its outcome is all but certain


@dataclass(frozen=True)
class LevelsFit:
    """One user's chain, or that of all users together, with the lowest state first.

    Attributes:
        user: The user's name.
        observed: The slots that have a level.
        edges: The levels at which the second and later states begin.
        levels: Each state's mean level.
        shares: Each state's share of the observed slots.
        transitions: `transitions[i][j]` is the share of the moves from state i that go to state j.
            A state that was never left has the `shares` as its row.
        delay: The delay at which the next five figures hold.
        error: The root-mean-square error of the chain's forecast of the level.
        error_of_last: The same if the last known level is the forecast.
        error_of_mean: The same if the mean level is.
        autocorrelation: The correlation of the states' levels, `delay` + 1 slots apart.
        model_autocorrelation: The same in the chain.
        verdict: "fits", "forgets too soon", "remembers too long" or "too little data".
        channel: The chain with a ladder of rates, for `Downlink`.
    """

    user: str
    observed: int
    edges: tuple[float, ...]
    levels: tuple[float, ...]
    shares: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...]
    delay: int
    error: float
    error_of_last: float
    error_of_mean: float
    autocorrelation: float
    model_autocorrelation: float
    verdict: str
    channel: MarkovChannel


class Series(NamedTuple):
    """`levels` by slot and user, the `snr` in dB that they stand for, and how that was found."""

    levels: Floats
    snr: Floats
    notes: list[str]


def as_series(levels: Floats, quantity: str, noise: float | str | None) -> Series:
    """Take levels as a CQI, as a power over the `noise` in dBm, or as an SNR."""
    if not np.isfinite(levels).any():
        raise InputError("the trace has no level to fit")
    median = float(np.median(levels[np.isfinite(levels)]))
    if noise is not None:
        floor = parse_number(str(noise).lower().removesuffix("dbm"), "noise")
        return Series(levels, levels - floor, [])
    if quantity == "cqi":
        note = "a CQI is taken as an SNR of {} x CQI - {} dB".format(*map(abs, _SNR_OF_CQI))
        return Series(levels, _SNR_OF_CQI[0] * levels + _SNR_OF_CQI[1], [note])
    if median < _HIGHEST_POWER:
        note = (
            f"the rates need an SNR, so the noise is taken as {median - _ASSUMED_SNR:g} dBm, "
            f"{_ASSUMED_SNR:g} dB below the median level. For the true one, give --noise"
        )
        return Series(levels, levels - median + _ASSUMED_SNR, [note])
    known = quantity in ("snr", "sinr", "snir", "cinr", "lsnr")
    return Series(levels, levels, [] if known else ["the levels are taken as an SNR in dB"])


def fit_levels(
    series: Series, users: tuple[str, ...], states: object, edges: object, delay: int, mcs: object
) -> tuple[list[LevelsFit], list[str]]:
    """Return each user's fit and then the pooled one, and notes on them."""
    if states is not None and edges is not None:
        raise InputError("--states and --edges both say where to cut the levels: give one of them")
    count = parse_count(DEFAULT_STATES if states is None else states, "states", 2, MAX_STATES)
    given = None if edges is None else _parse_edges(edges)
    fits, notes = [], list(series.notes)
    columns = [(user, slice(n, n + 1)) for n, user in enumerate(users)]
    for user, own in [*columns, ("pooled", slice(None))]:
        levels = series.levels[:, own]
        if not np.isfinite(levels).any():
            raise InputError(f"user {user!r} has no level: leave it out with --users")
        cuts = _even_edges(levels, count) if given is None else given
        fits.append(_fit(user, levels, series.snr[:, own], cuts, delay, mcs))
    for fit in fits[:-1]:
        if given is None and len(fit.shares) < count:
            notes.append(f"{fit.user!r} has levels for only {len(fit.shares)} states")
        if 0 in fit.shares:
            notes.append(f"{fit.user!r} is never in state {fit.shares.index(0)}, counted from 0")
    return fits, notes


def states_of(levels: Floats, edges: tuple[float, ...] | Floats) -> Ints:
    return np.where(np.isnan(levels), UNOBSERVED, np.searchsorted(edges, levels, side="right"))


def fine_truth(snr: Floats, thresholds: Floats) -> tuple[Ints, Floats]:
    """Return each SNR's row in a table of success by rate, whose rows are as close as may be."""
    grid, step = np.linspace(
        thresholds.min() - _REACH, thresholds.max() + _REACH, MAX_STATES, retstep=True
    )
    return states_of(snr, grid[:-1] + step / 2), success_chance(grid, thresholds)


def _parse_edges(edges: object) -> Floats:
    listed = edges.split(",") if isinstance(edges, str) else as_list(edges)
    cuts = np.array([parse_number(x, "edges") for x in ([edges] if listed is None else listed)])
    if not 0 < len(cuts) < MAX_STATES or (np.diff(cuts) <= 0).any():
        raise InputError(f"edges must be 1 to {MAX_STATES - 1} rising levels, not {show(edges)}")
    return cuts


def _even_edges(levels: Floats, states: int) -> Floats:
    """Return the edges that come nearest to equally likely states, as levels may be tied."""
    values, counts = np.unique(levels[~np.isnan(levels)], return_counts=True)
    if len(values) == 1:
        return values[:0]
    below = np.cumsum(counts)[:-1] / counts.sum()
    nearest = [int(np.abs(below - n / states).argmin()) for n in range(1, states)]
    return np.unique(values[1:][nearest])


def _fit(
    user: str, levels: Floats, snr: Floats, edges: Floats, delay: int, mcs: object
) -> LevelsFit:
    states, size, seen = states_of(levels, edges), len(edges) + 1, ~np.isnan(levels)
    rates, thresholds = parse_mcs(mcs)
    visits = np.bincount(states[seen], minlength=size)
    shares = visits / visits.sum()

    def means(values: Floats) -> Floats:
        """Average over each state's slots. One without any is like its neighbours."""
        sums, met = np.bincount(states[seen], values, size), np.flatnonzero(visits)
        return np.interp(np.arange(size), met, sums[met] / visits[met])

    # No signal has no number, and counts as the lowest level that was seen.
    numbers, snrs = (np.maximum(x, x[np.isfinite(x)].min()) for x in (levels, snr))
    moves = _moves(states, size)
    transitions = _shares_of(moves + np.outer(moves.sum(axis=1) == 0, shares))
    reached = np.clip(snr[seen], thresholds.min() - 10 * _REACH, None)
    success = [means(success_chance(reached, x)) for x in thresholds]
    channel = MarkovChannel(
        transitions if _mixes(transitions, visits > 0) else _shares_of(moves + shares),
        np.transpose(success).round(9),
        rates,
        snr=means(snrs[seen]).round(6),
        thresholds=thresholds,
    )
    centres = means(numbers[seen])
    errors, measured, modelled = _forecast(numbers, states, centres, channel, delay + 1)
    verdict = FITS if abs(measured - modelled) <= _CLOSE else FORGETS
    if modelled > measured + _CLOSE:
        verdict = REMEMBERS
    if moves.sum() < _SLOTS_A_STATE * size or math.isnan(measured + modelled):
        verdict = TOO_LITTLE
    return LevelsFit(
        user=user,
        observed=int(visits.sum()),
        edges=tuple(edges.tolist()),
        levels=tuple(centres.tolist()),
        shares=tuple(shares.tolist()),
        transitions=tuple(map(tuple, transitions.tolist())),
        delay=delay,
        error=errors[0],
        error_of_last=errors[1],
        error_of_mean=errors[2],
        autocorrelation=measured,
        model_autocorrelation=modelled,
        verdict=verdict,
        channel=channel,
    )


def _moves(states: Ints, size: int) -> Ints:
    both = (states[:-1] != UNOBSERVED) & (states[1:] != UNOBSERVED)
    pairs = states[:-1][both] * size + states[1:][both]
    return np.bincount(pairs, minlength=size * size).reshape(size, size)


def _shares_of(counts: Floats) -> Floats:
    shares: Floats = counts / counts.sum(axis=1, keepdims=True)
    return shares


def _mixes(transitions: Floats, visited: np.ndarray) -> bool:
    """Whether the visited states all lead to one another, which a series that drifts may lack."""
    from scipy.sparse.csgraph import connected_components

    return bool(connected_components(transitions[np.ix_(visited, visited)], True, "strong")[0] == 1)


def _forecast(
    levels: Floats, states: Ints, centres: Floats, channel: MarkovChannel, lag: int
) -> tuple[list[float], float, float]:
    """Return three forecasts' errors `lag` slots ahead, and the data's and chain's correlation."""
    both = (states[:-lag] != UNOBSERVED) & (states[lag:] != UNOBSERVED)
    before, after = states[:-lag][both], states[lag:][both]
    if not both.any():
        return [math.nan] * 3, math.nan, math.nan
    expected = np.linalg.matrix_power(channel.transitions, lag) @ centres
    forecasts = expected[before], levels[:-lag][both], np.nanmean(levels)
    errors = [float(np.sqrt(np.mean((levels[lag:][both] - x) ** 2))) for x in forecasts]
    if not (np.ptp(before) and np.ptp(after)):
        return errors, math.nan, math.nan
    apart = centres - channel.steady @ centres
    modelled = (channel.steady * apart) @ expected / (channel.steady @ apart**2)
    return errors, float(np.corrcoef(centres[before], centres[after])[0, 1]), float(modelled)
