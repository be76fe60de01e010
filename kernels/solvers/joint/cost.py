"""A guess at the size of a joint graph. Times are those of the machine of docs/performance.md."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...arms.cuts import soonest_delay
from ...model.objective import AOI
from ...model.problem import Problem
from ...policies.policy import Policy, Rule
from ..request import Settings
from ..solver import Cost, ask
from ..two_state.exact import SOLVER as EXACT
from ..two_state.noisy_exact import SOLVER as NOISY_EXACT

_NODE_SECONDS, _SWEEP_SECONDS, _CELL_SECONDS, _NODE_BYTES = 2.5e-7, 3e-9, 3e-4, 40
_HOPELESS = 1000  # the guess is trusted to within this factor
MOST_SLOTS = 2000
# A user's bit, or a packet that may be missing, about doubles the states.
_LOG_BIT, _LOG_MISSING = math.log(2.2), 0.7
_LARGEST_LOG = 700  # that a float can hold
# The inputs of a score that keep apart histories which lead to the same belief.
OF_WHOLE_HISTORY = frozenset({"slot", "since_served", "since_ack", "aoi", "aoi_gain"})


def rough_nodes(problem: Problem, policy: Policy, horizon: float) -> float:
    """Return a guess at the choices and edges of the graph. It counts in logarithms.

    The states are no more than the histories of the whole cell, nor than the users' own states side
    by side. Reports multiply both.
    """
    N, K, sizes, laws = problem.N, problem.K, [problem.N], [problem.delay]
    if not problem.alike or problem.start:
        classes = problem.classes()
        sizes, laws = [len(x.members) for x in classes], [x.user.delay for x in classes]
    choices = _log_choices(problem, policy, len(sizes), horizon)
    arrival_ages = max(int(np.count_nonzero(x.arrival(int(min(x.reach, horizon))))) for x in laws)
    informed = max(
        horizon - 1 - min(map(soonest_delay, laws)), 0
    )  # slots that are heard of in time

    # Each packet is an ACK or a NACK. Under a random delay it may also be missing, or late.
    outcomes = 2 + min(max(arrival_ages - 1, 0), 2)
    histories = informed * (K * math.log(outcomes) + choices)

    # A user's state is its newest bit and that bit's age, and with noise the older bits too.
    alone = math.log(1 + 2 * informed)
    alone += informed * _LOG_BIT * min(2 * K / N, 1) if problem.noisy else 0.0
    tracked = min(N, K * informed) - K * (not problem.noisy) / 2
    in_flight = min(max(x.reach for x in laws) - 1, informed)
    patterns = in_flight * (choices + _LOG_MISSING * K * (arrival_ages > 1))
    swaps = sum(math.lgamma(1 + min(size, max(tracked, 0))) for size in sizes) / 2  # of equal users
    states = tracked * alone + patterns - swaps

    is_whole = problem.objective == AOI or policy.reads & OF_WHOLE_HISTORY
    known = histories if is_whole and problem.noisy else min(histories, states)
    reports = sum(1 / period for period in problem.report_periods or () if period) * informed
    channel_states = max((x.states for x in set(problem.chains or ()) if x), default=2)
    shown = min(reports, N) * math.log(channel_states)
    return math.exp(min(max(known, 0) + shown + choices / 2 + 1, _LARGEST_LOG))


def _log_choices(problem: Problem, policy: Policy, classes: int, horizon: float) -> float:
    """Count the choices of a state. A user that was served lately differs from its class."""
    K, distinct = problem.K, classes + problem.K * int(min(horizon, 2))
    users = min(math.comb(problem.N, K), math.comb(K + distinct - 1, K))
    if not policy.optimises:
        return math.log(users) if policy.rule == Rule.RANDOM else 0.0
    rates = max((len(x.rates) for x in set(problem.chains or ()) if x), default=1)
    return math.log(users * rates**K + (problem.cost > 0 or problem.windows is not None))


def is_hopeless(problem: Problem, policy: Policy, horizon: float, budget: float) -> bool:
    """Whether it is not worth starting on the graph.

    Where a tuned solver has given up, this one seldom does better, so the guess must be promising.
    """
    is_tuned = problem.features <= NOISY_EXACT.supports and any(
        solver.takes(ask(problem, policy, horizon)) for solver in (EXACT, NOISY_EXACT)
    )
    margin = 1 / _HOPELESS if is_tuned else _HOPELESS
    return horizon > MOST_SLOTS or rough_nodes(problem, policy, horizon) > margin * budget


def joint_cost(
    problem: Problem,
    policy: Policy,
    horizons: Sequence[float],
    settings: Settings,
    builds: Callable[[Problem, float], bool] | None,
) -> Cost:
    """With `builds`, a borderline graph is built to see whether it fits."""
    budget, first = settings.max_states, problem.at([0])
    nodes = np.array([rough_nodes(first, policy, horizon) for horizon in horizons])
    tried = np.array([not is_hopeless(first, policy, x, budget) for x in horizons])
    fits = tried & (nodes <= budget)
    for column in np.flatnonzero(tried & (nodes > budget / _HOPELESS)).tolist() if builds else ():
        fits[column] = builds is not None and builds(first, horizons[column])
    nodes = np.minimum(nodes, budget) * tried
    building = float(nodes.sum()) * _NODE_SECONDS
    sweeps = float((_CELL_SECONDS + nodes * _SWEEP_SECONDS * np.array(horizons))[fits].sum())
    seconds = np.full(problem.points, sweeps + building * (not policy.optimises))
    peak = float(nodes.max()) * (_NODE_BYTES + 4 * problem.N)
    return Cost(np.tile(fits, (problem.points, 1)), seconds, building * policy.optimises, peak)
