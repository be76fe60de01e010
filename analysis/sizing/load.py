"""The largest load that a cell can carry within a target, or the least K that it needs."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...kernels.errors import InputError
from ...kernels.model.delay import listed_laws
from ...kernels.model.downlink import Downlink, link_arguments
from ...kernels.model.limits import MAX_USERS
from ...kernels.model.parsing import parse_choice, parse_positive
from ...kernels.model.problem import Problem, as_problem
from ...kernels.model.users.mix import Mix, MixClass
from ...kernels.notices import working
from ...kernels.policies.catalog import PolicyLike, get_policy
from ...kernels.policies.policy import Policy
from ...kernels.result import Result, plain_measures
from ...kernels.solvers.registry import check_request
from ...kernels.solvers.request import Settings
from ...kernels.solvers.solver import ask
from .search import Bracket, largest_whole, narrow
from .targets import Judge, Target, check_cell, doomed_share, factor_bound, parse_target

VARIED = ("arrival", "N", "K")
STANDS_FOR_OPTIMAL = "whittle_queue"
DEFAULT_SLOTS = 20_000_000


@dataclass(frozen=True)
class MaxLoad:
    """An interval around the largest load, as `max_load` returns it.

    With `vary="K"` it is around the fewest users served in a slot. Then `upper` is the least K that
    passed, or `inf` if none did, and no policy can do with fewer than `bound`.

    Args:
        lower: The largest factor on `arrival`, or number of users, that was simulated and passed.
            It is 0 if none did.
        upper: A load that the largest does not exceed.
        bound: The load beyond which no policy can deliver enough. It is proven, so `upper` is
            proven too where it equals this. Otherwise `upper` rests on a load that failed.
        policy: The policy that was simulated.
        ruled_out: Why no scheduler can meet the target at any load, or "".
        result: With `missed`, the results at the load that passed, from fresh runs.

    >>> limit = MaxLoad(1.8, 1.9, 2.0, "whittle_queue")
    >>> limit.upper < limit.bound
    True
    """

    lower: float
    upper: float
    bound: float
    policy: str
    ruled_out: str = ""
    result: Result | None = field(default=None, repr=False, compare=False)


Progress = Callable[[MaxLoad], None]


def max_load(
    link: Downlink,
    policy: PolicyLike = "whittle_queue",
    *,
    latency: float | None = None,
    missed: float | None = None,
    vary: str = "arrival",
    tolerance: float = 0.01,
    seed: int = 0,
    max_slots: int = DEFAULT_SLOTS,
    progress: Progress | None = None,
) -> MaxLoad:
    """Return how far the load can grow before the queues do, or before a target is missed.

    Args:
        link: A cell with `arrival`. It may lose packets, as by `buffer`, only with `missed`.
        policy: Whose limit to find. For "optimal" the upper end is the proven bound, and the lower
            end is that of `whittle_queue`.
        latency: The highest mean latency allowed, in slots. Without it, being stable is enough.
        missed: The largest share of any class's packets that may miss their `deadline`.
        vary: "arrival" finds the factor on every user's `arrival`. "N" finds the number of users,
            with the link's classes in their present proportions. "K" finds the least K.
        tolerance: The step, as a share of the load, at which the search stops.
        seed: Decides the simulations' random numbers.
        max_slots: The most slots that are simulated for one load.
        progress: Called with the interval whenever a load has been tried, as `print` can be.

    Returns:
        The interval. It includes the loads at which the simulations could not tell. If the search
        is interrupted, the `KeyboardInterrupt` has the interval so far as its `limit`.

    >>> limit = max_load(Downlink(0.5, 0.5, N=1, arrival=0.25), "max_weight", tolerance=0.1)
    >>> 1.5 < limit.lower <= 2 <= limit.upper < 2.01
    True
    """
    if isinstance(link, str | os.PathLike):
        raise InputError("link must be a Downlink: for a study, use arqcube.pipeline.max_load")
    problem = as_problem(link)
    search = read_search(latency, missed, vary, tolerance, seed, max_slots)
    return find_limit(problem, lambda N: with_users(link, N), get_policy(policy), search, progress)


class Search(NamedTuple):
    """The keywords of `max_load`, once they have been checked."""

    target: Target
    vary: str
    step: float
    seed: int
    max_slots: int


def read_search(
    latency: object, missed: object, vary: object, tolerance: object, seed: Any, max_slots: Any
) -> Search:
    varied = {name.lower(): name for name in VARIED}
    name = varied.get(str(vary).strip().lower()) or parse_choice(vary, "vary", VARIED)
    settings = Settings(seed=seed, max_slots=max_slots)
    step = parse_positive(tolerance, "tolerance")
    return Search(parse_target(latency, missed), name, step, settings.seed, settings.max_slots)


def find_limit(
    problem: Problem,
    resized: Callable[[int], Problem],
    policy: Policy,
    search: Search,
    progress: Progress | None = None,
) -> MaxLoad:
    """Search one cell. `resized` gives it with another number of users."""
    simulated = get_policy(STANDS_FOR_OPTIMAL) if policy.optimises else policy
    check_cell(problem, search.target)
    check_request(ask(problem, simulated, math.inf), Settings(method="simulated"))
    if fault := simulated.fault(problem):
        raise InputError(fault)
    with working("proving a bound on the load"):
        loads = _LOADS[search.vary](problem, resized, simulated, search.target)
    judge = Judge(simulated, search.target, search.step, search.seed, search.max_slots)
    ruled_out = _ruled_out(problem, search.target)

    def verdict(load: float) -> bool | None:
        with working(f"simulating {search.vary} at {loads.shown(load):.4g}"):
            return judge.verdict(loads.cell(load))

    def as_limit(bracket: Bracket) -> MaxLoad:
        ends = bracket.passed, loads.top if policy.optimises else bracket.most
        lower, upper = sorted(map(loads.shown, ends))
        return MaxLoad(lower, upper, loads.shown(loads.bound), simulated.name, ruled_out)

    if ruled_out and search.vary != "N":  # few users may leave out the class that cannot be helped
        loads = loads._replace(top=0, bound=0)
    bracket, step = Bracket(0, loads.top), search.step if search.vary == "arrival" else None
    try:
        trials = narrow(verdict, loads.top, step, top_may_pass=loads.top < loads.bound)
        for bracket in trials if loads.top else ():
            if progress:
                progress(as_limit(bracket))
        if search.target.missed is None or not bracket.passed:
            return as_limit(bracket)
        with working("finding each class's margin"):
            found = judge.margins(loads.cell(bracket.passed))
    except KeyboardInterrupt as stop:
        stop.limit = as_limit(bracket)  # type: ignore[attr-defined]
        stop.add_note(f"The search was stopped at {as_limit(bracket)}")
        raise
    measures = plain_measures(found.measures)
    result = Result(None, *found[:3], "simulated", settled=found.settled, measures=measures)
    return replace(as_limit(bracket), result=result)


def _ruled_out(problem: Problem, target: Target) -> str:
    if target.missed is None or not (doomed := doomed_share(problem)) > target.missed:
        return ""
    return (
        f"no scheduler can meet missed={target.missed:g} at any load: by its channel alone, a "
        f"class misses at least {doomed:.3g} (missed_bound). Allow a longer deadline"
    )


class _Loads(NamedTuple):
    """The cells of a search, by a load that is 0 for none and rises up to `top`.

    No policy passes beyond `bound`. `shown` turns a load into the number that is reported.
    """

    cell: Callable[[float], Problem]
    top: float
    bound: float
    shown: Callable[[float], float]


def _arrivals(problem: Problem, _: object, policy: Policy, target: Target) -> _Loads:
    queues = problem.queues or ()

    def cell(factor: float) -> Problem:
        scaled = (
            x._replace(arrival=min(factor * x.arrival, x.traffic.highest_rate)) for x in queues
        )
        return replace(problem, queues=tuple(scaled))

    # Bernoulli arrivals and bursts cannot come more often than in every slot.
    highest = min(queue.traffic.highest_rate / queue.arrival for queue in queues if queue.arrival)
    bound = factor_bound(problem, policy, target)
    return _Loads(cell, min(bound, highest), bound, float)


def _users(
    problem: Problem, resized: Callable[[int], Problem], policy: Policy, target: Target
) -> _Loads:
    guess = problem.N * factor_bound(problem, policy, target)
    most = largest_whole(lambda N: factor_bound(resized(N), policy, target) >= 1, guess, MAX_USERS)
    if most == MAX_USERS:
        raise InputError(f"this cell may carry over {MAX_USERS:,} users, which is our limit")
    return _Loads(lambda N: resized(int(N)), most, most, int)


def _served(problem: Problem, _: object, policy: Policy, target: Target) -> _Loads:
    """The load is the number of users that are not served in a slot, plus 1."""

    def cell(load: float) -> Problem:
        return replace(problem, K=problem.N + 1 - int(load))

    guess = problem.N + 1 - problem.K / max(factor_bound(problem, policy, target), 1e-9)
    most = largest_whole(lambda x: factor_bound(cell(x), policy, target) >= 1, guess, problem.N)
    return _Loads(cell, most, most, lambda load: cell(load).K if load else math.inf)


_LOADS: dict[str, Callable[[Problem, Any, Policy, Target], _Loads]] = dict(
    zip(VARIED, (_arrivals, _users, _served), strict=True)
)


def with_users(link: Downlink, N: int) -> Problem:
    """Return N copies of a link's users, with its classes in their proportions."""
    classes = as_problem(link).classes(by_start=False)
    counts = Mix(tuple(MixClass("", len(x.members)) for x in classes)).counts(N)
    users = [x.members[0] for x, count in zip(classes, counts, strict=True) for _ in range(count)]
    arguments: dict[str, Any] = {
        name: [values[user] for user in users] if _by_user(values, link.N) else values
        for name, values in link_arguments(link).items()
    }
    laws = listed_laws(link.delay)
    delay = {"per_user": [laws[user] for user in users]} if laws else link.delay
    arguments |= {"N": N, "K": min(link.K, N), "delay": delay}
    resized = Downlink(**arguments)
    return replace(as_problem(resized), class_sizes=counts)


def _by_user(values: object, N: int) -> bool:
    return isinstance(values, list | tuple) and len(values) == N
