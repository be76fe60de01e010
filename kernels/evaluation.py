"""One policy on one downlink."""

import math
import warnings
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from .errors import ToleranceWarning, TooLargeError
from .model.downlink import Downlink
from .model.parsing import parse_horizon
from .model.problem import scaled_problem
from .policies.catalog import get_policy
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

    `value` is the expected total over the horizon, or None in the long run. `lower` and `upper`
    bracket `throughput`: they equal it where `method` is "exact", are proven where it is "bounded",
    and are a 95% confidence interval where it is "simulated". A simulation with `per_user` also has
    each user's unweighted throughput, and the largest 95% half-width among them.
    """

    value: float | None
    throughput: float
    lower: float
    upper: float
    method: str
    user_throughput: tuple[float, ...] | None = None
    user_error: float | None = None


def evaluate(
    link: Downlink,
    policy: object = "optimal",
    horizon: object = math.inf,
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

    `policy` is a name or a score function (see `custom_policy`). `method="auto"` is exact where the
    state graph fits `max_states`, and otherwise bounds the optimum or simulates, aiming at the
    half-width `tolerance`; a `ToleranceWarning` says that the budget ran out first.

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
    )
    if (upper - lower) / 2 > asked.tolerance * (1 + 1e-9):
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
