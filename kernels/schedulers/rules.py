"""How a scheduler picks its users from its records: one class for each kind of policy."""

import functools
import hashlib
import itertools
import math
import threading
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..model.downlink import Downlink
from ..model.problem import Problem, scaled_problem
from ..policies.catalog import POLICIES
from ..policies.chooser import Chooser
from ..policies.factors import factor_code, factor_of
from ..policies.policy import Policy, Rule
from ..policies.ranking import FACTOR, LEARNT, OLDEST, READY
from ..solvers.request import Settings
from .optimum.decisions import StateIndex, index_states
from .optimum.solutions import solve_optimum, tie_margin
from .records import Arrays, Offer, Records

Weights = tuple[float, ...] | None


class Picker(Protocol):
    """`filters` and `oldest` say what its `Records` must keep."""

    filters: bool
    oldest: float

    def pick(self, records: Records, offer: Offer) -> tuple[int, ...] | None:
        """Return the users to serve, or None in a state that the link's delay law rules out."""


class Blind:
    """Ignores feedback. A random draw depends on the seed and the slot alone, so it can resume."""

    filters, oldest = False, 0.0

    def __init__(self, at_random: bool) -> None:
        self._at_random = at_random

    def pick(self, records: Records, offer: Offer) -> tuple[int, ...]:
        N, K = records.link.N, records.link.K
        first = 0 if self._at_random else records.turn
        users = (user % N for user in range(first, first + N))
        ready = (user for user in users if offer.ready is None or offer.ready[user])
        if not self._at_random:
            return tuple(itertools.islice(ready, K))
        left, chosen = list(ready), list[int]()
        while left and len(chosen) < K:
            words = b"%d %d" % (offer.seed, records.slot) + b"+" * len(chosen)
            draw = int.from_bytes(hashlib.blake2b(words, digest_size=8).digest(), "little")
            chosen.append(left.pop(draw % len(left)))
        return tuple(chosen)


class Ranked:
    """Serves the best scores or indices, as the simulator does. Many schedulers may share one."""

    def __init__(self, link: Downlink, weights: Weights, discount: float, policy: Policy) -> None:
        problem = scaled_problem(link, weights, discount)[0]
        self._chooser = chooser = Chooser(problem, policy)
        self._factor = factor_code(policy, problem)
        self._by_index, self._lock = list(range(link.N)), threading.Lock()
        self.filters = chooser.filters
        flagged = max(len(table.flags) for table in chooser.tables) if chooser.tables else math.inf
        self.oldest = flagged if chooser.policy.needs_in_flight else 0

    def pick(self, records: Records, offer: Offer) -> tuple[int, ...]:
        order = records.order if self._chooser.policy.spread else self._by_index
        order = order if offer.ready is None else [user for user in order if offer.ready[user]]
        known = records.acks, records.ages(), records.in_flight(), records.beliefs
        extras = self._extras(records, offer)
        with self._lock:
            return self._chooser.choose(records.slot, *known, order, extras)

    def _extras(self, records: Records, offer: Offer) -> Floats | None:
        policy, N = self._chooser.policy, records.link.N
        if not (policy.factor or policy.learns or policy.reads_queues):
            return None
        if policy.reads_queues > 1 and offer.oldest is None:
            raise InputError(
                f"the score {policy.name!r} reads the age of each user's oldest packet: give "
                "them too, as in choose_users(ready, oldest=[3, 0, 1])"
            )
        ready, rates = offer.ready or [1] * N, records.rates.tolist() or [1.0] * N
        extras = np.zeros((N, OLDEST + 1))
        extras[:, FACTOR] = [factor_of(self._factor, *x) for x in zip(ready, rates, strict=True)]
        extras[:, LEARNT] = 0 if offer.indices is None else offer.indices
        extras[:, READY], extras[:, OLDEST] = ready, offer.oldest or 0
        return extras


class Plan(Protocol):
    filters: bool
    oldest: float

    def pick(self, records: Records) -> int | None: ...


class Planned:
    """The optimum of a cell that serves one user."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.filters, self.oldest = plan, plan.filters, plan.oldest

    def pick(self, records: Records, offer: Offer) -> tuple[int, ...] | None:
        user = self._plan.pick(records)
        return None if user is None else (user,)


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
        if len(best) > 1 and (greedy := self._greedy.pick(records, Offer(0))[0]) in best:
            return greedy
        return best[0] if best else None


def optimal_table(problem: Problem, horizon: float, settings: Settings, factor: float) -> Arrays:
    """Solve for the optimum, and return its decisions as plain data.

    On clean channels, `best` has a bit for each choice, which says whether none of its state is
    better. Each slot of a finite horizon has its own bits, and `best_ends` says where they end.
    `shortfall` is how much more another policy may earn.
    """
    if problem.noisy:
        from .optimum.noisy_optimum import grid_table, history_table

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
def joint_picker(
    link: Downlink, weights: Weights, discount: float, horizon: float, max_states: int
) -> Picker:
    from .optimum.joint_optimum import ByJointGraph

    return ByJointGraph(scaled_problem(link, weights, discount)[0], horizon, max_states)


def make_picker(
    link: Downlink, weights: Weights, discount: float, horizon: float, policy: Policy, table: Arrays
) -> Picker:
    """Return the picker of a policy that a station can follow. `table` is for the optimum."""
    if policy.optimises and "max_states" in table:
        return joint_picker(link, weights, discount, horizon, int(table["max_states"]))
    if policy.optimises and link.noisy:
        from .optimum.noisy_optimum import ByGrid, ByHistory

        return Planned(ByGrid(table) if "grids" in table else ByHistory(table))
    if policy.optimises:
        return Planned(Listed(table, _ranked(link, weights, discount, POLICIES["greedy"])))
    if policy.rule == Rule.RANKING:
        return _ranked(link, weights, discount, policy)
    return Blind({Rule.RANDOM: True, Rule.ROUND_ROBIN: False}[policy.rule])
