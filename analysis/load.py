"""The largest load that a cell can carry, or carry within a latency.

Each load tried is simulated, and is found to pass, to fail, or neither where the simulation cannot
tell. The search takes it that more load never helps. It bisects twice: for the highest load that
passes, and for the lowest that fails.
"""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from ..kernels.errors import InputError, ToleranceWarning
from ..kernels.evaluation import evaluate
from ..kernels.model.channels.on_off import PARAMETERS
from ..kernels.model.downlink import Downlink
from ..kernels.model.limits import MAX_USERS
from ..kernels.model.parsing import parse_positive, show
from ..kernels.model.problem import as_problem
from ..kernels.model.users.mix import Mix, MixClass
from ..kernels.notices import working
from ..kernels.policies.catalog import PolicyLike, get_policy
from ..kernels.policies.policy import Policy

Verdict = bool | None

_STANDS_FOR_OPTIMAL = "whittle_queue"
_LEAST_LOAD = 1e-3  # of the proven bound: a target that is missed here is given up
_ONLY_STABILITY = 0.5  # the latency tolerance where the latency itself is not asked for


@dataclass(frozen=True)
class MaxLoad:
    """An interval around the largest load, as `max_load` returns it.

    Args:
        lower: The largest factor on `arrival`, or number of users, that was simulated and passed.
            It is 0 if none did.
        upper: A load that the largest does not exceed.
        bound: The load beyond which no policy is stable. It is proven, so `upper` is proven too
            where it equals this. Otherwise `upper` rests on a simulation that failed.
        policy: The policy that was simulated.

    >>> limit = MaxLoad(1.8, 1.9, 2.0, "whittle_queue")
    >>> limit.upper < limit.bound
    True
    """

    lower: float
    upper: float
    bound: float
    policy: str


def max_load(
    link: Downlink,
    policy: PolicyLike = "whittle_queue",
    *,
    latency: float | None = None,
    vary: str = "arrival",
    tolerance: float = 0.01,
    seed: int = 0,
    max_slots: int = 20_000_000,
) -> MaxLoad:
    """Return how far the load can grow before the queues do, or before a latency is missed.

    Args:
        link: A cell with `arrival` and unlimited buffers.
        policy: Whose limit to find. For "optimal" the upper end is the proven bound, and the lower
            end is that of `whittle_queue`.
        latency: The highest mean latency allowed, in slots. Without it, being stable is enough.
        vary: "arrival" finds the factor on every user's `arrival`. "N" finds the number of users,
            with the link's classes in their present proportions.
        tolerance: The step, as a share of the load, at which the search stops.
        seed: Decides the simulations' random numbers.
        max_slots: The most slots that are simulated for one load.

    Returns:
        The interval. It includes the loads at which the simulations could not tell.

    >>> limit = max_load(Downlink(0.5, 0.5, N=1, arrival=0.25), "max_weight", tolerance=0.1)
    >>> 1.5 < limit.lower <= 2 <= limit.upper < 2.01
    True
    """
    _check(link, vary)
    asked, step = get_policy(policy), parse_positive(tolerance, "tolerance")
    target = None if latency is None else parse_positive(latency, "latency")
    simulated = get_policy(_STANDS_FOR_OPTIMAL) if asked.optimises else asked
    whole = vary == "N"

    @functools.cache
    def verdict(load: float) -> Verdict:
        with working(f"simulating {load:.4g} {'users' if whole else 'times the arrivals'}"):
            cell = _with_users(link, int(load)) if whole else _with_arrivals(link, load)
            return _passes(cell, simulated, target, step, seed, max_slots)

    with working("proving a bound on the load"):
        bound = _most_users(link) if whole else _load_bound(link)
    top = bound if whole else min(bound, _highest_factor(link))
    if (whole or top < bound) and top > 0 and verdict(top):
        return MaxLoad(top, top, bound, simulated.name)
    lower, undecided = _bisect(lambda x: verdict(x) is True, 0, top, step, whole)
    upper = top
    if not asked.optimises and verdict(undecided) is False:
        upper = undecided
    elif not asked.optimises:
        upper = _bisect(lambda x: verdict(x) is not False, undecided, top, step, whole)[1]
    if whole and not asked.optimises and upper > 0 and verdict(upper) is False:
        upper -= 1
    return MaxLoad(lower, upper, bound, simulated.name)


