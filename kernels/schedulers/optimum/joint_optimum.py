"""The optimum of a finite horizon in a cell beyond the paper's, read from its joint graph."""

import math

import numpy as np

from ...errors import InputError, TooLargeError
from ...model.features import named
from ...model.problem import Problem
from ...solvers.joint import BEYOND_THE_PAPER
from ...solvers.joint.values import best_choices
from ..records import UNHEARD, Offer, Records


class ByJointGraph:
    """It is solved again when a saved scheduler is loaded, which gives the same choices."""

    oldest = math.inf

    def __init__(self, problem: Problem, horizon: float, max_states: int) -> None:
        if horizon == math.inf:
            raise InputError(
                f"with {named(problem.features & BEYOND_THE_PAPER)}, policy 'optimal' has a "
                "scheduler only for a finite horizon: give one, or use 'whittle_delay'"
            )
        found = best_choices(problem, int(horizon), max_states)
        if found is None:
            raise TooLargeError(
                f"the optimal scheduler has more states than max_states={max_states:,}: shorten "
                "the horizon, raise max_states, or use 'whittle_delay'"
            )
        self._histories, self._owners, rows, self._served = found
        self._states = {row.tobytes(): state for state, row in enumerate(rows)}
        self.filters = problem.noisy

    def pick(self, records: Records, offer: Offer) -> tuple[int, ...] | None:
        histories, slot, states = self._histories, records.slot, []
        for user, owner in enumerate(self._owners.tolist()):
            bits = {records.slots[user]: records.acks[user]}
            bits = records.bits(user) if histories.shapes[owner].noisy else bits
            heard = tuple((slot - sent, bit) for sent, bit in bits.items() if bit != UNHEARD)
            answered = {age for age, _ in heard}
            unheard = [age for age in records.sent_ages(user) if age not in answered]
            history = histories.history(owner, slot, slot, heard, unheard)
            states.append(histories.numbers.get(history, -1))
        state = self._states.get(np.sort(np.array(states, np.int32)).tobytes())
        if state is None or state >= len(self._served[slot]):
            return None
        users: list[int] = []
        for wanted in self._served[slot][state].tolist():
            users.append(next(u for u, x in enumerate(states) if x == wanted and u not in users))
        return tuple(users)
