"""One policy on one downlink."""

import math
import warnings
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from .errors import ToleranceWarning, TooLargeError
from .model.downlink import Downlink
from .model.parsing import parse_horizon
from .model.problem import scaled_problem
from .policies.catalog import PolicyLike, get_policy
from .solvers.grid import solve
from .solvers.registry import methods_for
from .solvers.request import (
    DEFAULT_MAX_SLOTS,
    DEFAULT_MAX_STATES,
    DEFAULT_TOLERANCE,
    METHODS,
    Settings,
    Status,
)
from .solvers.solver import Question


@dataclass(frozen=True)
class Result:
    """A throughput, and how far it can be trusted.

    Args:
        value: The expected total over the horizon, or None in the long run.
        throughput: The expected reward per slot.
        lower: The lower end of an interval around `throughput`.
        upper: Its upper end.
        method: "exact", where both ends equal `throughput`; "bounded", where they are proven; or
            "simulated", where they are a 95% confidence interval.
        user_throughput: Each user's unweighted throughput, from a simulation with `per_user`.
        user_error: The largest 95% half-width among those.
        settled: False if a simulation did not reach the long run. The interval then describes the
            slots that were simulated, and the long run may lie outside it.

    >>> result = evaluate(Downlink(p=0.9, r=0.1, N=2), "greedy", horizon=2)
    >>> round(result.value, 4), round(result.throughput, 4), result.method
    (1.2, 0.6, 'exact')
    """

    value: float | None
    throughput: float
    lower: float
    upper: float
    method: str
    user_throughput: tuple[float, ...] | None = None
    user_error: float | None = None
    settled: bool = True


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
    (problem, factor), chosen = scaled_problem(link, weights), get_policy(policy)
    slots = parse_horizon(horizon)
    asked = Settings(method, tolerance, seed, max_states, max_slots, per_user)
    grid = solve(problem, chosen, [slots], replace(asked, tolerance=asked.tolerance / factor))
    if grid.status.item() != Status.DONE:
        cell = f"policy {chosen.name!r} at N={link.N}, horizon {slots}, delay {link.delay.label}"
        if asked.method == "exact":
            other = methods_for(Question(chosen, slots, link.N, link.noisy))[-1]
            raise TooLargeError(
                f"{cell} is too large for method 'exact' with max_states={asked.max_states:,}: "
                f"use method {other!r} or raise max_states"
            )
        raise TooLargeError(f"{cell} needs more simulated slots than max_slots={asked.max_slots:,}")
    throughput, lower, upper = (
        factor * float(numbers.item()) for numbers in (grid.throughput, grid.lower, grid.upper)
    )
    result = Result(
        None if slots == math.inf else throughput * slots,
        throughput,
        lower,
        upper,
        METHODS[grid.method.item()],
        settled=bool(grid.settled.item()),
    )
    if not result.settled:
        warnings.warn(
            f"the long run was not reached: policy {chosen.name!r} had not settled in the longest "
            "runs that were simulated, so its long-run throughput may lie outside the interval. "
            "Give a finite horizon for an interval that holds",
            ToleranceWarning,
            stacklevel=2,
        )
    elif (upper - lower) / 2 > asked.tolerance * (1 + 1e-9):
        budget = "max_states" if result.method == "bounded" else "max_slots"
        warnings.warn(
            f"tolerance {asked.tolerance:g} was not met within {budget}={getattr(asked, budget):,}"
            f": the interval holds, and its half-width is {(upper - lower) / 2:.2g}",
            ToleranceWarning,
            stacklevel=2,
        )
    if grid.user_throughput is None or grid.user_error is None or result.method != "simulated":
        return result
    rates = tuple(grid.user_throughput.ravel().tolist())
    return replace(result, user_throughput=rates, user_error=float(grid.user_error.item()))
