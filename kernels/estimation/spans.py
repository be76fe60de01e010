"""How long the first runs are. The controller lengthens them on evidence.

Lengths are arrays by point, so that plans can use them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from ..model.delay import listed_laws
from ..model.objective import AOI, THROUGHPUT, total_weight
from ..model.problem import Problem
from ..policies.factors import fair_window, first_rate
from ..policies.learning.effort import learning_slots
from ..policies.policy import Factor, Policy
from .events import delay_window, dwell_slots, holdups, mean_lag, never_forgets, outages
from .goal import Goal
from .intervals import FEWEST_RUNS
from .symmetry import shares_equally

COUNTED_PER_WARM_UP = 3
SETTLING_TIMES = 4  # of anything slow in a warm-up, where the runs can show a need for more

_MOST_MEMORIES = 20  # of a channel in a warm-up, which leaves e^-20 of the start
_USEFUL_MEMORIES = 40  # feedback that is always older changes no belief
_LEAST_WARM_UP = 256
_FAIR_WINDOWS = 3
_JOINED_SHARE = 0.5  # of the time to settle, in a run that goes on from the last
_OLLA_DECIBELS = 20  # the farthest that an offset has to go
_LONGEST_CYCLE = 100_000
# The shares of the tolerance that a discounted run may leave out at its end, or at its start.
_TAIL, _HEAD = 0.01, 0.25


class Lengths(NamedTuple):
    """The first runs, by point."""

    warm_up: Floats
    counted: Floats
    cycle: int  # the counted slots of the long run are a multiple of this
    left_out: Floats  # the share of a discounted horizon's weight that the runs do not cover
    turns: Mask  # whether the warm-up lets every user have its turn, where that matters
    joined: Mask  # as in `Span`

    @property
    def slots(self) -> Floats:
        """The mean over the fewest runs."""
        return self.warm_up / np.where(self.joined, FEWEST_RUNS, 1) + self.counted


def first_lengths(
    problem: Problem,
    policies: Sequence[Policy | None],
    horizon: float,
    goal: Goal,
    settling: int = 0,
    *,
    joins: bool = True,
) -> Lengths:
    """Return the first runs of some policies side by side.

    `settling` is a least warm-up, and `joins` says whether their sources can join runs.
    """
    nothing, all_points = np.zeros(problem.points), np.ones(problem.points, dtype=bool)
    if problem.discount == 1 and horizon < math.inf:
        return Lengths(nothing, nothing + horizon, 1, nothing, all_points, ~all_points)
    settling = np.maximum.reduce([nothing + settling, *(_settling(problem, x) for x in policies)])
    joined = joins & np.logical_and.reduce([_may_be_joined(problem, x) for x in policies])
    long_run = _long_run(problem, policies, goal, settling, joined)
    if problem.discount == 1:
        return long_run

    # A discounted run ends where the rest is negligible. If the start is, it is the long run.
    least, largest = reward_range(problem)
    share = min(goal.tolerance / max(largest - least, 1e-300), 1)
    slots = min(horizon, math.ceil(math.log(_TAIL * share, problem.discount)))
    whole = total_weight(horizon, problem.discount)
    tail = 1 - total_weight(slots, problem.discount) / whole
    head = -np.expm1(long_run.warm_up * math.log(problem.discount)) / (1 - problem.discount) / whole
    known = all(policy and not (policy.custom or policy.learns) for policy in policies)
    far = (head <= _HEAD * share) & ~never_forgets(problem) & long_run.turns & known
    warm_up, counted = long_run.warm_up * far, np.where(far, long_run.counted, slots)
    left_out = np.where(far, head, tail)
    return Lengths(warm_up, counted, long_run.cycle, left_out, all_points, ~all_points)


def reward_range(problem: Problem) -> tuple[float, float]:
    """Return the least and the largest reward of a slot, whatever the objective is."""
    if problem.objective == THROUGHPUT:
        return problem.value_range
    return replace(problem, objective=THROUGHPUT).value_range


def _long_run(
    problem: Problem, policies: Sequence[Policy | None], goal: Goal, settling: Floats, joined: Mask
) -> Lengths:
    turns = np.ones(problem.points, dtype=bool)
    if problem.queues:
        slowest = np.maximum(holdups(problem).slots.max(axis=(1, 2)), problem.memory_slots)
        warm_up = SETTLING_TIMES * (slowest + _useful_lag(problem))
    else:
        warm_up = _forgetting(problem, goal, take_turns=not problem.alike)
        if goal.per_user and problem.alike:
            equal = np.logical_and.reduce([shares_equally(problem, x) for x in policies])
            longer = _forgetting(problem, goal, take_turns=True)
            turns = equal | (2 * FEWEST_RUNS * longer <= goal.max_slots)
            warm_up = np.where(turns & ~equal, longer, warm_up)
    if problem.objective == AOI:
        warm_up = np.maximum(warm_up, 2 * SETTLING_TIMES * _update_slots(problem))
    warm_up = np.maximum(warm_up, _LEAST_WARM_UP)
    # Where a run never forgets its start, more runs are worth more than longer ones.
    counted = warm_up * np.where(never_forgets(problem), 0.5, COUNTED_PER_WARM_UP)
    warm_up = np.maximum(warm_up, settling)
    counted = np.maximum(counted, settling * np.where(joined, _JOINED_SHARE, 1))
    counted = np.minimum(counted, np.maximum(goal.max_slots // FEWEST_RUNS - warm_up, warm_up))
    cycle = _cycle(problem)
    if problem.queues:  # periodic arrivals need whole periods to settle
        warm_up = np.ceil(np.maximum(warm_up, SETTLING_TIMES * _period(problem)) / 2) * 2
        counted = np.maximum(counted, warm_up)
    counted = np.maximum(np.floor(counted / cycle), 1) * cycle
    return Lengths(np.ceil(warm_up), counted, cycle, np.zeros(problem.points), turns, joined)


def _may_be_joined(problem: Problem, policy: Policy | None) -> Mask:
    """Return where one long run can be cut into runs, which spares all warm-ups but one.

    A fair policy's mean rates are slow to settle, but they lead to one long run from any start.
    """
    is_fair = policy is not None and policy.factor == Factor.FAIR
    is_plain = problem.discount == 1 and problem.objective == THROUGHPUT
    return shares_equally(problem, policy) & (is_fair and is_plain)


def _forgetting(problem: Problem, goal: Goal, *, take_turns: bool) -> Floats:
    """Return the slots in which the channels forget their start, and feedback begins to flow.

    Users that never forget must also all have had their turn, and so must any with `take_turns`.
    """
    lag, rounds = _useful_lag(problem), problem.N / problem.K
    lasting = never_forgets(problem) | (problem.p == 1).any(axis=1)
    turns = SETTLING_TIMES * rounds * (dwell_slots(problem) + lag) * take_turns
    turns = np.where(lasting, _MOST_MEMORIES * rounds * lag, turns)
    # What is left of the start is the square of the tolerance.
    memories = min(max(-2 * math.log(goal.tolerance), 2 * SETTLING_TIMES), _MOST_MEMORIES)
    longest_timeout = max(filter(None, problem.timeouts or ()), default=0)
    slots: Floats = memories * (problem.memory_slots + lag) + turns + problem.delay.reach
    return slots + SETTLING_TIMES * longest_timeout


def _useful_lag(problem: Problem) -> Floats:
    """Return the age of the feedback, as far as it can change what the station does."""
    if problem.windows:
        return np.full(problem.points, mean_lag(problem.delay))
    useful = np.where(never_forgets(problem), math.inf, _USEFUL_MEMORIES * problem.memory_slots)
    soonest = min(delay_window(x).start for x in set(listed_laws(problem.delay) or [problem.delay]))
    return np.where(soonest > useful, useful, mean_lag(problem.delay))


def _update_slots(problem: Problem) -> Floats:
    """Return about the longest mean time between two updates of a user."""
    queues = [queue for queue in set(problem.queues or ()) if queue.arrival]
    gap = max((x.traffic.size / x.arrival for x in queues if x.traffic.form != "period"), default=0)
    slots: Floats = np.maximum(problem.N / problem.K + outages(problem).slots.max(axis=1), gap)
    return slots


def _settling(problem: Problem, policy: Policy | None) -> Floats:
    """Return the slots that a policy's own averages take to settle."""
    N, K, slots = problem.N, problem.K, np.zeros(problem.points)
    if policy is None:
        return slots
    if policy.factor == Factor.FAIR or "mean_rate" in policy.reads:
        # A mean rate falls by the factor e in each window, from its first value to the user's own.
        service = outages(problem).service
        weakest = np.where(service > 0, service, 1).min(axis=1) * K / N
        falls = np.log(np.maximum(first_rate(N, K) / weakest, 1))
        slots = (_FAIR_WINDOWS + falls) * fair_window(N, K)
    if "olla_rate" in policy.reads:  # an offset falls by step * target with each packet
        fall = math.prod(dict(policy.parameters)[name] for name in ("step", "target"))
        slots = np.maximum(slots, _OLLA_DECIBELS / fall * N / K if fall else 0)
    return np.maximum(slots, learning_slots(N, K) * policy.learns)


def _period(problem: Problem) -> int:
    """Return the slots after which all that is periodic in the model repeats, within reason."""
    traffic = {queue.traffic for queue in problem.queues or ()}
    periods = {problem.delay.period, *(x.size for x in traffic if x.form == "period")}
    periods |= set(filter(None, problem.report_periods or ()))
    return period if (period := math.lcm(*periods)) <= _LONGEST_CYCLE else max(periods)


def _cycle(problem: Problem) -> int:
    """Each half of a run holds whole periods, and whole rounds of the users if it has room."""
    cycle = 2 * math.lcm(2, _period(problem))
    rounds = math.lcm(cycle, 2 * problem.N)
    return rounds if rounds <= _LEAST_WARM_UP * COUNTED_PER_WARM_UP else cycle
