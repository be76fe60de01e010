"""Many points and horizons at once: each cell goes to the kernel that suits it.

A cell's numbers depend on the cell and the settings alone, never on its neighbours. The kernels are
imported when first needed, so that closed forms cost no numba.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .closed_forms import closed_form
from .forecast import Forecast, forecast
from .numbers import Floats
from .policies import Policy
from .problem import (
    Estimate,
    Group,
    Method,
    Problem,
    Settings,
    Status,
    check_request,
    fallback_method,
)
from .routing import closed_rule, group_problem

__all__ = ["Forecast", "GridResult", "evaluate_grid", "forecast", "solve"]


class GridResult(NamedTuple):
    """Arrays by point and horizon. Numbers are NaN unless the status is done."""

    throughput: Floats
    lower: Floats
    upper: Floats
    method: NDArray[np.uint8]
    status: NDArray[np.uint8]
    user_throughput: Floats | None
    user_error: Floats | None


def evaluate_grid(
    group: Group, p: ArrayLike, r: ArrayLike, horizons: Sequence[float], settings: Settings
) -> GridResult:
    """Evaluate a group at paired values of p and r."""
    problem, defined = group_problem(group, p, r)
    solved = solve(problem, group.policy, horizons, settings)
    if defined.all():
        return solved
    result = _blank(len(defined), len(horizons), group.N, settings, Status.UNDEFINED)
    for whole, part in zip(result, solved, strict=True):
        if whole is not None:
            whole[defined] = np.asarray(part)
    return result


def solve(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> GridResult:
    """Evaluate a policy at a problem's points."""
    for horizon in horizons:
        check_request(policy, horizon, settings)
    result = _blank(problem.points, len(horizons), problem.N, settings, Status.TOO_LARGE)
    if settings.method in ("auto", "exact") and problem.points:
        _fill_exact(result, problem, policy, horizons, settings)
    if settings.method != "exact":
        method = fallback_method(policy)
        for point, column in np.argwhere(result.status != Status.DONE).tolist():
            estimate = _estimate(problem.at([point]), policy, horizons[column], settings)
            if estimate is not None:
                _record(result, (point, column), estimate, method)
    return result


def _blank(points: int, horizons: int, N: int, settings: Settings, status: Status) -> GridResult:
    shape = (points, horizons)
    return GridResult(
        np.full(shape, np.nan),
        np.full(shape, np.nan),
        np.full(shape, np.nan),
        np.zeros(shape, dtype=np.uint8),
        np.full(shape, status, dtype=np.uint8),
        np.full((*shape, N), np.nan) if settings.per_user else None,
        np.full(shape, np.nan) if settings.per_user else None,
    )


def _fill_exact(
    result: GridResult,
    problem: Problem,
    policy: Policy,
    horizons: Sequence[float],
    settings: Settings,
) -> None:
    swept = []
    for column, horizon in enumerate(horizons):
        if (rule := closed_rule(problem, policy, horizon)) is not None:
            result.throughput[:, column] = closed_form(problem, rule, horizon)
        elif horizon != math.inf:
            swept.append(column)
    if swept:
        from .exact.solver import exact_values

        slots = [int(horizons[column]) for column in swept]
        result.throughput[:, swept] = (
            exact_values(problem, policy, slots, settings.max_states) / slots
        )
    np.clip(result.throughput, 0, problem.user_weights.max(), out=result.throughput)
    result.lower[:] = result.upper[:] = result.throughput
    done = ~np.isnan(result.throughput)
    result.method[done], result.status[done] = Method.EXACT, Status.DONE


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    if fallback_method(policy) == Method.BOUNDED:
        from .exact.bounds import bound_optimum

        return bound_optimum(problem, horizon, settings)
    from .simulator.sampling import simulate

    return simulate(problem, policy, horizon, settings)


def _record(result: GridResult, cell: tuple[int, int], estimate: Estimate, method: Method) -> None:
    result.throughput[cell], result.lower[cell], result.upper[cell] = estimate[:3]
    result.method[cell], result.status[cell] = method, Status.DONE
    if estimate.user_throughput is not None:
        assert result.user_throughput is not None
        assert result.user_error is not None
        result.user_throughput[cell] = estimate.user_throughput
        result.user_error[cell] = estimate.user_error
