"""One policy on one downlink."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, ToleranceWarning, TooLargeError
from .estimation.goal import LEAST_MISSED
from .model.downlink import Downlink
from .model.objective import Objective, total_weight
from .model.parsing import parse_horizon
from .model.problem import Problem, scaled_problem
from .notices import working
from .policies.catalog import PolicyLike, get_policy
from .policies.policy import Policy
from .result import Result, plain_measures
from .solvers.grid import solve
from .solvers.registry import methods_for
from .solvers.request import (
    DEFAULT_LATENCY_TOLERANCE,
    DEFAULT_MAX_SLOTS,
    DEFAULT_MAX_STATES,
    DEFAULT_MISSED_TOLERANCE,
    DEFAULT_TOLERANCE,
    METHODS,
    Settings,
    Status,
)
from .solvers.solver import ask


def evaluate(
    link: Downlink,
    policy: PolicyLike = "optimal",
    horizon: float | str = math.inf,
    *,
    method: str = "auto",
    weights: ArrayLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    seed: int = 0,
    max_states: int = DEFAULT_MAX_STATES,
    max_slots: int = DEFAULT_MAX_SLOTS,
    per_user: bool = False,
    discount: float = 1.0,
    latency_tolerance: float = DEFAULT_LATENCY_TOLERANCE,
    assumed: Downlink | Mapping[str, Any] | None = None,
    cost: float = 0.0,
    objective: str = "throughput",
    missed_tolerance: float = DEFAULT_MISSED_TOLERANCE,
) -> Result:
    """Return what a policy earns over `horizon` slots, or in the long run.

    Args:
        link: The users, their channels and the delay law.
        policy: A policy's name, such as "optimal", "greedy" or "whittle_delay", or your own score
            (see `custom_policy`).
        horizon: The number of slots, or `math.inf` or "inf" for the long run.
        method: "exact", "bounded" or "simulated". "auto" is exact where the state graph fits
            `max_states`, and otherwise bounds the optimum and simulates any other policy.
        weights: What a success is worth for each user; by default 1.
        tolerance: The half-width that an interval around the throughput aims at.
        seed: Decides a simulation's random numbers.
        max_states: The largest state graph that may be built.
        max_slots: The most slots that may be simulated.
        per_user: Whether a simulation also finds each user's throughput.
        discount: The reward of slot t counts `discount ** t` times.
        latency_tolerance: The half-width that the mean latency aims at, as a share of that mean.
        assumed: What the policy takes the link to be: another `Downlink`, or the values that
            differ, such as `{"p": 0.99, "delay": 2}`.
        cost: What each packet sent costs, after the weight. The throughput is then net of it.
        objective: "throughput", or "aoi" for the mean age of information, of which less is better.
            For the age, `tolerance` is a share of it.
        missed_tolerance: The half-width that the share of missed packets aims at, as a share of it.

    Returns:
        The throughput, its interval and the method that gave them.

    Raises:
        InputError: If an argument is bad, or the method named cannot evaluate the policy.
        TooLargeError: If not even a wide interval fits `max_states` or `max_slots`.

    Warns:
        ToleranceWarning: If the budget ran out before the interval met `tolerance`, or if a
            simulation did not reach the long run.

    >>> link = Downlink(p=0.9, r=0.1, N=4, delay=[1 / 3, 1 / 3, 1 / 3])
    >>> result = evaluate(link, policy="optimal", horizon=10)
    >>> round(result.value, 6), result.method
    (6.966131, 'exact')
    """
    chosen = get_policy(policy)
    scales = "weight" not in chosen.reads and chosen.rest_below == -math.inf
    problem, factor = scaled_problem(link, weights, discount, cost, objective, scales=scales)
    chosen = chosen if assumed is None else as_assumed(chosen, assumed, problem)
    slots = parse_horizon(horizon)
    asked = Settings(
        method,
        tolerance,
        seed,
        max_states,
        max_slots,
        per_user,
        latency_tolerance,
        missed_tolerance,
    )
    with working(f"evaluating {chosen.name}"):
        grid = solve(problem, chosen, [slots], replace(asked, tolerance=asked.tolerance / factor))
    if grid.status.item() != Status.DONE:
        cell = f"policy {chosen.name!r} at N={link.N}, horizon {slots}, delay {link.delay.label}"
        if asked.method == "exact":
            other = methods_for(ask(problem, chosen, slots))[-1]
            raise TooLargeError(
                f"{cell} is too large for method 'exact' with max_states={asked.max_states:,}: "
                f"use method {other!r} or raise max_states"
            )
        raise TooLargeError(f"{cell} needs more simulated slots than max_slots={asked.max_slots:,}")
    throughput, lower, upper = (
        factor * float(numbers.item()) for numbers in (grid.throughput, grid.lower, grid.upper)
    )
    slot_weight = total_weight(slots, problem.discount)
    result = Result(
        None if slot_weight == math.inf else throughput * slot_weight,
        throughput,
        lower,
        upper,
        METHODS[grid.method.item()],
        settled=bool(grid.settled.item()),
        measures=plain_measures(grid.measures),
    )
    if shortfall := _shortfall(result, chosen, asked, problem.objective):
        warnings.warn(shortfall, ToleranceWarning, stacklevel=2)
    if grid.user_throughput is None or grid.user_error is None or np.isnan(grid.user_error).all():
        return result
    rates = tuple(grid.user_throughput.ravel().tolist())
    return replace(result, user_throughput=rates, user_error=float(grid.user_error.item()))


def as_assumed(policy: Policy, assumed: Any, problem: Problem) -> Policy:
    """A policy that assumes the truth stays as it is, and keeps its exact methods."""
    if isinstance(assumed, Downlink) and assumed.N != problem.N:
        raise InputError(f"assumed has N={assumed.N} users, and the link has N={problem.N}")
    mistaken = policy.assuming(assumed)
    return policy if mistaken.believed(problem).users() == problem.users() else mistaken


def _shortfall(result: Result, policy: Policy, asked: Settings, objective: Objective) -> str:
    """Say how a result is less certain than was asked for, or return ""."""
    if result.stable is False:
        return ""  # that is the answer, and no latency is left to refine
    if not result.settled:
        return (
            f"the long run was not reached: policy {policy.name!r} had not settled in the longest "
            "runs that were simulated, so its long-run results may lie outside their intervals. "
            "Give a finite horizon for an interval that holds"
        )
    for name, reached in _widths(result, objective).items():
        if reached > getattr(asked, name) * (1 + 1e-9):
            budget = "max_states" if result.method == "bounded" else "max_slots"
            return (
                f"{name} {getattr(asked, name):g} was not met within {budget}="
                f"{getattr(asked, budget):,}: the interval holds, and its half-width is "
                f"{reached:.2g}"
            )
    return ""


def _widths(result: Result, objective: Objective) -> dict[str, float]:
    """Return by the name of each tolerance that applies the half-width that it limits."""
    if objective.relative_tolerance:
        value, lower, upper = (
            result.measures[objective.name + x] for x in ("", "_lower", "_upper")
        )
        return {"tolerance": (upper - lower) / 2 / value}
    widths = {}
    if result.latency and result.latency_error is not None:
        widths["latency_tolerance"] = result.latency_error / result.latency
    if result.missed_error is not None:
        widths["missed_tolerance"] = result.missed_error / max(result.missed, LEAST_MISSED)
    return widths or {"tolerance": (result.upper - result.lower) / 2}
