"""A ranking policy's choice, for a caller in Python that keeps the station's records itself."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..compile.jit import kernel
from ..model.problem import Problem
from ..model.user_classes import classify_users
from .policy import Policy
from .ranking import (
    MEMORY,
    OFFSET,
    SCORE_FAILED,
    Ranking,
    believed_problem,
    best_users,
    index_tables,
    make_ranking,
    set_origin,
)
from .scores import failed_score

UNHEARD = -1


class Chooser:
    """Chooses as the simulator and the exact solver do, on a problem with one point.

    Attributes:
        policy: The policy as it is followed under the problem's delay law.
        filters: Whether `choose` reads the beliefs. Otherwise the newest bits say all.
        tables: Each user's `IndexTable`, or None if the policy uses none.
    """

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self.policy = policy.under(problem.delay)
        problem = believed_problem(problem, self.policy)
        self.filters = problem.noisy
        tables = index_tables(problem, self.policy)
        self.tables = tables * (problem.N // len(tables)) if tables else None
        user_classes = classify_users(problem, distinct=self.filters)
        self._ranking = make_ranking(problem, user_classes, self.policy)
        first = np.array(user_classes.user_kinds)
        ack = 2 * np.array(user_classes.classes)[first]
        self._kinds = np.column_stack([ack + 1, ack, first])  # by user and newest bit
        self._chosen, self._scores = np.empty(problem.K, np.int64), np.empty(problem.K)

    def choose(
        self,
        slot: int,
        ack: ArrayLike,
        age: ArrayLike,
        in_flight: Sequence[Collection[int]],
        belief: ArrayLike,
        order: ArrayLike,
        extras: Floats | None = None,
    ) -> tuple[int, ...]:
        """Return the K users to serve, best first.

        Args:
            slot: The present slot.
            ack: Each user's newest bit: 1, 0 or `UNHEARD`.
            age: How many slots ago that packet was sent; `slot` for an unheard user.
            in_flight: For each user, the ages of its newer packets whose feedback may still come.
            belief: Each user's chance of having been ON in the slot of its newest bit, given all
                its feedback. It is read only for heard users, and only if `filters`.
            order: The users that may be served, in the order in which ties are settled.
            extras: Those of `Ranking`, for a policy that reads them.
        """
        ranking = self._ranking
        if extras is not None:
            ranking.extras[:] = extras
        ranking.age[:] = age
        if self.policy.needs_in_flight and self.tables:
            pairs = zip(self.tables, in_flight, strict=True)
            ranking.in_flight[:] = [table.column(ages, slot) for table, ages in pairs]
        elif self.policy.needs_in_flight:
            ranking.in_flight[:] = [len(ages) for ages in in_flight]
        bits, users = (np.ascontiguousarray(x, dtype=np.int64) for x in (ack, order))
        beliefs = np.ascontiguousarray(belief if self.filters else (), dtype=np.float64)
        count = _choose(ranking, self._kinds, bits, beliefs, users, self._chosen, self._scores)
        if count == SCORE_FAILED:
            raise failed_score(self.policy)
        return tuple(self._chosen[:count].tolist())


@kernel
def _choose(
    ranking: Ranking,
    kinds: Ints,
    bits: Ints,
    beliefs: Floats,
    order: Ints,
    chosen: Ints,
    scores: Floats,
) -> int:
    for user in range(len(kinds)):
        kind = ranking.kind[user] = kinds[user, bits[user]]
        if len(beliefs) and bits[user] != UNHEARD:
            set_origin(ranking, kind, beliefs[user])
        traits = ranking.traits[kind]
        ranking.excess[user] = traits[OFFSET] * traits[MEMORY] ** float(ranking.age[user])
    return best_users(ranking, order, chosen, scores)
