"""All that a state graph depends on. The values of p and r are not among it."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....arrays import Floats
from ....model.delay import DelayLaw
from ....model.user_classes import UserClasses
from .codes import (
    ANYONE,
    BEST_RANKED,
    FLIGHT_BITS,
    KEEP,
    MAX_AGE,
    MAX_LISTED,
    ORIGIN_BITS,
    ORIGIN_SHIFT,
    POOL_ABOVE,
    POOL_BELOW,
    RECYCLE,
    Rules,
    pack,
    unpack,
)

NO_CAP = MAX_AGE + 2


@dataclass(frozen=True)
class GraphSpec:
    """A graph starts from the users `first` and covers `horizon` slots.

    It follows feedback for `ages` slots. Later feedback is dropped, or with `deliver_at_cut`
    delivered at the last age; with `counted` it stays in flight, for a score to count. A pool is
    one more origin.
    """

    user_classes: UserClasses
    first: tuple[int, ...]
    delay: DelayLaw
    horizon: float
    ages: int
    deliver_at_cut: bool = False
    counted: bool = False
    serve: int = ANYONE
    release: int = KEEP
    spread: bool = False
    alternating: bool = False
    cap: int = NO_CAP

    def capped(self, cap: int) -> "GraphSpec":
        """Return the spec with ages that stop at `cap`."""
        first = (pack(origin, min(age, cap)) for origin, age, _ in map(unpack, self.first))
        return replace(self, first=tuple(first), cap=cap)

    @property
    def pooled(self) -> bool:
        return self.release in (POOL_ABOVE, POOL_BELOW)

    @property
    def span(self) -> int:
        return int(self.horizon + 1 if self.cap == NO_CAP else self.cap + 2)

    @property
    def packable(self) -> bool:
        """Whether the states fit their bit fields."""
        if len(self.first) > MAX_LISTED or len(self.user_classes.classes) >= 1 << ORIGIN_BITS:
            return False
        return self.span <= MAX_AGE and (self.ages < FLIGHT_BITS)

    def _by_present_phase(self, by_sent_phase: Floats) -> Floats:
        phase, age = np.indices(by_sent_phase.shape)
        table: Floats = by_sent_phase[(phase - age) % self.delay.period, age]
        return table

    @cached_property
    def hazards(self) -> Floats:
        """The chance that feedback in flight arrives now, by the present phase and its age."""
        return self._by_present_phase(
            self.delay.hazard(self.ages, deliver_at_cut=self.deliver_at_cut)
        )

    @cached_property
    def rules(self) -> Rules:
        if self.counted:
            waits = self.delay.pending(self.ages)
        else:
            hazard = self.delay.hazard(self.ages, deliver_at_cut=self.deliver_at_cut)
            waits = np.zeros_like(hazard)
            waits[:, :-1] = np.cumsum(hazard[:, :0:-1], axis=1)[:, ::-1]
        masks = np.stack([self.hazards > 0, self.hazards == 1, self._by_present_phase(waits) > 0])
        classes = self.user_classes.classes + (0,) * self.pooled
        ageless = self.user_classes.starts is None and self.release != POOL_ABOVE
        return Rules(
            self.serve,
            self.release,
            self.spread,
            self.alternating,
            self.cap,
            self.span,
            self.ages,
            self.user_classes.unheard_from,
            self.user_classes.unheard_from if ageless else len(classes),
            2 * np.array(classes),
            np.ascontiguousarray((masks @ (1 << np.arange(self.ages))).T),
        )

    @cached_property
    def rough_size(self) -> float:
        """A guess at the number of nodes, usually within a factor of ten. It costs no search."""
        if not self.packable:
            return math.inf
        users = len(self.first) - self.pooled
        oldest = int(min(self.cap, self.horizon - 1))
        lossy = any(law.loss for law in self.delay.phases)
        recent = oldest if lossy else min(self.ages, oldest)
        first_arrival = int(np.argmax(self.hazards.max(axis=0) > 0))
        oldest, recent = max(oldest - first_arrival, 0), max(recent - first_arrival, 1)
        origins = Counter(user >> ORIGIN_SHIFT for user in self.first)
        labels = len(origins) if self.serve != BEST_RANKED else 1 + len(origins) / 8
        if self.horizon == math.inf and not self.pooled:
            labels = len(self.user_classes.examples)
        forgetful = self.release == RECYCLE or (self.pooled and not self.alternating)
        bits = 1.25 if forgetful else 2.0
        if self.serve != ANYONE:
            bits = 0.5 + bits * 0.3
        size, orders = 1.0, 1.0
        for heard in range(1, min(users, oldest, 40) + 1):
            orders *= bits * max(1, labels - heard + 1)
            size += orders * (math.comb(oldest, heard) - math.comb(max(oldest - recent, 0), heard))
        for age in range(int(min(self.ages, self.horizon)) - 1):
            owners = min(users + 0.5, 2 + labels / 2 + age / 4)
            size *= owners if self.serve == ANYONE else 1.7
        return 2 * size * self.delay.period


def listed_users(user_classes: UserClasses, most_of_a_origin: float) -> tuple[int, ...]:
    """Return the first state's users, leaving out those that no schedule has time to reach."""
    seen: Counter[int] = Counter()
    users = []
    for origin in user_classes.first_origins:
        seen[origin] += 1
        if seen[origin] <= most_of_a_origin:
            users.append(pack(origin, 0))
    return tuple(users)


def graph_bytes(nodes: float, N: int) -> float:
    """Return about the most memory that building and sweeping a graph takes."""
    return nodes * (150 + 8 * min(N, 20))
