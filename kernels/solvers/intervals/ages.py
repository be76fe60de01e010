"""The interval of the least age of information.

From below it is the Lagrangian bound of `arms/ages.py`. From above it is the best of some schedules
that ignore feedback: round robin, and those that serve each class at a period of its own.
"""

import functools
import math

import numpy as np

from ...arms.ages import age_bound
from ...arms.grids import ratio
from ...arms.holds import longest_hold, still_held
from ...arrays import Floats, Ints
from ...model.channels.chain import MarkovChannel
from ...model.features import Feature
from ...model.problem import Problem
from ...model.users.user import User
from ...policies.policy import Rule
from ..closed_form.ages import BlindUser
from ..closed_form.blind import user_means
from ..request import Settings
from ..solver import Estimate

_ROUNDING = 1e-11
_BASES, _DOUBLINGS, _MOST_CLASSES = 6, 14, 256


def bound_age(problem: Problem, horizon: float, settings: Settings) -> Estimate:
    """Bracket the least age of one point. The throughput that goes with it is not known."""
    upper = _scheduled_age(problem, horizon)
    if _starves(problem, horizon):
        lower = math.inf
    elif problem.K == problem.N and not (problem.windows or Feature.RATES in problem.features):
        lower = upper
    else:
        lower = min(age_bound(problem, horizon, settings.max_states), upper)
    lower, upper = max(lower * (1 - _ROUNDING), problem.objective.least), upper * (1 + _ROUNDING)
    measures = {"aoi": (lower + upper) / 2, "aoi_lower": lower, "aoi_upper": upper}
    measures["aoi_error"] = (upper - lower) / 2 if upper > lower else 0.0
    return Estimate(math.nan, math.nan, math.nan, measures=measures)


def _starves(problem: Problem, horizon: float) -> bool:
    """Whether some user that counts may get nothing for ever, even if it is always served."""
    chains = problem.user_chains()
    for user, members in problem.classes() if horizon == math.inf else ():
        alone = BlindUser(chains[members[0]], chains[members[0]].success.max(axis=1), user.start)
        if user.weight and alone.in_the_long_run(alone.serve).ages == math.inf:
            return True
    return False


def _scheduled_age(problem: Problem, horizon: float) -> float:
    best = never_served = (horizon + 3) / 2
    shares, turn = problem.user_weights / problem.user_weights.sum(), problem.N // problem.K
    if all(_blocked(user, turn) == 0 for user, _ in problem.classes()):
        ages = user_means(problem, Rule.ROUND_ROBIN, horizon).age
        best = float((shares[shares > 0] * ages[shares > 0]).sum())
    # A schedule that begins at a random slot of its cycle is never older than in the long run.
    alternates = bool((problem.r - problem.p == 1).any())
    if problem.start is not None and (horizon < math.inf or alternates):
        return best
    chains, classes = problem.user_chains(), [x for x in problem.classes() if x.user.weight]
    if len(classes) > _MOST_CLASSES:
        return best
    sizes = np.array([len(members) for _, members in classes])
    weights = sizes * shares[[members[0] for _, members in classes]]
    age_at = functools.cache(_periodic_age)
    even = math.ceil(sizes.sum() / problem.K)
    for base in {math.ceil(even * 2 ** (-step / _BASES)) for step in range(_BASES)}:
        while base % 2 == 0:
            base //= 2
        periods = _periods(base, even)
        ages = np.array([[age_at(x, chains[some[0]], T) for T in periods] for x, some in classes])
        best = min(
            best,
            _best_periods(
                weights[:, None] * ages.clip(max=never_served), sizes, periods, problem.K
            ),
        )
    return best


def _periods(base: int, even: int) -> list[int]:
    """Return periods that each divide the next. With those, users fit if their shares do."""
    periods = [
        base << doubled for doubled in range(64) if base << doubled <= even << _DOUBLINGS // 2
    ]
    return ([1] * (base > 1) + periods)[-_DOUBLINGS:]


def _best_periods(ages: Floats, sizes: Ints, periods: list[int], K: int) -> float:
    """Shorten the period that gains most for the slots that it takes, while slots are left."""
    load, rows = sizes[:, None] / np.array(periods), np.arange(len(sizes))
    chosen = np.full(len(sizes), len(periods) - 1)
    finite = np.minimum(ages, 1e100)
    while True:
        more = load - load[rows, chosen, None]
        fits = (more > 0) & (load[rows, chosen].sum() + more <= K * (1 + 1e-14))
        gains = np.where(fits, (finite[rows, chosen, None] - finite) / np.where(fits, more, 1), 0)
        if gains.max() <= 0:
            return float(ages[rows, chosen].sum())
        user_class, period = divmod(int(gains.argmax()), len(periods))
        chosen[user_class] = period


def _periodic_age(user: User, chain: MarkovChannel, period: int) -> float:
    success = chain.success[:, np.argmax(chain.steady @ chain.success)]
    alone = BlindUser(chain, success * (1 - _blocked(user, period)), user.start)
    return alone.in_the_long_run(alone.cycle([0], period)).ages / period


def _blocked(user: User, period: int) -> float:
    """Bound the chance that a user's turn is lost to its window, whatever went before.

    Where the window can fill, the user is served only if its last packet has left it.
    """
    if user.window is None or user.window * period >= (longest := longest_hold(user)):
        return 0.0
    held = still_held(user, int(longest) + period)[:, ::period]
    return float(ratio(held[:, 1:], held[:, :-1]).max())
