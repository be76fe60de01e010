"""Which arm from above to build within a budget. No choice here decides whether a bound holds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.channels.chain import MarkovChannel
from ..model.users.user import User
from .arm import ABOVE, Arm
from .building import channel_of, cut_arm, feedback_of
from .cuts import sooner
from .told import entries_per_lag, told_arm
from .windows import list_windows

_LONGEST_WINDOW = 96
_FEWEST_POINTS, _MOST_POINTS = 48, 512
_WANTED_LAGS, _MOST_LAGS = 96, 1024  # of a told arm: those that go before a finer cut, and all
_BLOCKS = (1, 2, 3, 4, 6, 8, 12, 16)


class Cut(NamedTuple):
    error: float  # a guess at how much it adds to a bound
    window: int
    block: int


def best_cut(user: User, horizon: float, precision: float, entries: int) -> Cut:
    """Return the window and the block that promise the least error in so many entries."""
    law, memory = user.delay, min(abs(user.p - user.r), 1 - 1e-6)
    longest = int(min(law.reach, horizon, _LONGEST_WINDOW + 1))
    # A cut makes feedback fresher. A block also lets a packet be sent later than its feedback asks.
    fading = (1 - memory) * memory ** np.arange(1, law.reach + 1)
    pending = law.pending(law.reach).max(axis=0)
    hastened = np.cumsum((pending * fading)[::-1])[::-1] / 4
    if user.window is None:  # which counts however little the feedback says
        longest = min(longest, 1 + int((hastened > precision).sum()))
    arrival = law.arrival(law.reach).mean(axis=0)
    spread = float((pending * (1 - pending) * fading).sum()) + law.phases[0].loss / 50
    per_slot, noise = float((arrival * fading).sum()) / 20, 1 - user.success_on + user.success_off
    cuts = [Cut(float(hastened[0]), 0, 1)]
    for block in _BLOCKS:
        reach = longest if user.window and block == 1 else min(longest, 16 * block)
        windows = range(reach - 1, 2 * block - 2, -1)
        fitting = (x for x in windows if _outcomes(user, x, block) * 2 * _FEWEST_POINTS <= entries)
        if (window := next(fitting, None)) is not None:
            error = (block - 1) * per_slot + (1 - 1 / block) * (spread / 4 + noise / 20)
            cuts.append(Cut(float(hastened[window]) + error, window, block))
            if window == longest - 1:
                break
    return min(cuts)


def _outcomes(user: User, window: int, block: int) -> float:
    return feedback_of(user, sooner(user.delay, window), ABOVE, block).rough_outcomes


def sized_arm(
    user: User, starts: Sequence[float], cut: Cut, error: float, entries: int
) -> Arm | None:
    """Return an arm whose grid adds about `error` to its gain, or the best in so many entries."""
    memory_slots = 1 / (1 - min(abs(float(channel_of(user).memory)), 0.999))
    wanted = math.sqrt((0.03 if user.noisy else 0.005 * memory_slots) / error)
    room = entries / (2 * _outcomes(user, cut.window, cut.block))
    points = int(max(min(max(wanted, _FEWEST_POINTS), room, _MOST_POINTS), 4))
    timing, faded = sooner(user.delay, cut.window), min(10 * error, 1e-3)
    return cut_arm(
        user, timing, ABOVE, points, 16 * entries, block=cut.block, faded=faded, starts=starts
    )


def sized_told_arm(
    user: User, chain: MarkovChannel, horizon: float, precision: float, entries: int
) -> Arm | None:
    """Return an arm for a chain. Its delay is cut as that of a clean channel of equal memory."""
    memory = min(max(chain.memory, 1e-3), 1 - 1e-6)
    lags = min(math.ceil(math.log(precision) / math.log(memory)), _MOST_LAGS)
    twin = user._replace(p=memory, r=0.0, success_on=1.0, success_off=0.0, chain=None)
    per_outcome = min(lags, _WANTED_LAGS) * chain.states**2 / 3
    cut = best_cut(twin, horizon, precision, int(entries * 2 * _FEWEST_POINTS / per_outcome))
    feedback = feedback_of(twin, sooner(user.delay, cut.window), ABOVE, cut.block)
    windows = list_windows(feedback, entries)
    if windows is None or (room := entries // entries_per_lag(chain, windows)) <= cut.window:
        return None
    return told_arm(chain, windows, min(lags, room))
