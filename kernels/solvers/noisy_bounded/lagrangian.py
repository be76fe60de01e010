"""The Lagrangian bound: let each user take any slots that it likes, at a price per slot.

A real schedule serves one user in each slot, so for any prices it earns at most the sum of the
prices, plus what each user alone can gain after paying them. A user's gain is bounded from above on
a grid of its beliefs. The long run has one price. A finite horizon has one too, and then its first
slots get prices of their own, moved towards those at which one user is served on average.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...arms.grids import lottery, ratio
from ...arrays import Floats, Ints, Mask
from ...compile.jit import inline, kernel
from .families import Users
from .grids import STEP, Grids, make_grids
from .iteration import DAMPING, Goal
from .windows import ACK, MISSING, NACK, NOBODY, Windows

_GOLDEN = (math.sqrt(5) - 1) / 2
_ROUNDING = 1e-13  # of a backup, as a share of the largest value
_ROUNDS, _FIRST_SOFTNESS, _COOLING = 40, 0.05, 0.92
_at = np.uint64


class _Chains(NamedTuple):
    """Each class of users alone. Rows 2 s and 2 s + 1 of the matrix are to serve and to rest."""

    first: NDArray[np.uint32]
    target: NDArray[np.uint32]
    chance: Floats
    reward: Floats  # by state, as are the next two
    possible: Mask
    start: Floats  # the expected number of users in the first slot
    users: Floats  # by class


def lagrangian_bound(
    users: Users, windows: Windows, points: int, horizon: float, goal: Goal
) -> tuple[float, int]:
    """Return a bound on the throughput, and the number of backups that it took."""
    chains = _chains(users, windows, points)
    values, fresh = np.zeros((2, len(chains.reward)))
    tries = max(math.ceil(math.log(goal.width) / math.log(_GOLDEN)), 4)
    sweeps, backups = max(goal.backups // (tries + 2), 1), 0.0

    def bound(price: float, slots: float) -> float:
        nonlocal backups
        gain, made = _gains(chains, price, slots, goal.width, sweeps, values, fresh)
        backups += made
        return price + gain

    best, price = _minimise(lambda price: bound(price, float(horizon)), tries)
    own = int(min(horizon, 200, goal.backups // (4 * _ROUNDS)))
    if horizon == math.inf or own == 0:
        return best, int(backups)
    bound(price, float(horizon - own))
    prices, edges = np.full(own, price), np.empty((own, len(values)), dtype=np.float32)
    softness, scratch = (
        _FIRST_SOFTNESS * float(np.ptp(chains.reward[chains.possible])),
        values.copy(),
    )
    for _ in range(_ROUNDS):
        scratch[:] = values
        total = _priced_total(chains, prices, scratch, fresh, edges) + price * (horizon - own)
        best = min(best, total / horizon + _ROUNDING * own * len(users.start))
        _reprice(chains, prices, edges, max(softness, 1e-9), scratch, fresh)
        softness *= _COOLING
    return best, int(backups) + 3 * own * _ROUNDS


def _minimise(convex: Callable[[float], float], tries: int) -> tuple[float, float]:
    """Return the least value found on [0, 1] by golden sections, and where."""
    near, far = 0.0, 1.0
    best = convex(1 - _GOLDEN), 1 - _GOLDEN
    for _ in range(tries):
        price = near + _GOLDEN * (far - near)
        if (trial := (convex(price), price)) < best:
            near, best = best[1], trial
        else:
            near, far = price, near
    return best


def _chains(users: Users, windows: Windows, points: int) -> _Chains:
    examples, classes = users.classes()
    own = users.at(examples)
    grids = make_grids(own.channels, own.weights, windows.records, 1, points)
    likelihood = grids.at_points(grids.likelihood)[:, windows.record[:, 0]]
    reward = ratio(grids.at_points(grids.reward)[:, windows.record[:, 0]], likelihood)
    start, counts = np.zeros_like(reward), np.bincount(classes)
    by_class = np.split(users.start[np.argsort(classes, kind="stable")], np.cumsum(counts)[:-1])
    for mass, grid, starts in zip(start[:, windows.start], grids.beliefs, by_class, strict=True):
        (low,), (share,) = lottery(grid[None], starts[None])
        mass += np.bincount(low, 1 - share, points) + np.bincount(low + 1, share, points)
    matrix = _transitions(grids, windows, likelihood)
    by_state = (x.ravel() for x in (reward, likelihood > 0, start))
    sparse = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
    return _Chains._make((*sparse, *by_state, counts.astype(np.float64)))


def _transitions(grids: Grids, windows: Windows, likelihood: Floats) -> csr_array:
    """Return the product of the three parts of a step: the leaving bit, arrivals, and a slot."""
    classes, _, points = likelihood.shape

    def numbered(count: int) -> Ints:
        return np.arange(classes * count * points).reshape(classes, count, points)

    state, move = numbered(len(windows.place)), numbered(len(windows.axis))
    landing = numbered(len(windows.landing_window))
    low, share, chance = grids.low[:, :, None], grids.share[:, :, None], grids.chance[:, :, None]

    row = 2 * state.repeat(2, axis=1) + (windows.axis == NOBODY)[:, None]
    unweighing = ratio(np.ones_like(likelihood), likelihood).repeat(2, axis=1)
    odds = [column[:, None] * unweighing for column in windows.leaving_odds.T]
    leaving = _sparse(odds[MISSING], row, move, move.size)
    for bit in (NACK, ACK):
        below, weight = move[..., :1] + low[:, bit], odds[bit] * chance[:, bit]
        leaving += _sparse(weight * (1 - share[:, bit]), row, below, move.size)
        leaving += _sparse(weight * share[:, bit], row, below + 1, move.size)

    source = move.repeat(np.diff(windows.first_outcome), axis=1)
    arrivals = _sparse(windows.chance[:, None], source, landing[:, windows.landing], landing.size)

    advances = (np.arange(landing.shape[1]) < windows.full)[:, None]
    landed, up = state[:, windows.landing_window], share[:, STEP] * advances
    below = np.where(advances, landed[..., :1] + low[:, STEP], landed)
    slot = _sparse((1 - up) * likelihood.ravel()[below], landing, below, state.size)
    slot += _sparse(
        up * likelihood.ravel()[below + advances], landing, below + advances, state.size
    )
    return leaving @ (arrivals @ slot)


def _sparse(entries: Floats, rows: Ints, columns: Ints, width: int) -> csr_array:
    """Return the matrix of some entries. Every row up to the last is among `rows`."""
    entries = np.broadcast_to(entries, rows.shape)
    kept = entries > 0
    return csr_array((entries[kept], (rows[kept], columns[kept])), (rows.max() + 1, width))


@inline
def _worth(chains: _Chains, row: int, values: Floats) -> float:
    total = 0.0
    for entry in range(chains.first[_at(row)], chains.first[_at(row + 1)]):
        total += chains.chance[_at(entry)] * values[chains.target[_at(entry)]]
    return total


@kernel
def _gains(
    chains: _Chains,
    price: float,
    slots: float,
    width: float,
    sweeps: int,
    values: Floats,
    fresh: Floats,
) -> tuple[float, float]:
    """Return a bound on the users' summed gain per slot, and the mean number of backups.

    The long run starts from the values that it is given. A finite horizon leaves in them a bound on
    each state's total.
    """
    size, endless = len(values) // len(chains.users), slots == math.inf
    width, total, made = width / chains.users.sum(), 0.0, 0
    for kind in range(len(chains.users)):
        first, to_go, most, largest = kind * size, slots, 0.0, 1.0
        for state in range(first, first + size * (not endless)):
            values[state] = 0.0
        for _ in range(int(min(sweeps, slots))):
            least, most = math.inf, -math.inf
            for state in range(first, first + size):
                serve = chains.reward[state] - price + _worth(chains, 2 * state, values)
                fresh[state] = max(serve, _worth(chains, 2 * state + 1, values)) - values[state]
                if chains.possible[state]:
                    least, most = min(least, fresh[state]), max(most, fresh[state])
                    largest = max(largest, abs(values[state]))
            for state in range(first, first + size):
                change = DAMPING * (fresh[state] - least) if endless else fresh[state]
                values[state] += change * chains.possible[state]
            to_go, made = to_go - 1, made + 1
            if most - least <= width:
                break
        if endless:
            total += chains.users[kind] * (most + _ROUNDING * largest)
            continue
        for state in range(first, first + size):
            values[state] += to_go * most + slots * _ROUNDING * largest
            total += chains.start[state] * values[state] / max(slots, 1)
    return total, made / len(chains.users)


@kernel
def _priced_total(
    chains: _Chains, prices: Floats, values: Floats, fresh: Floats, edges: NDArray[np.float32]
) -> float:
    """Return the bound for a price in each slot, and note by how much serving beats resting."""
    total = 0.0
    for slot in range(len(prices) - 1, -1, -1):
        for state in range(len(values)):
            serve = chains.reward[state] - prices[slot] + _worth(chains, 2 * state, values)
            rest = _worth(chains, 2 * state + 1, values)
            fresh[state], edges[slot, state] = max(serve, rest), serve - rest
        values, fresh, total = fresh, values, total + prices[slot]
    for state in range(len(values)):
        total += chains.start[state] * values[state]
    return total


@kernel
def _reprice(
    chains: _Chains,
    prices: Floats,
    edges: NDArray[np.float32],
    softness: float,
    mass: Floats,
    later: Floats,
) -> None:
    """Follow users who serve with logistic odds, and move each price towards a load of one."""
    for state in range(len(mass)):
        mass[state] = chains.start[state]
    for slot in range(len(prices)):
        load = 0.0
        for state in range(len(mass)):
            later[state] = 0.0
        for state in range(len(mass)):
            if mass[state] > 1e-12:
                served = mass[state] / (1 + math.exp(min(-edges[slot, state] / softness, 700.0)))
                load += served
                for row in range(2 * state, 2 * state + 2):
                    moving = mass[state] - served if row & 1 else served
                    for entry in range(chains.first[row], chains.first[row + 1]):
                        later[chains.target[entry]] += moving * chains.chance[entry]
        prices[slot] += softness * min(max(math.log(max(load, 1e-300)), -2.0), 2.0)
        mass, later = later, mass