def _check(link: Downlink, vary: str) -> None:
    as_problem(link)
    if vary not in ("arrival", "N"):
        raise InputError(f"vary must be 'arrival' or 'N', not {show(vary)}")
    if link.arrival is None or not any(link.arrival):
        raise InputError("max_load needs a link with a positive arrival, the load to scale")
    if any(link.buffer):
        raise InputError(
            "with a finite buffer every load is stable, since the excess is dropped: leave buffer "
            "out for max_load, or evaluate each load and read `dropped`"
        )


def _bisect(
    holds: Callable[[float], bool], low: float, high: float, step: float, whole: bool
) -> tuple[float, float]:
    """Narrow an interval at whose lower end something holds, and at whose upper end it does not."""
    least = _LEAST_LOAD * high
    while high - low > 1 if whole else high - low > step * high and high > least:
        middle = (low + high) // 2 if whole else (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high


def _passes(
    link: Downlink, policy: Policy, target: float | None, step: float, seed: int, max_slots: int
) -> Verdict:
    """A rough simulation settles most loads, and only one near the target gets a fine one."""
    for precision in (_ONLY_STABILITY,) if target is None else (10 * step, step):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ToleranceWarning)
            got = evaluate(
                link, policy, latency_tolerance=precision, seed=seed, max_slots=max_slots
            )
        if target is None or not got.stable:
            return None if got.stable is None else bool(got.stable)
        if got.latency is not None and abs(got.latency - target) >= got.latency_error:
            return bool(got.latency <= target)
    return None


def _load_bound(link: Downlink) -> float:
    from ..kernels.arms.bounds import load_bound

    return load_bound(as_problem(link))


def _most_users(link: Downlink) -> int:
    """Return a number of users beyond which the arrivals are proven too many."""

    def may_be_stable(users: float) -> bool:
        cell = _with_users(link, int(users))
        return not any(cell.arrival or ()) or _load_bound(cell) >= 1

    high = link.N
    while may_be_stable(high):
        if high == MAX_USERS:
            raise InputError(f"this cell may carry over {MAX_USERS:,} users, which is our limit")
        high = min(2 * high, MAX_USERS)
    return int(_bisect(may_be_stable, 0, high, 0, whole=True)[0])


def _highest_factor(link: Downlink) -> float:
    """Bernoulli arrivals and bursts cannot come more often than in every slot."""
    return min(x.traffic.highest_rate / x.arrival for x in link.queues or () if x.arrival)


def _with_arrivals(link: Downlink, factor: float) -> Downlink:
    rates = [min(factor * x.arrival, x.traffic.highest_rate) for x in link.queues or ()]
    return _rebuilt(link, list(range(link.N)), rates)


def _with_users(link: Downlink, N: int) -> Downlink:
    classes = as_problem(link).classes()
    counts = Mix(tuple(MixClass("", len(x.members)) for x in classes)).counts(N)
    users = [x.members[0] for x, count in zip(classes, counts, strict=True) for _ in range(count)]
    return _rebuilt(link, users, [(link.arrival or ())[user] for user in users])


def _rebuilt(link: Downlink, users: list[int], arrival: list[float]) -> Downlink:
    """Return a link of copies of some of a link's users."""
    names = (*(x.name for x in PARAMETERS), "start", "traffic", "timeout")
    columns = {x: [values[user] for user in users] for x in names if (values := getattr(link, x))}
    delay = {"per_user": [link.delay.of(user) for user in users]}
    return Downlink(**columns, delay=delay, K=min(link.K, len(users)), arrival=arrival)  # type: ignore[arg-type]
