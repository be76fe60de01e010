"""How a scheduler picks a user from its records: one class for each kind of policy."""

import functools
import hashlib
import math
import threading
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..model.downlink import Downlink
from ..model.problem import Problem, scaled_problem
from ..policies.catalog import POLICIES
from ..policies.chooser import Chooser
from ..policies.policy import Policy, Rule
from ..solvers.request import Settings
from .decisions import StateIndex, index_states
from .records import Arrays, Records
from .solutions import solve_optimum, tie_margin

Weights = tuple[float, ...] | None


class Picker(Protocol):
    """`filters` and `oldest` say what its `Records` must keep."""

    filters: bool
    oldest: float

    def pick(self, records: Records) -> int | None:
        """Return the user to serve, or None in a state that the link's delay law rules out."""


class Blind:
    """Ignores feedback. A random draw depends on the seed and the slot alone, so it can resume."""

    filters, oldest = False, 0.0

    def __init__(self, seed: int | None) -> None:
        self._seed = seed

    def pick(self, records: Records) -> int:
        if self._seed is None:
            return records.slot % records.link.N
        draw = hashlib.blake2b(b"%d %d" % (self._seed, records.slot), digest_size=8)
        return int.from_bytes(draw.digest(), "little") % records.link.N


class Ranked:
    """Serves the best score or index, as the simulator does. Many schedulers may share one."""

    def __init__(self, link: Downlink, weights: Weights, policy: Policy) -> None:
        self._chooser = chooser = Chooser(scaled_problem(link, weights)[0], policy)
        self._by_index, self._lock = np.arange(link.N), threading.Lock()
        self.filters = chooser.filters
        flagged = max(len(table.flags) for table in chooser.tables) if chooser.tables else math.inf
        self.oldest = flagged if chooser.policy.needs_in_flight else 0

    def pick(self, records: Records) -> int:
        order = records.order if self._chooser.policy.spread else self._by_index
        known = records.acks, records.ages(), records.in_flight(), records.beliefs
        with self._lock:
            return self._chooser.choose(records.slot, *known, order)


_ranked = functools.lru_cache(maxsize=8)(Ranked)  # a factory asks for the same one in every run


class Listed:
    """Looks up the best choices in a list of all states. Greedy's goes first among them."""

    def __init__(self, table: Arrays, greedy: Ranked) -> None:
        self._index = StateIndex(*(table[name] for name in StateIndex._fields))
        self._best, self._ends = table["best"].data, [0, *table["best_ends"].tolist()]
        self._greedy = greedy
        self.filters = False
        self.oldest = float(int(self._index.awaited.max()).bit_length())

    def pick(self, records: Records) -> int | None:
        slot = records.slot if len(self._ends) > 2 else 0
        choices = self._index.choices(
            records.slot, records.acks, records.ages(), records.in_flight()
        )
        first, end = self._ends[slot : slot + 2]
        best = [
            user
            for user, choice in enumerate(choices or ())
            if first + choice // 8 < end and self._best[first + choice // 8] >> choice % 8 & 1
        ]
        if len(best) > 1 and (greedy := self._greedy.pick(records)) in best:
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


def make_picker(
    link: Downlink, weights: Weights, policy: Policy, seed: int, table: Arrays
) -> Picker:
    """Return the picker of a policy that a station can follow. `table` is for the optimum."""
    if policy.optimises and link.noisy:
        from .noisy_optimum import ByGrid, ByHistory

        return ByGrid(table) if "grids" in table else ByHistory(table)
    if policy.optimises:
        return Listed(table, _ranked(link, weights, POLICIES["greedy"]))
    if policy.rule == Rule.RANKING:
        return _ranked(link, weights, policy)
    return Blind({Rule.RANDOM: seed, Rule.ROUND_ROBIN: None}[policy.rule])
