"""Several schedulers on the same draws of the channels, so that their differences are paired."""

import inspect
import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ...errors import InputError, ToleranceWarning, TooLargeError
from ...estimation.intervals import Interval
from ...estimation.subject import Subject
from ...evaluation import evaluate
from ...model.downlink import Downlink
from ...model.objective import total_weight
from ...model.parsing import parse_horizon, show
from ...model.problem import Problem
from ...policies.catalog import PolicyLike, get_policy
from ...result import Result, simulated_result
from ...solvers.request import Settings
from ...solvers.simulated.simulating import run_trial
from ...solvers.simulated.subjects import compiled_subject
from ..making import check_policy, make_scheduler
from .driver import Driver, Factory, is_scheduler
from .evaluation import checked_problem

_OPTIMUM_STATES = 2_000_000
_SHOWN_SHARES = 8
_MEASURES = ("latency", "missed", "aoi")  # that a difference has, beside the throughput


@dataclass(frozen=True)
class Difference:
    """One scheduler's results less another's, on the same draws, as `compare` gives them.

    Args:
        throughput: The difference in throughput.
        lower: The lower end of its 95% interval. Above 0, the first scheduler earns more.
        upper: The upper end.
        latency: The difference in mean latency, where both are finite.
        latency_error: Its 95% half-width.
        missed: The difference in the share of deadlines missed.
        missed_error: Its 95% half-width.
        aoi: The difference in the age of information, where that is the objective.
        aoi_error: Its 95% half-width.

    >>> Difference(0.02, 0.01, 0.03).lower > 0
    True
    """

    throughput: float
    lower: float
    upper: float
    latency: float | None = None
    latency_error: float | None = None
    missed: float | None = None
    missed_error: float | None = None
    aoi: float | None = None
    aoi_error: float | None = None


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. Printing it gives a table.

    Args:
        results: Each scheduler's `Result` by name, with its users' shares in `user_throughput`.
        differences: For each pair of names `(a, b)`, in both orders, a's `Difference` from b.
        optimum: The best possible throughput, exact or in a proven interval. It is None on a link
            with arrivals, and where it was not asked for or is too large to bound.

    >>> found = compare(Downlink(0.9, 0.1, N=2), {"ours": "greedy"}, horizon=2, tolerance=0.05)
    >>> list(found.results), round(found.optimum.throughput, 4)
    (['ours'], 0.6)
    """

    results: Mapping[str, Result]
    differences: Mapping[tuple[str, str], Difference]
    optimum: Result | None

    def __str__(self) -> str:
        rows: list[tuple[str, ...]] = [
            ("scheduler", "throughput", "95% interval", *_MEASURES, "shares")
        ]
        for name, result in self.results.items():
            shares = result.user_throughput or ()
            listed = [f"{x:.3f}" for x in shares[:_SHOWN_SHARES]]
            listed += ["..."] * (len(shares) > _SHOWN_SHARES)
            rows.append((name, *_cells(result, ""), " ".join(listed)))
        if self.optimum is not None:
            rows.append(("the optimum", *_cells(self.optimum, ""), f"({self.optimum.method})"))
        for first, second in itertools.combinations(self.results, 2):
            rows.append((f"{first} - {second}", *_cells(self.differences[first, second], "+"), ""))
        columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
        padded = ([cell.ljust(max(map(len, column))) for cell in column] for column in columns)
        return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _cells(found: Result | Difference, sign: str) -> list[str]:
    cells = [f"{found.throughput:{sign}.4f}", f"{found.lower:{sign}.4f} to {found.upper:{sign}.4f}"]
    cells = ["", ""] if math.isnan(found.throughput) else cells
    for name in _MEASURES:
        value, error = getattr(found, name), getattr(found, f"{name}_error")
        shown = "" if value is None else f"{value:{sign}.4g}"
        cells.append(shown if error is None else f"{shown} ± {error:.2g}")
    return cells


def compare(
    link: Downlink,
    schedulers: Mapping[str, PolicyLike | Factory],
    horizon: float | str = math.inf,
    *,
    tolerance: float = 2e-3,
    seed: int = 0,
    weights: ArrayLike | None = None,
    discount: float = 1.0,
    latency_tolerance: float = 0.02,
    max_slots: int = 20_000_000,
    max_seconds: float = 300.0,
    optimum: bool = True,
    cost: float = 0.0,
    objective: str = "throughput",
    missed_tolerance: float = 0.1,
) -> Comparison:
    """Run several schedulers on the same channels, delays and arrivals, and compare them.

    Args:
        link: The downlink.
        schedulers: By name, a policy as for `evaluate`, or a factory as for
            `evaluate_scheduler`. A function that needs no arguments is taken for a factory.
        horizon: The number of slots in a run, or `inf` for the long run.
        tolerance: The half-width wanted for each throughput and each difference.
        seed: The seed of the draws.
        weights: What a packet to each user is worth; by default 1.
        discount: The reward of slot t counts `discount ** t` times.
        latency_tolerance: With arrivals, this takes the place of `tolerance`: the half-width wanted
            for each mean latency, as a share of that mean.
        max_slots: The most slots to simulate for each scheduler.
        max_seconds: No run is begun after this time.
        optimum: Whether to bound the best possible throughput too.
        cost: What each packet sent costs.
        objective: "throughput", or "aoi" for the age of information. `tolerance` is then relative.
        missed_tolerance: With a deadline, the half-width wanted for `missed`, as a share of it.

    Returns:
        A `Comparison`. A `ToleranceWarning` says that the budget ran out first, or that a scheduler
        had not reached its long run.

    >>> link = Downlink(p=0.9, r=0.1, N=3, delay=1)
    >>> found = compare(link, {"ours": "greedy", "turns": "round_robin"}, 10, tolerance=0.02)
    >>> found.differences["ours", "turns"].lower > 0
    True
    """
    problem = checked_problem(link, weights, discount, cost, objective)
    if not (isinstance(schedulers, Mapping) and schedulers):
        raise InputError(
            "schedulers must map names to policies or factories, such as "
            f'{{"mine": MyScheduler, "index": "whittle_delay"}}, not {show(schedulers)}'
        )
    slots = parse_horizon(horizon)
    settings = Settings(
        tolerance=tolerance,
        seed=seed,
        max_slots=max_slots,
        per_user=True,
        latency_tolerance=latency_tolerance,
        missed_tolerance=missed_tolerance,
    )
    subjects = [_subject(link, problem, slots, settings, each) for each in schedulers.values()]
    trial = run_trial(problem, subjects, slots, settings, max_seconds=max_seconds)
    names, weight = list(map(str, schedulers)), total_weight(slots, problem.discount)
    doubts = [f"{name}: {x}" for name, some in zip(names, trial.doubts, strict=True) for x in some]
    for doubt in (*doubts, *trial.difference_doubts):
        warnings.warn(doubt, ToleranceWarning, stacklevel=2)
    results = {
        name: simulated_result(x, weight) for name, x in zip(names, trial.estimates, strict=True)
    }
    differences = {}
    for (first, second), found in trial.differences.items():
        differences[names[first], names[second]] = _difference(found, 1)
        differences[names[second], names[first]] = _difference(found, -1)
    best = _optimum(link, problem, slots, settings) if optimum and not problem.queues else None
    return Comparison(results, differences, best)


def _aim(problem: Problem) -> dict[str, Any]:
    aim = {"weights": problem.weights, "discount": problem.discount, "cost": problem.cost}
    return aim | {"objective": problem.objective.name}


def _subject(
    link: Downlink, problem: Problem, horizon: float, settings: Settings, given: Any
) -> Subject:
    """A policy runs in compiled code, unless it is the optimum."""
    if is_scheduler(given) or (callable(given) and not _needs_arguments(given)):
        return Driver(link, problem, given).subject()
    if (policy := get_policy(given)).optimises:
        first = make_scheduler(
            link, policy, horizon, tolerance=settings.tolerance / 4, **_aim(problem)
        )
        return Driver(link, problem, first.fresh).subject()
    check_policy(problem, policy)
    return compiled_subject(problem, policy.under(problem.delay), common=True)


def _needs_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return not isinstance(function, type)
    except ValueError:  # compiled code may have no signature
        return False
    return False


def _difference(found: Mapping[str, Interval], sign: int) -> Difference:
    value, error = found["throughput"]
    further: dict[str, float] = {}
    for name in filter(found.__contains__, _MEASURES):
        further |= {name: sign * found[name][0], f"{name}_error": found[name][1]}
    return Difference(sign * value, sign * value - error, sign * value + error, **further)


def _optimum(link: Downlink, problem: Problem, horizon: float, settings: Settings) -> Result | None:
    """Its interval is proven, so one that is wider than the tolerance needs no warning."""
    asked: dict[str, Any] = _aim(problem)
    asked |= {"tolerance": settings.tolerance / 2, "max_states": _OPTIMUM_STATES}
    try:
        with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
            return evaluate(link, "optimal", horizon, **asked)
    except (InputError, TooLargeError) as error:
        warnings.warn(f"the optimum is left out: {error}", ToleranceWarning, stacklevel=3)
        return None
