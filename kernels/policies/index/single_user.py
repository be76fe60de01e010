"""The arm that an index is solved on, with the delay law cut as `flights.py` cuts it.

A state is the present belief and a column of `Flights`. On a clean channel the grid holds the very
beliefs that follow an ACK or a NACK: all of them at first, and fewer as they near the steady state.
A belief off the grid is split between its neighbours so that its mean is kept.

The cut and the grid are not those of `arms/`. These bound nothing: they define the policy, whatever
the budget, and every released table and saved scheduler depends on them.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arms.arm import Arm
from ...arms.grids import on_grid
from ...arrays import Floats, Ints
from ...model.channels.on_off import make_channels, posterior, steady_state, turnover
from .flights import Flights

_FADED = 1e-3  # of a belief's first distance from the steady state
_SLOWEST = 0.999  # slower channels share this one's grid


class Channel(NamedTuple):
    """One channel, with time in the steps of its `Flights`."""

    steady: float
    memory: float
    success_on: float
    success_off: float

    @property
    def clean(self) -> bool:
        return (self.success_on, self.success_off) == (1, 0)


def stepped_channel(p: float, r: float, on: float, off: float, stride: int) -> Channel:
    """A frozen channel has no steady state, and any belief will do for one."""
    steady = float(steady_state(p, r)) if turnover(p, r) else 0.5
    return Channel(steady, (p - r) ** stride, on, off)


def belief_grid(channel: Channel, flights: Flights) -> Floats:
    """Return rising beliefs from 0 to 1. Fewer patterns leave room for more of them."""
    density = 32 if flights.columns <= 2 else 16 if flights.columns <= 16 else 10
    inner = (_clean_beliefs if channel.clean else _noisy_beliefs)(channel, flights, density)
    return np.unique(np.round(np.clip([0, 1, channel.steady, *inner], 0, 1), 14))


def _clean_beliefs(channel: Channel, flights: Flights, density: int) -> Floats:
    fading, ages = min(abs(channel.memory), _SLOWEST), [0]
    while fading ** ages[-1] > _FADED:
        ages.append(ages[-1] + 1 + ages[-1] // density)
    if channel.memory < 0:
        ages += [age + 1 for age in ages]
    first = (np.array([[0], [1]]) - channel.steady) * channel.memory ** (flights.shortest + 1)
    return np.ravel(
        channel.steady + first * math.copysign(fading, channel.memory) ** np.array(ages)
    )


def _noisy_beliefs(channel: Channel, flights: Flights, density: int) -> Floats:
    steady, memory, on, off = channel
    low = high = steady
    for _ in range(200):
        heard = posterior(low, False, on, off), posterior(high, True, on, off)
        low, high = sorted(steady + (belief - steady) * memory for belief in heard)
    extremes = (np.array([low, high]) - steady) * memory**flights.shortest
    first, last = np.clip(steady + extremes, 1e-4, 1 - 1e-4)
    odds = np.geomspace(first / (1 - first), last / (1 - last), 3 * density)
    near = np.outer(extremes, 0.5 ** np.arange(4, 9)).ravel()
    return np.concatenate([odds / (1 + odds), steady + near, np.linspace(0, 1, 17)])


def _belief_moves(channel: Channel, grid: Floats, window: int) -> tuple[Ints, Floats]:
    """Return four next beliefs and their chances, by belief and the age of the arrival.

    The last age stands for no arrival.
    """
    steady, memory = channel.steady, channel.memory
    kept = memory ** np.arange(window + 1.0)[:, None]
    excess, acks = grid[:, None, None] - steady, np.array([True, False])
    then = np.clip(steady + excess / kept, 0, 1)
    link = make_channels(0, 0, channel.success_on, channel.success_off)
    news = (link.observe(then, acks) - then) * kept
    chance = np.where(acks, link.success(then), 1 - link.success(then))
    news = np.concatenate([news, np.zeros((len(grid), 1, 2))], axis=1)
    chance = np.concatenate([chance, np.tile([1.0, 0.0], (len(grid), 1, 1))], axis=1)
    neighbours, shares = on_grid(grid, steady + (excess + news) * memory)
    shape = (len(grid), window + 2, 4)
    return neighbours.reshape(shape), (shares * chance[..., None]).reshape(shape)


def index_arm(channel: Channel, flights: Flights, grid: Floats, order: Ints) -> Arm:
    """Return the arm whose states go by the beliefs `grid[order]`, then by falling column."""
    place = 2 * (flights.columns - 1 - flights.move // 2) + flights.move % 2
    by_row, last = np.argsort(place, kind="stable"), flights.columns - 1
    neighbours, shares = _belief_moves(channel, grid, flights.window)
    pairs = np.ix_(order, flights.arrival_age[by_row])
    neighbours, shares = neighbours[pairs], shares[pairs]
    target = (
        np.argsort(order)[neighbours] * flights.columns + last - flights.next_column[by_row, None]
    )
    chance = shares * flights.chance[by_row, None]
    rows = 2 * flights.columns * len(grid)
    row = np.arange(0, rows, 2 * flights.columns)[:, None, None] + place[by_row, None]
    row = np.broadcast_to(row, target.shape)
    moves = chance > 0
    first = np.append(0, np.cumsum(np.bincount(row[moves], minlength=rows)))
    beliefs = np.repeat(grid[order], flights.columns)
    phase, pattern = np.divmod(np.tile(np.arange(last, -1, -1), len(grid)), 1 << flights.window)
    start = ((np.arange(len(beliefs)) <= last) & (phase + pattern == 0)).astype(np.float64)
    matrix = first.astype(np.uint32), target[moves].astype(np.uint32), chance[moves]
    return Arm(*matrix, beliefs, beliefs, phase, pattern, start, beliefs)
