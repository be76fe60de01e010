"""What any Python object with `choose` and `feedback` earns, by independent simulated runs."""

import math
import warnings

from numpy.typing import ArrayLike

from ...errors import ToleranceWarning
from ...model.conflicts import refuse_conflicts
from ...model.downlink import Downlink, parse_weights
from ...model.features import require
from ...model.objective import total_weight
from ...model.parsing import parse_horizon
from ...model.problem import Problem, as_problem
from ...result import Result, simulated_result
from ...simulation.supports import CELL_FEATURES
from ...solvers.request import Settings
from ...solvers.simulated.simulating import run_trial
from .driver import Driver, Factory


def evaluate_scheduler(
    link: Downlink,
    factory: Factory,
    horizon: float | str = math.inf,
    *,
    tolerance: float = 1e-3,
    seed: int = 0,
    weights: ArrayLike | None = None,
    max_slots: int = 20_000_000,
    max_seconds: float = 300.0,
    per_user: bool = False,
    discount: float = 1.0,
    latency_tolerance: float = 0.02,
    cost: float = 0.0,
    objective: str = "throughput",
    missed_tolerance: float = 0.1,
) -> Result:
    """Simulate your own scheduler on a downlink, and return what it earns.

    In each slot, `choose()` must return the user to serve, or `choose_users()` up to K different
    users. Then `feedback(user, slot, ack)` is called for each ACK or NACK that arrives, where
    `slot` is when its packet was sent, from 0.

    On a link with arrivals, either method is given `ready`, the number of packets that each user
    has ready, and must pick among the users that have one. `choose` returns None to serve nobody.
    A method with a parameter `oldest` also gets the age of each user's oldest ready packet.
    With a window, `ready` is 0 for a user whose window is full, and a method that takes it gets it
    under full queues too. On a link with several rates, each choice must leave in the attribute
    `rate_indices` a rate for each of its users. Reports go to `report(user, slot, state)`.

    Args:
        link: The downlink.
        factory: Called without arguments for each run, it returns a new scheduler.
        horizon: The number of slots in a run, or `inf` for the long run.
        tolerance: The half-width wanted of the 95% interval for the throughput.
        seed: The seed of the channels, delays and arrivals. They do not depend on who is served.
        weights: What a packet to each user is worth; by default 1.
        max_slots: The most slots to simulate in all.
        max_seconds: No run is begun after this time.
        per_user: Whether to find each user's throughput too.
        discount: The reward of slot t counts `discount ** t` times.
        latency_tolerance: With arrivals, this takes the place of `tolerance`: the half-width wanted
            for the mean latency, as a share of that mean.
        cost: What each packet sent costs.
        objective: "throughput", or "aoi" for the age of information. `tolerance` is then relative.
        missed_tolerance: With a deadline, the half-width wanted for `missed`, as a share of it.

    Returns:
        A `Result` whose method is "simulated". A `ToleranceWarning` says that the budget ran out
        first, or that the scheduler had not reached its long run.

    >>> from arqcube.kernels import GreedyScheduler, evaluate
    >>> link = Downlink(p=0.9, r=0.1, N=3, delay=1)
    >>> result = evaluate_scheduler(link, lambda: GreedyScheduler(3), horizon=20, tolerance=0.01)
    >>> result.lower < evaluate(link, "greedy", horizon=20).throughput < result.upper
    True
    """
    problem = checked_problem(link, weights, discount, cost, objective)
    settings = Settings(
        tolerance=tolerance,
        seed=seed,
        max_slots=max_slots,
        per_user=per_user,
        latency_tolerance=latency_tolerance,
        missed_tolerance=missed_tolerance,
    )
    slots, subject = parse_horizon(horizon), Driver(link, problem, factory).subject()
    trial = run_trial(problem, [subject], slots, settings, max_seconds=max_seconds)
    for doubt in trial.doubts[0]:
        warnings.warn(doubt, ToleranceWarning, stacklevel=2)
    return simulated_result(trial.estimates[0], total_weight(slots, problem.discount))


def checked_problem(
    link: Downlink, weights: ArrayLike | None, discount: float, cost: float, objective: str
) -> Problem:
    problem = as_problem(
        link, parse_weights(weights, as_problem(link).N), discount, cost, objective
    )
    refuse_conflicts(problem.features)
    require("the simulator", problem.features, CELL_FEATURES)
    return problem
