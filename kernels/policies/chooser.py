"""A ranking policy's choice, for a caller in Python that keeps the station's records itself."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..compile.jit import kernel
from ..model.problem import Problem
from ..model.users.user_classes import classify_users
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
        first = np.array(user_classes.first_origins)
        ack = 2 * np.array(user_classes.classes)[first]
        self._origins = np.column_stack([ack + 1, ack, first])  # by user and newest bit
        self.K = problem.K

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
        if extras is not None:
            self._ranking.extras[:] = extras
        flights = [self.in_flight(user, ages, slot) for user, ages in enumerate(in_flight)]
        known = np.array([[ack], [age], [flights]], np.int64)
        beliefs, users = np.array([belief if self.filters else ()]), np.array([order], np.int64)
        return tuple(
            self.choose_many(known[0], known[1], known[2], beliefs, users)[0, : users.size].tolist()
        )

    def in_flight(self, user: int, ages: Collection[int], slot: int) -> int:
        """Return what the ranking reads of a user's feedback in flight."""
        ages = ages if self.policy.needs_in_flight else ()
        return self.tables[user].column(ages, slot) if self.tables else len(ages)

    def choose_many(
        self, bits: Ints, ages: Ints, in_flight: Ints, beliefs: Floats, order: Ints
    ) -> Ints:
        """Return the users served in many states. Each argument has a row for each state."""
        chosen = np.empty((len(bits), self.K), np.int64)
        known = bits, ages, in_flight, np.ascontiguousarray(order)
        beliefs = np.ascontiguousarray(beliefs if self.filters else beliefs[:, :0], np.float64)
        if not _choose(self._ranking, self._origins, *known, beliefs, chosen, np.empty(self.K)):
            raise failed_score(self.policy)
        return chosen


@kernel
def _choose(
    ranking: Ranking,
    origins: Ints,
    bits: Ints,
    ages: Ints,
    in_flight: Ints,
    order: Ints,
    beliefs: Floats,
    chosen: Ints,
    scores: Floats,
) -> bool:
    for state in range(len(bits)):
        for user in range(len(origins)):
            origin = ranking.origin[user] = origins[user, bits[state, user]]
            if beliefs.shape[1] and bits[state, user] != UNHEARD:
                set_origin(ranking, origin, beliefs[state, user])
            traits, age = ranking.traits[origin], ages[state, user]
            ranking.age[user], ranking.in_flight[user] = age, in_flight[state, user]
            ranking.excess[user] = traits[OFFSET] * traits[MEMORY] ** float(age)
        if best_users(ranking, order[state], chosen[state], scores) == SCORE_FAILED:
            return False
    return True
