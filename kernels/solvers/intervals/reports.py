"""A lower bound from a station that heeds only the newest report of each user.

Reports come whoever is served, so the users' rewards are independent, as they are for the genie.
"""

import math

import numpy as np

from ...arrays import Floats
from ...model.delay import DelayLaw
from ...model.objective import total_weight
from ...model.problem import Problem
from ..closed_form.best_sums import Lotteries, best_sum
from ..closed_form.rewards import Rewards
from ..closed_form.slots import slot_share
from ..two_state.long_delays.interleaving import usual_delay

_MOST_REPORTS = 8  # of one user, that are followed back
_RARE = 1e-4  # of the reports come later than they are waited for
_TERMS = 60  # for each of `max_states`


def report_bound(problem: Problem, horizon: float, max_states: int) -> float:
    """Return what that station earns without windows, or 0 if it takes too long to say."""
    users = problem.users()
    if problem.start is not None or problem.windows is not None:
        return 0.0
    # Equal users that report in the same slots form a group.
    phases = [number % (user.report_period or 1) for number, user in enumerate(users)]
    sizes = dict.fromkeys(zip(users, phases, strict=True), 0)
    for group in zip(users, phases, strict=True):
        sizes[group] += 1
    periods = np.array([user.report_period or 1 for user, _ in sizes])
    waits = [usual_delay(user.delay, 1 - _RARE) for user, _ in sizes]
    is_lossy = any(x.loss for user, _ in sizes for x in user.delay.phases)
    soonest = np.array([usual_delay(user.delay, _RARE) for user, _ in sizes])
    count = _MOST_REPORTS if is_lossy else int((-((soonest - waits) // periods)).max()) + 1
    count, rewards = min(count, _MOST_REPORTS), Rewards([user for user, _ in sizes], problem.cost)
    cycle = _cycle(problem, periods.tolist())
    outcomes = (count + 1) * rewards.states
    if cycle * (len(sizes) * outcomes) ** (1 + (problem.K > 1)) * problem.K > _TERMS * max_states:
        return 0.0
    warm_up = int((soonest + count * periods).max())
    slots = warm_up + np.arange(cycle)
    newest = soonest + (slots[:, None] - 1 - soonest - [phase for _, phase in sizes]) % periods
    parts, unheard = [], np.ones(newest.shape)
    for lags in (newest + back * periods for back in range(count)):
        known = rewards.knowing(slots, lags)
        arrived = np.column_stack(
            [
                _arrived(user.delay, int(own.max()))[own] * bool(user.report_period)
                for (user, _), own in zip(sizes, lags.T, strict=True)
            ]
        )
        parts.append(Lotteries(known.rewards, known.chances * (unheard * arrived)[..., None]))
        unheard = unheard * (1 - arrived)
    parts.append(Lotteries(rewards.blind(slots).rewards, unheard[..., None]))
    lotteries = Lotteries(*(np.concatenate(x, axis=2) for x in zip(*parts, strict=True)))
    counts = np.array(list(sizes.values()))
    earned = best_sum(lotteries, counts, problem.K)
    if (whole := total_weight(horizon, problem.discount)) == math.inf:
        return float(earned.mean())
    blind = float(best_sum(rewards.blind(slots[:1]), counts, problem.K)[0])
    shares = slot_share(slots, cycle, horizon, problem.discount)
    return (
        float((shares * earned).sum())
        + blind * total_weight(min(warm_up, horizon), problem.discount) / whole
    )


def _cycle(problem: Problem, periods: list[int]) -> int:
    """Return after how many slots the cell looks the same. Equal users may swap their turns."""
    if problem.alike and problem.N % periods[0] == 0:
        return 1
    return math.lcm(*periods)


def _arrived(law: DelayLaw, longest: int) -> Floats:
    """Return the chance of at most each delay, in the law's worst phase."""
    chances: Floats = law.arrival(longest + 1).cumsum(axis=1).min(axis=0).clip(0, 1)
    return chances
