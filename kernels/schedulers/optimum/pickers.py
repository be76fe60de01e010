"""How the optimum picks its users from a station's records."""

import functools
import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...model.problem import Problem
from ...solvers.request import Settings
from ..records import Arrays, Records, Setting
from ..steps import CHOOSE
from .decisions import StateIndex, index_states
from .solutions import solve_optimum, tie_margin


class Picker(Protocol):
    def pick(self, records: Records) -> tuple[int, ...] | None:
        """Return the users to serve, or None in a state that the link's delay law rules out."""


class Plan(Protocol):
    def pick(self, records: Records) -> int | None: ...


class Planned:
    """The optimum of a cell that serves one user."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def pick(self, records: Records) -> tuple[int, ...] | None:
        user = self._plan.pick(records)
        return None if user is None else (user,)


class Listed:
    """Looks up the best choices in a list of all states. Greedy's goes first among them."""

    def __init__(self, table: Arrays) -> None:
        self._index = StateIndex(*(table[name] for name in StateIndex._fields))
        self._best, self._ends = table["best"].data, [0, *table["best_ends"].tolist()]
        self._oldest = float(int(self._index.awaited.max()).bit_length())

    def pick(self, records: Records) -> int | None:
        slot = records.slot if len(self._ends) > 2 else 0
        choices = self._index.choices(
            records.slot, records.acks, records.ages(), records.in_flight(self._oldest)
        )
        first, end = self._ends[slot : slot + 2]
        best = [
            user
            for user, choice in enumerate(choices or ())
            if first + choice // 8 < end and self._best[first + choice // 8] >> choice % 8 & 1
        ]
        if len(best) > 1 and (greedy := records.choose(what=CHOOSE)[0]) in best:
            return greedy
        return best[0] if best else None


def optimal_table(problem: Problem, horizon: float, settings: Settings, factor: float) -> Arrays:
    """Solve for the optimum, and return its decisions as plain data.

    On clean channels, `best` has a bit for each choice, which says whether none of its state is
    better. Each slot of a finite horizon has its own bits, and `best_ends` says where they end.
    `shortfall` is how much more another policy may earn.
    """
    if problem.noisy:
        from .noisy_optimum import grid_table, history_table

        if horizon < math.inf:
            return history_table(problem, int(horizon), settings)
        table = grid_table(problem, replace(settings, tolerance=settings.tolerance / factor))
        return {**table, "shortfall": np.array(table["shortfall"] * factor)}
    solution, bits = solve_optimum(problem, horizon, settings, factor), []
    counts = np.diff(solution.graph.first_choice)
    for slot in range(len(solution.later)):
        best = solution.best(worth := solution.worth(slot))
        good = worth >= np.repeat(best, counts[: len(best)]) - tie_margin(problem)
        bits.append(np.packbits(good, bitorder="little"))
    index = index_states(solution.spec, solution.rows, solution.graph.first_choice)
    ends = np.cumsum([len(some) for some in bits])
    flags = {"best": np.concatenate(bits), "best_ends": ends}
    return index._asdict() | flags | {"shortfall": np.array(solution.shortfall * factor)}


@functools.lru_cache(maxsize=2)
def joint_picker(setting: Setting, horizon: float, max_states: int) -> Picker:
    from .joint_optimum import ByJointGraph

    return ByJointGraph(setting.problem(), horizon, max_states)


def make_picker(setting: Setting, horizon: float, table: Arrays) -> Picker:
    if "max_states" in table:
        return joint_picker(setting, horizon, int(table["max_states"]))
    if setting.link.noisy:
        from .noisy_optimum import ByGrid, ByHistory

        return Planned(ByGrid(table) if "grids" in table else ByHistory(table))
    return Planned(Listed(table))
