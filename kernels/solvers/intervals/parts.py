"""Splitting a cell that serves K users into K cells that serve one each.

A station that runs the parts side by side earns the sum of their throughputs. It can also hold
feedback back, so the users of a part may all be given a law that is as late as any of theirs.
"""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...estimation.events import mean_lag
from ...model.channels.on_off import make_channels
from ...model.problem import Problem
from ...model.users.user import User
from ...policies.policy import Rule
from ..closed_form.formulas import closed_form
from ..two_state.long_delays.interleaving import latest_law

Split = list[tuple[Problem, int]]  # each different part, and how many there are of it

_KEPT_SPLITS = 2
_MOST_LAWS, _MOST_CLASSES = 6, 32


def cell_of(users: Sequence[User], whole: Problem) -> Problem:
    """Return the cell that serves one of these users, under one law. It ignores reports."""
    laws = list(dict.fromkeys(user.delay for user in users))
    rows = [user[:4] for user in users]
    channels = make_channels(*np.array(rows[:1] if len(set(rows)) == 1 else rows).T[:, None])
    start = None if users[0].start is None else tuple(user.start or 0.0 for user in users)
    weights = tuple(user.weight for user in users)
    law = laws[0] if len(laws) == 1 else latest_law(laws)
    cell = Problem(channels, len(users), law, start, None if set(weights) == {1} else weights)
    cell = replace(cell, discount=whole.discount, cost=whole.cost)
    if not any(user.window for user in users):
        return cell
    windows, timeouts = zip(*((user.window, user.timeout) for user in users), strict=True)
    return replace(cell, windows=windows, timeouts=timeouts if any(timeouts) else None)


def _promise(user: User) -> tuple[float, float]:
    """Return the user's weighted chance of success after an ACK, and then in the steady state."""
    steady = user.r / (1 - user.p + user.r) if user.p - user.r < 1 else user.start or 0.0
    best = steady + (1 - steady) * abs(user.p - user.r) ** mean_lag(user.delay)
    on, off = user.weight * user.success_on, user.weight * user.success_off
    return off + (on - off) * (best + steady) / 2, user.start or 0.0


def best_users(problem: Problem, count: int) -> Problem:
    return cell_of(sorted(problem.users(), key=_promise)[::-1][:count], problem)


def splits(problem: Problem, horizon: float) -> list[tuple[float, Split]]:
    """Return the most promising splits, each with the sum of its parts' genies."""
    users = sorted((x for x in problem.users() if x.weight), key=_promise, reverse=True)
    genies: dict[tuple[User, ...], float] = {}

    def hope(parts: list[tuple[User, ...]]) -> float:
        for part in set(parts) - set(genies):
            genies[part] = float(closed_form(cell_of(part, problem), Rule.GENIE, horizon)[0])
        return math.fsum(genies[part] for part in parts)

    def dealt(some: list[User], K: int) -> list[tuple[User, ...]]:
        return [tuple(some[first::K]) for first in range(min(K, len(some)))]

    laws = sorted(dict.fromkeys(user.delay for user in users), key=mean_lag)
    cuts = {math.ceil(len(laws) * step / _MOST_LAWS) for step in range(1, _MOST_LAWS + 1)}
    found = [dealt([x for x in users if x.delay in laws[:n]], problem.K) for n in sorted(cuts)]
    classes: dict[User, list[User]] = {}
    for user in users:
        classes.setdefault(user._replace(start=None), []).append(user)
    if 1 < len(classes) <= _MOST_CLASSES:  # each part goes to the class that gains most by it
        groups, parts = list(classes.values()), [0] * len(classes)
        offers = sorted((-hope(dealt(some, 1)), number) for number, some in enumerate(groups))
        for _ in range(min(problem.K, len(users))):
            some, number = groups[offers[0][1]], heapq.heappop(offers)[1]
            parts[number] += 1
            if (n := parts[number]) < len(some):
                heapq.heappush(offers, (hope(dealt(some, n)) - hope(dealt(some, n + 1)), number))
        found.append([x for some, n in zip(groups, parts, strict=True) for x in dealt(some, n)])
    ranked = sorted({tuple(x): hope(x) for x in found}.items(), key=lambda pair: -pair[1])
    kept = ranked[:_KEPT_SPLITS] + [x for x in ranked[_KEPT_SPLITS:] if x[0] == tuple(found[-1])]
    return [
        (total, [(cell_of(part, problem), n) for part, n in Counter(parts_).items()])
        for parts_, total in kept
    ]
