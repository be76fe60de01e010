"""Whom each policy serves in the states of one slot, and at which rates."""

import itertools
import math

import numpy as np

from ...arrays import Ints, Mask
from ...policies.policy import Policy, Rule
from ..closed_form.blind import blind_rate
from .cell import Cell
from .histories import REST, Histories
from .product import NAME_SHIFT, Listed, OverBudgetError, arm_states
from .ranking import Ranker

_NO_ORDER = np.zeros((0, 0), dtype=np.int64)
_ENTRIES_PER_STATE = 8  # of the table of random choices, for each of `max_states`


class Follower:
    """Lists a policy's choices. Where it settles ties by turns, a row is in the order of those."""

    def __init__(self, cell: Cell, policy: Policy, budget: float) -> None:
        self._cell, self._policy, self._budget = cell, policy, budget
        self._ranker = Ranker(cell, policy) if policy.rule == Rule.RANKING else None
        self.names_users = policy.spread
        chains, examples = cell.problem.user_chains(), np.unique(cell.owners, return_index=True)[1]
        self._blind_rates = np.array([blind_rate(chains[user]) for user in examples.tolist()])

    def choices(self, histories: Histories, rows: Ints) -> Listed:
        states = arm_states(rows)
        eligible = np.array(histories.open_rates)[states] > 0
        if self._ranker:
            return self._ranked(self._ranker, histories, rows, eligible)
        rates = self._blind_rates[[x.user_class for x in histories.states]][states]
        if self._policy.rule == Rule.RANDOM:
            return self._at_random(eligible, rates)
        return _in_turn(eligible, rates, self._cell.problem.K)

    def _at_random(self, eligible: Mask, rates: Ints) -> Listed:
        N, K = self._cell.problem.N, self._cell.problem.K
        if len(eligible) * N * math.comb(N, K) > _ENTRIES_PER_STATE * self._budget:
            raise OverBudgetError
        subsets = np.array([np.isin(range(N), x) for x in itertools.combinations(range(N), K)])
        # Where fewer than K users are eligible, each subset that holds them all is the same choice.
        counts = eligible.astype(np.int64) @ subsets.T
        drawn = counts == counts.max(axis=1, keepdims=True, initial=0)
        state, subset = np.nonzero(drawn)
        actions = np.where(eligible[state] & subsets[subset], 1 + rates[state], REST)
        return Listed(np.append(0, np.cumsum(drawn.sum(axis=1))), actions, _NO_ORDER)

    def _ranked(self, ranker: Ranker, histories: Histories, rows: Ints, eligible: Mask) -> Listed:
        states, places = arm_states(rows), np.indices(rows.shape)[1]
        users = rows >> NAME_SHIFT if self.names_users else places
        served, rates = ranker.serve(histories, states, users, eligible)
        first, actions = np.arange(len(rows) + 1), np.where(served, 1 + rates[states], REST)
        if not self.names_users:
            return Listed(first, actions, _NO_ORDER)
        # Those served go to the end of the row, by rising number.
        return Listed(first, actions, np.argsort(np.where(served, rows.shape[1] + users, places)))


def _in_turn(eligible: Mask, rates: Ints, K: int) -> Listed:
    """Serve the first K that are eligible, and turn the row to begin after the last of them."""
    served, places = eligible & (np.cumsum(eligible, axis=1) <= K), np.arange(eligible.shape[1])
    turn = (served * (places + 1)).max(axis=1, keepdims=True)
    actions = np.where(served, 1 + rates, REST)
    return Listed(np.arange(len(served) + 1), actions, (turn + places) % len(places))
