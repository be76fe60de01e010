"""The optimum of a finite horizon in a cell beyond the paper's, read from its joint graph."""

import math

import numpy as np

from ...errors import InputError, TooLargeError
from ...model.features import named
from ...model.problem import Problem
from ...policies.catalog import POLICIES
from ...solvers.joint import BEYOND_THE_PAPER
from ...solvers.joint.building import build
from ...solvers.joint.cell import Cell
from ...solvers.joint.cost import is_hopeless
from ...solvers.joint.filtering import filtered
from ...solvers.joint.histories import ACK, NACK, REST, UNANSWERED, Detail, Mark
from ...solvers.joint.values import best_plan, has_room_for_plan, outline
from ..records import UNHEARD, Records


class ByJointGraph:
    """It is solved again when a saved scheduler is loaded, which gives the same choices."""

    def __init__(self, problem: Problem, horizon: float, max_states: int) -> None:
        if horizon == math.inf:
            raise InputError(
                f"with {named(problem.features & BEYOND_THE_PAPER)}, policy 'optimal' has a "
                "scheduler only for a finite horizon: give one, or use 'whittle_delay'"
            )
        cell, joint = Cell.of(problem), None
        if not is_hopeless(problem, POLICIES["optimal"], horizon, max_states):
            joint = build(outline(cell, int(horizon), Detail.FLIGHT, sort=True), max_states, None)
        if joint is None or not has_room_for_plan(joint, max_states):
            raise TooLargeError(
                f"the optimal scheduler has more states than max_states={max_states:,}: shorten "
                "the horizon, raise max_states, or use 'whittle_delay'"
            )
        self._histories, self._owners = joint.histories, cell.owners.tolist()
        self._choices = joint.graph.choices
        self._plan = best_plan(cell, joint, filtered(joint.tables, cell.chains), keep=True)
        self._states = {row.tobytes(): state for state, row in enumerate(joint.graph.rows)}

    def pick(self, records: Records) -> tuple[int, ...] | None:
        slot, chosen = records.slot, self._plan.chosen
        states = [self._arm_state(records, user) for user in range(len(self._owners))]
        state = self._states.get(np.sort(np.array(states, np.int32)).tobytes())
        is_last = slot == len(chosen)
        if state is None or not (is_last or state < len(chosen[slot])):
            return None
        options = self._plan.last[state] if is_last else self._choices[chosen[slot][state], 1:]
        users: list[int] = []
        for wanted, action in (divmod(x, self._histories.actions) for x in options.tolist()):
            left = (user for user, own in enumerate(states) if own == wanted and user not in users)
            users += [] if action == REST else [next(left)]
        return tuple(users)

    def _arm_state(self, records: Records, user: int) -> int:
        """Return the number of a user's state, or -1 for one that the link's law rules out."""
        histories, slot = self._histories, records.slot
        bits = {records.slots[user]: records.acks[user]} | records.bits(user)
        heard = {slot - sent: bit for sent, bit in bits.items() if bit != UNHEARD}
        marks = [Mark(age, ACK if bit else NACK) for age, bit in heard.items()]
        flight = [Mark(age, UNANSWERED) for age in records.sent_ages(user) if age not in heard]
        marks += flight if histories.detail == Detail.WHOLE else []
        known = (tuple(sorted(some, reverse=True)) for some in (marks, flight))
        return histories.numbers.get(histories.history(self._owners[user], slot, slot, *known), -1)
