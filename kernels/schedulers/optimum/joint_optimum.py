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
from ...solvers.joint.values import best_plan, outline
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
        if joint is None:
            raise TooLargeError(
                f"the optimal scheduler has more states than max_states={max_states:,}: shorten "
                "the horizon, raise max_states, or use 'whittle_delay'"
            )
        self._histories, self._owners, self._choices = (
            joint.histories,
            cell.owners,
            joint.graph.choices,
        )
        self._plan = best_plan(cell, joint, filtered(joint.tables, cell.chains), keep=True)
        self._states = {row.tobytes(): state for state, row in enumerate(joint.graph.rows)}

    def pick(self, records: Records) -> tuple[int, ...] | None:
        histories, slot, states = self._histories, records.slot, []
        for user, owner in enumerate(self._owners.tolist()):
            bits = {records.slots[user]: records.acks[user]}
            bits = records.bits(user) if histories.shapes[owner].noisy else bits
            heard = {slot - sent: bit for sent, bit in bits.items() if bit != UNHEARD}
            marks = (Mark(age, ACK if bit else NACK) for age, bit in heard.items())
            flight = (Mark(age, UNANSWERED) for age in records.sent_ages(user) if age not in heard)
            known = (tuple(sorted(some, reverse=True)) for some in (marks, flight))
            states.append(histories.numbers.get(histories.history(owner, slot, slot, *known), -1))
        state = self._states.get(np.sort(np.array(states, np.int32)).tobytes())
        is_last = slot == histories.horizon - 1
        if state is None or not (is_last or state < len(self._plan.chosen[slot])):
            return None
        options = (
            self._plan.last[state] if is_last else self._choices[self._plan.chosen[slot][state], 1:]
        )
        users: list[int] = []
        for wanted, action in (divmod(option, histories.actions) for option in options.tolist()):
            if action != REST:
                users.append(
                    next(u for u, x in enumerate(states) if x == wanted and u not in users)
                )
        return tuple(users)
