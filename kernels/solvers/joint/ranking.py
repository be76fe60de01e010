"""Whom a ranking policy serves in the states of one slot, as the station would."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...compile.jit import kernel
from ...policies.chooser import UNHEARD, Chooser
from ...policies.policy import Policy
from ...policies.ranking.building import least_worth, make_view
from ...policies.scores import call_score, failed_score, score_address
from .cell import Cell
from .filtering import Beliefs, filtered
from .histories import ACK, NACK, REPORT, Histories, History, Mark, News

_ROWS_AT_ONCE = 1 << 14
_TIE = 1e-12  # scores that differ by less than this share were parted by rounding
_NOBODY = -1

Columns = dict[str, Floats | Ints]


class Ranker:
    """`Chooser` ranks users of two states. Those on chains go by score, then by expected rate."""

    def __init__(self, cell: Cell, policy: Policy) -> None:
        self._cell, self._policy = cell, policy
        self._chooser = None if cell.problem.chains else Chooser(cell.problem, policy)
        self._examples = np.unique(cell.owners, return_index=True)[1].tolist()
        self._news: list[News] = []  # by an arm's state, for those met so far

    def serve(
        self, histories: Histories, states: Ints, users: Ints, eligible: Mask
    ) -> tuple[Mask, Ints]:
        """Return the places served in each row, and the rate for each of the arms' states.

        `users` says who is at each place. Of users that tie, the earlier place goes first.
        """
        news = self._news
        news += map(histories.newest_news, range(len(news), len(histories.states)))
        beliefs = filtered(histories.tables(), self._cell.chains)
        expected = self._cell.expected_rates(beliefs)
        rates = _near_best(expected, np.ones(expected.shape, bool)).argmax(axis=1)
        inputs = _record_inputs(histories.states, beliefs, rates, self._policy.reads)
        if self._chooser:
            choose = self._by_chooser(self._chooser, histories, news, beliefs, inputs)
        else:
            inputs["belief"] = beliefs.success[np.arange(len(rates)), rates]
            inputs["expected_rate"] = expected[np.arange(len(rates)), rates]
            inputs["in_flight"] = np.array([len(x.in_flight) for x in news])
            choose = self._on_chains(inputs, beliefs.possible)
        served = np.zeros(states.shape, dtype=bool)
        for first in range(0, len(states), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            by_user = np.empty_like(states[some])
            np.put_along_axis(by_user, users[some], states[some], axis=1)
            served[some] = choose(by_user, users[some], eligible[some])
        return served, rates

    def _by_chooser(
        self,
        chooser: Chooser,
        histories: Histories,
        news: list[News],
        beliefs: Beliefs,
        inputs: Columns,
    ) -> Callable[[Ints, Ints, Mask], Mask]:
        bits, ages = np.array([(_bit(x.mark), x.mark.age) for x in news]).T
        in_flight = np.array(
            [
                chooser.in_flight(self._examples[state.user_class], heard.in_flight, state.phase)
                for state, heard in zip(histories.states, news, strict=True)
            ]
        )
        on = np.where(beliefs.possible, beliefs.by_record[[x.record for x in news], 1], bits == 1)

        def choose(states: Ints, users: Ints, eligible: Mask) -> Mask:
            known = bits[states], ages[states], in_flight[states], on[states]
            further = {name: column[states] for name, column in inputs.items()}
            chosen = chooser.choose_many(*known, np.where(eligible, users, _NOBODY), further)
            served = np.zeros((len(users), users.shape[1] + 1), dtype=bool)  # nobody comes last
            np.put_along_axis(served, chosen, True, axis=1)
            return np.take_along_axis(served, users, axis=1)

        return choose

    def _on_chains(self, inputs: Columns, possible: Mask) -> Callable[[Ints, Ints, Mask], Mask]:
        problem, policy = self._cell.problem, self._policy
        weights = problem.user_weights

        def choose(states: Ints, users: Ints, eligible: Mask) -> Mask:
            worth = score = weights * inputs["expected_rate"][states]
            if policy.scored:
                score = self._scores(inputs, states, np.asarray(possible[states].all(axis=1)))
                score = score if "weight" in policy.reads else weights * np.where(weights, score, 0)
            worth, score = (np.take_along_axis(x, users, axis=1) for x in (worth, score))
            left = eligible & (worth > least_worth(problem, policy)) & (score >= policy.rest_below)
            served = np.zeros_like(left)
            for _ in range(problem.K):
                best = _near_best(worth, _near_best(score, left))
                first = best & (np.cumsum(best, axis=1) == 1)
                served, left = served | first, left & ~first
            return served

        return choose

    def _scores(self, inputs: Columns, states: Ints, can_occur: Mask) -> Floats:
        """A score may fail in a state that cannot occur."""
        view: Any = make_view(self._cell.problem, self._policy)
        rows, scores = np.tile(view, (len(states), 1)), np.empty(states.shape)
        for name, column in inputs.items():
            rows[name] = column[states]
        _call(score_address(self._policy), rows.ravel(), scores.ravel())
        if np.isnan(scores[can_occur]).any():
            raise failed_score(self._policy)
        return np.where(np.isnan(scores), 0.0, scores)


@kernel
def _call(address: int, rows: Any, scores: Floats) -> None:
    for row in range(len(scores)):
        scores[row] = call_score(address, rows[row])


def _bit(mark: Mark) -> int:
    """On a channel of two states, a report is as good as the bit of a clean one."""
    return {ACK: 1, NACK: 0, REPORT: mark.which}.get(mark.kind, UNHEARD)


def _record_inputs(
    states: list[History], beliefs: Beliefs, rates: Ints, reads: frozenset[str]
) -> Columns:
    """Return, by an arm's state, those inputs of a score that take its whole history."""

    def since(counts: Callable[[Mark], bool]) -> Ints:
        ages = ([mark.age for mark in state.marks if counts(mark)] for state in states)
        return np.array([min(x, default=s.slot + 1) for x, s in zip(ages, states, strict=True)])

    makers: dict[str, Callable[[], Floats | Ints]] = {
        "slot": lambda: np.array([state.slot for state in states]),
        "since_served": lambda: since(lambda mark: mark.kind != REPORT),
        "since_ack": lambda: since(lambda mark: mark.kind == ACK),
        "aoi": lambda: np.maximum(beliefs.age, 1),
        "aoi_gain": lambda: beliefs.age_gain[np.arange(len(rates)), rates],
    }
    return {name: make() for name, make in makers.items() if name in reads}


def _near_best(scores: Floats, among: Mask) -> Mask:
    """Return, in each row, the scores among some that tie for the highest."""
    best = np.where(among, scores, -np.inf).max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        near: Mask = among & ((scores == best) | (best - scores < _TIE * np.abs(scores)))
    return near
