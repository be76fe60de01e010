"""The index of a user for the age of information, from the table of `policies/index/ages.py`."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Index, Ints
from ..compile.jit import inline
from ..compile.rows import Table, table
from ..model.problem import Problem
from ..policies.index.ages import AGES, AGES_PER_DOUBLING, ROWS_ABOVE, ROWS_BELOW, age_table
from ..policies.policy import Policy

# `benchmarks/fitting.py` tries these a step up and a step down.
# The index takes feedback to come at once. With a packet in flight, waiting for it has a worth.
_WITH_FLIGHTS = 0.7
# It also takes a packet's price to be fixed, which few users do not make it. So the index over the
# gain is raised to the power 1 - this times K / N.
_FEW_USERS = 1.4
_TINY = 1e-12


class Levels:
    """The chances of success that a table's rows are laid out by."""

    worst: float
    steady: float
    best: float


class AgeIndex(NamedTuple):
    """The tables have a first axis over the different chains."""

    used: bool
    with_flights: float
    of_user: Ints
    rates: Ints  # by user, the one at which it is served
    levels: Table[Levels]
    per_gain: Floats


def make_age_index(believed: Problem, policy: Policy) -> AgeIndex:
    chains = believed.user_chains() if "aoi_index" in policy.reads else []
    places = {chain: place for place, chain in enumerate(dict.fromkeys(chains))}
    tables = [age_table(chain) for chain in places]
    levels = {name: [getattr(x, name) for x in tables] for name in ("worst", "steady", "best")}
    power = max(1 - _FEW_USERS * believed.K / believed.N, 0)
    per_gain = np.reshape([x.per_gain for x in tables], (-1, ROWS_BELOW + ROWS_ABOVE + 1, AGES))
    return AgeIndex(
        used=bool(chains),
        with_flights=_WITH_FLIGHTS**power,
        of_user=np.array([places[chain] for chain in chains], np.int64),
        rates=np.array([tables[places[chain]].rate for chain in chains], np.int64),
        levels=table(Levels, len(tables), **levels),
        per_gain=per_gain**power,
    )


@inline
def _row(levels: Levels, chance: float) -> float:
    lead = chance - levels.steady
    room = abs((levels.best if lead > 0 else levels.worst) - levels.steady)
    way = math.sqrt(min(abs(lead) / max(room, _TINY), 1.0))
    return ROWS_BELOW + way * (ROWS_ABOVE if lead > 0 else -ROWS_BELOW)


@inline
def _between(row: Floats, column: float) -> float:
    left = min(int(column), len(row) - 2)
    return float(row[Index(left)] + (column - left) * (row[Index(left + 1)] - row[Index(left)]))


@inline
def age_index(index: AgeIndex, user: int, chance: float, gain: float, in_flight: int) -> float:
    """Return the index of a user whose age a packet is expected to lower by `gain`."""
    if gain <= 0 or chance <= 0:
        return 0.0
    own = Index(index.of_user[Index(user)])
    column = min(AGES_PER_DOUBLING * math.log2(max(gain / chance, 1.0)), AGES - 1.0)
    row = _row(index.levels[own], chance)
    low = min(int(row), ROWS_BELOW + ROWS_ABOVE - 1)
    below = _between(index.per_gain[own, Index(low)], column)
    above = _between(index.per_gain[own, Index(low + 1)], column)
    return gain * (below + (row - low) * (above - below)) * (index.with_flights if in_flight else 1)
