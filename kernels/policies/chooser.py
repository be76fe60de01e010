"""A ranking policy's choices in the listed states of an exact solver."""

from collections.abc import Collection, Mapping
from typing import Any, cast

import numpy as np

from ..arrays import Floats, Ints
from ..compile.jit import kernel
from ..model.problem import Problem
from ..model.user_classes import classify_users
from .policy import Policy
from .ranking.building import believed_problem, index_tables, make_ranking
from .ranking.order import SCORE_FAILED, best_users
from .ranking.worths import MEMORY, OFFSET, Ranking, set_origin
from .scores import failed_score

UNHEARD = -1


class Chooser:
    """Chooses as the simulator and the exact solver do, on a problem with one point.

    Attributes:
        policy: The policy as it is followed under the problem's delay law.
        filters: Whether `choose_many` reads the beliefs. Otherwise the newest bits say all.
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

    def in_flight(self, user: int, ages: Collection[int], slot: int) -> int:
        """Return what the ranking reads of a user's feedback in flight."""
        ages = ages if self.policy.needs_in_flight else ()
        return self.tables[user].column(ages, slot) if self.tables else len(ages)

    def choose_many(
        self,
        bits: Ints,
        ages: Ints,
        in_flight: Ints,
        beliefs: Floats,
        order: Ints,
        inputs: Mapping[str, Floats | Ints] | None = None,
    ) -> Ints:
        """Return the users served in many states, best first, and -1 for each that is not.

        Each argument has a row for each state, and a column for each user.

        Args:
            bits: The newest bit: 1, 0 or `UNHEARD`.
            ages: How many slots ago that packet was sent; the slot for an unheard user.
            in_flight: What the method of that name returns.
            beliefs: The chance of having been ON in the slot of the newest bit, given all feedback.
                It is read only for heard users, and only if `filters`.
            order: The users that may be served, in the order in which ties are settled. -1 is none.
            inputs: Further inputs of a score, by name.
        """
        chosen = np.full((len(bits), self.K), -1, np.int64)
        known = bits, ages, in_flight, np.ascontiguousarray(order)
        beliefs = np.ascontiguousarray(beliefs if self.filters else beliefs[:, :0], np.float64)
        views: Any = np.tile(cast(Any, self._ranking.inputs), (len(bits) if inputs else 0, 1))
        for name, values in (inputs or {}).items():
            views[name] = values
        scores = np.empty(self.K)
        if not _choose(self._ranking, self._origins, *known, beliefs, views, chosen, scores):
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
    views: Any,
    chosen: Ints,
    scores: Floats,
) -> bool:
    for state in range(len(bits)):
        for user in range(len(origins)):
            if len(views):
                ranking.inputs[user] = views[state, user]  # type: ignore[index]
            origin = ranking.origin[user] = origins[user, bits[state, user]]
            if beliefs.shape[1] and bits[state, user] != UNHEARD:
                set_origin(ranking, origin, beliefs[state, user])
            traits, age = ranking.traits[origin], ages[state, user]
            ranking.age[user], ranking.in_flight[user] = age, in_flight[state, user]
            ranking.excess[user] = traits[OFFSET] * traits[MEMORY] ** float(age)
        if best_users(ranking, order[state], chosen[state], scores) == SCORE_FAILED:
            return False
    return True
