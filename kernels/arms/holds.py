"""How long a packet holds a place in its user's window, and what follows from that.

A packet holds its place for 1 + its delay, or 1 + the timeout if that comes first.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..model.objective import total_weight
from ..model.problem import Problem
from ..model.users.user import User


def longest_hold(user: User) -> float:
    """Return the most slots for which a packet holds its place, but for a negligible chance."""
    is_lossy = any(phase.loss for phase in user.delay.phases)
    return min(math.inf if is_lossy else user.delay.reach, (user.timeout or math.inf) + 1)


def window_binds(user: User) -> bool:
    """Whether the user's window can ever be full."""
    return user.window is not None and user.window < longest_hold(user)


def without_slack_windows(problem: Problem) -> Problem:
    """Return the same problem without the windows that can never be full."""
    if problem.windows is None:
        return problem
    binding = {user: window_binds(user) for user, _ in problem.classes()}
    windows = tuple(user.window if binding[user] else None for user in problem.users())
    if any(windows):
        return replace(problem, windows=windows)
    return replace(problem, windows=None, timeouts=None)


def still_held(user: User, slots: int) -> Floats:
    """Return the chance that a hold is longer than 0, 1, ..., `slots`, by the phase of sending."""
    lost = np.array([[phase.loss] for phase in user.delay.phases])
    unanswered = np.minimum(user.delay.pending(slots) + lost, 1)
    held = unanswered * (np.arange(1, slots + 1) < longest_hold(user))
    return np.column_stack([np.ones(len(held)), held])


def most_sends(user: User, horizon: float = math.inf, discount: float = 1.0) -> float:
    """Return a bound on the packets per slot that a user's window lets it be sent.

    This is Little's law. The holds that begin within the horizon end within one more hold.
    """
    if not (user.window and window_binds(user)):
        return 1.0
    longest = int(min(longest_hold(user), horizon))
    held = still_held(user, longest)[:, :-1] * discount ** np.arange(longest)
    slots = total_weight(horizon, discount)
    overhang = 1.0 if slots == math.inf else total_weight(horizon + longest - 1, discount) / slots
    return min(user.window * overhang / float(held.sum(axis=1).min()), 1.0)
