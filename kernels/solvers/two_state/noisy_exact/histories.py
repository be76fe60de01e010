"""What a station can know in each slot. None of it depends on the channels' parameters.

Old feedback stays informative on a noisy channel, so a state is a whole history. It has two
independent parts: the schedule, which says who was served in each slot, and the pattern, which says
for each slot whether an ACK, a NACK or nothing has been heard.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints, Mask
from ....model.delay import DelayLaw
from ....model.limits import MAX_DELAY
from ....model.problem import Problem

_MOST_TELLING_SLOTS = 40  # each doubles the histories, so no budget admits more


class Patterns(NamedTuple):
    """Tables by the present slot, and by the slots whose feedback can come in time to be used."""

    hazard: Floats  # the chance that feedback still missing arrives at the end of the present slot
    heard: Mask  # whether it can have come before the present slot
    missing: Mask  # whether it can be missing

    @property
    def counts(self) -> Floats:
        """The number of patterns in each slot."""
        counts: Floats = (2.0 * self.heard + self.missing).prod(axis=1)
        return counts


@functools.lru_cache(maxsize=64)
def feedback_patterns(law: DelayLaw, horizon: int) -> Patterns | None:
    """Return the patterns of a horizon, or None if there are far too many."""
    if horizon > MAX_DELAY + _MOST_TELLING_SLOTS:
        return None
    by_age, slots = law.hazard(min(horizon, law.reach)), np.arange(horizon)
    soonest = np.where(by_age.any(axis=1), (by_age > 0).argmax(axis=1), horizon)
    in_time = slots + soonest[slots % law.period] < horizon - 1
    sent = slots[: 1 + np.flatnonzero(in_time).max(initial=-1)]
    if len(sent) > _MOST_TELLING_SLOTS:
        return None
    age = slots[:, None] - sent
    due = (age >= 0) & (age < by_age.shape[1]) & (slots[:, None] < horizon - 1)
    hazard = np.where(due, by_age[sent % law.period, np.where(due, age, 0)], 0.0)
    could, had_to = (np.cumsum(x, axis=0) > x for x in (hazard > 0, hazard == 1))
    return Patterns(hazard, could, ~had_to)


def classes_by_point(problem: Problem) -> Iterator[tuple[Ints, tuple[int, ...]]]:
    """Yield sets of points, with a label for each user that only interchangeable users share."""
    own = list(zip(problem.start or (0,) * problem.N, problem.user_weights.tolist(), strict=True))
    if problem.p.shape[1] == 1:
        yield np.arange(problem.points), _labels(own)
        return
    points: dict[tuple[int, ...], list[int]] = {}
    for point, channels in enumerate(np.stack(problem.channels, axis=-1).tolist()):
        classes = _labels([(*a, *b) for a, b in zip(own, channels, strict=True)])
        points.setdefault(classes, []).append(point)
    yield from ((np.array(some), classes) for classes, some in points.items())


def _labels(users: Sequence[tuple[float, ...]]) -> tuple[int, ...]:
    seen: dict[tuple[float, ...], int] = {}
    return tuple(seen.setdefault(user, len(seen)) for user in users)


def reachable_users(classes: tuple[int, ...], slots: int) -> tuple[Ints, Ints]:
    """Return the users that some slots are enough to reach: the first few of each class.

    The second array gives for each the place of the user before it of the same class, or -1.
    """
    places: dict[int, list[int]] = {}
    users, twins = list[int](), list[int]()
    for user, label in enumerate(classes):
        if len(earlier := places.setdefault(label, [])) < slots:
            twins.append(earlier[-1] if earlier else -1)
            earlier.append(len(users))
            users.append(user)
    return np.array(users), np.array(twins)


def schedule_counts(classes: tuple[int, ...], slots: int) -> Floats:
    """Return the number of schedules of 0 to `slots` slots, if users of a class are alike."""
    # Stirling numbers count the schedules of one class, and their exponential series multiply.
    stirling = np.zeros((slots + 1, slots + 1))
    stirling[0, 0] = 1
    for length in range(slots):
        stirling[length + 1, 1:] = stirling[length, :-1] + stirling[length, 1:] * range(
            1, slots + 1
        )
    factorials = np.array([float(math.factorial(n)) for n in range(slots + 1)])
    series = np.eye(slots + 1)[0]
    for users, repeats in sorted(Counter(Counter(classes).values()).items()):
        factor = stirling[:, : users + 1].sum(axis=1) / factorials
        for digit in reversed(f"{repeats:b}"):
            series = np.convolve(series, factor)[: slots + 1] if digit == "1" else series
            factor = np.convolve(factor, factor)[: slots + 1]
    counts: Floats = np.rint(series * factorials)
    return counts
