"""Several schedulers on the same draws of the channels, so that their differences are paired."""

import inspect
import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, TooLargeError
from ..evaluation import evaluate
from ..model.downlink import Downlink, parse_weights
from ..model.parsing import parse_horizon, show
from ..model.problem import Problem, as_problem
from ..policies.catalog import PolicyLike, get_policy
from ..result import Result
from ..solvers.request import Settings
from .driver import Factory, is_scheduler
from .making import make_scheduler

if TYPE_CHECKING:
    from .trial import Trial

_OPTIMUM_STATES = 2_000_000
_SHOWN_SHARES = 8


@dataclass(frozen=True)
class Difference:
    """One scheduler's results less another's, on the same draws, as `compare` gives them.

    Args:
        throughput: The difference in throughput.
        lower: The lower end of its 95% interval. Above 0, the first scheduler earns more.
        upper: The upper end.
        latency: The difference in mean latency, where both are finite.
        latency_error: Its 95% half-width.

    >>> Difference(0.02, 0.01, 0.03).lower > 0
    True
    """

    throughput: float
    lower: float
    upper: float
    latency: float | None = None
    latency_error: float | None = None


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
        rows = [("scheduler", "throughput", "95% interval", "latency", "shares")]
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


def _cells(found: Result | Difference, sign: str) -> tuple[str, str, str]:
    latency = "" if found.latency is None else f"{found.latency:{sign}.4g}"
    latency += "" if found.latency_error is None else f" ± {found.latency_error:.2g}"
    interval = f"{found.lower:{sign}.4f} to {found.upper:{sign}.4f}"
    return f"{found.throughput:{sign}.4f}", interval, latency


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
) -> Comparison:
    """Run several schedulers on the same channels, delays and arrivals, and compare them.

    Args:
        link: The downlink.
        schedulers: By name, a policy as for `make_scheduler`, or a factory as for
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

    Returns:
        A `Comparison`. A `ToleranceWarning` says that the budget ran out first, or that a scheduler
        had not reached its long run.

    >>> link = Downlink(p=0.9, r=0.1, N=3, delay=1)
    >>> found = compare(link, {"ours": "greedy", "turns": "round_robin"}, 10, tolerance=0.02)
    >>> found.differences["ours", "turns"].lower > 0
    True
    """
    from .trial import Trial

    problem = as_problem(link, parse_weights(weights, as_problem(link).N), discount)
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
    )
    factories = [_factory(link, problem, slots, settings, each) for each in schedulers.values()]
    trial, results = Trial(link, problem, factories, slots, settings, max_seconds), {}
    for place, name in enumerate(map(str, schedulers)):
        results[name], doubts = trial.result(place)
        for doubt in doubts:
            warnings.warn(f"{name}: {doubt}", ToleranceWarning, stacklevel=2)
    differences = _differences(trial, results)
    widest = max(((x.upper - x.lower) / 2 for x in differences.values()), default=0.0)
    if widest > settings.tolerance * (1 + 1e-9) and not problem.queues:
        warnings.warn(
            f"tolerance {settings.tolerance:g} was not met within max_slots and max_seconds: a "
            f"difference has the half-width {widest:.2g}",
            ToleranceWarning,
            stacklevel=2,
        )
    best = _optimum(link, problem, slots, settings) if optimum and not problem.queues else None
    return Comparison(results, differences, best)


def _factory(
    link: Downlink, problem: Problem, horizon: float, settings: Settings, given: Any
) -> Factory:
    if is_scheduler(given) or (callable(given) and not _needs_arguments(given)):
        return given  # type: ignore[no-any-return]
    policy, seeds = get_policy(given), itertools.count(settings.seed // 2)
    asked: dict[str, Any] = {"weights": problem.weights, "discount": problem.discount}
    first = make_scheduler(link, policy, horizon, tolerance=settings.tolerance / 4, **asked)
    return lambda: first.fresh(seed=next(seeds))


def _needs_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return not isinstance(function, type)
    except ValueError:  # compiled code may have no signature
        return False
    return False


def _differences(
    trial: "Trial", results: Mapping[str, Result]
) -> dict[tuple[str, str], Difference]:
    found = {}
    for (first, ours), (second, theirs) in itertools.combinations(enumerate(results), 2):
        mean, error = trial.difference(first, second)
        timed = None not in (results[ours].latency_error, results[theirs].latency_error)
        gap, gap_error = trial.latency_difference(first, second) if timed else (None, None)
        found[ours, theirs] = Difference(mean, mean - error, mean + error, gap, gap_error)
        found[theirs, ours] = Difference(
            -mean, -mean - error, error - mean, gap and -gap, gap_error
        )
    return found


def _optimum(link: Downlink, problem: Problem, horizon: float, settings: Settings) -> Result | None:
    """Its interval is proven, so one that is wider than the tolerance needs no warning."""
    asked: dict[str, Any] = {"weights": problem.weights, "discount": problem.discount}
    asked |= {"tolerance": settings.tolerance / 2, "max_states": _OPTIMUM_STATES}
    try:
        with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
            return evaluate(link, "optimal", horizon, **asked)
    except (InputError, TooLargeError) as error:
        warnings.warn(f"the optimum is left out: {error}", ToleranceWarning, stacklevel=3)
        return None
