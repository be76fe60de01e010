"""Exact values of small problems in NumPy alone, for a process that asks for one or two.

Loading numba takes longer than such a problem does, and compiling takes seconds. This is backward
induction over all the states of a slot at once. It makes the moves of `graph/moves.py` and the
arithmetic of `sweep.py`, so its values are theirs to the last bit.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ....arrays import Floats, Ints
from ....model.problem import Problem
from ....model.user_classes import ACK, NACK
from ....policies.policy import Policy
from ..graph.beliefs import belief_table
from ..graph.codes import (
    AGE_MASK,
    AGE_SHIFT,
    ANYONE,
    BEST_RANKED,
    FLIGHT_MASK,
    MAY_WAIT,
    ORIGIN_SHIFT,
    QUEUE_HEAD,
    RECYCLE,
)
from ..graph.spec import GraphSpec
from .plans import exact_spec, node_budget

_MOST_WORDS = 8_000_000  # in all the rows met; they take about as long as loading the kernels
_MOST_DEPTH = 300  # of the recursion
_MIXER = -0x61C8864680B583EB

_preferred = ContextVar("preferred", default=False)


@contextmanager
def avoiding_compilation() -> Iterator[None]:
    """Answer small problems without the kernels, which are faster only once they are loaded."""
    token = _preferred.set(True)
    try:
        yield
    finally:
        _preferred.reset(token)


class _LeftToKernelsError(Exception):
    """The problem is not small after all."""


def uncompiled_value(
    problem: Problem, policy: Policy, horizon: int, max_states: int
) -> float | None:
    """Return one point's expected total, or None if it is left to the kernels."""
    # Under a lower budget, only the kernels can tell whether the graph is within it.
    if not _preferred.get() or node_budget(max_states, horizon) < _MOST_WORDS:
        return None
    spec = exact_spec(problem, policy, horizon)
    words = spec.rough_size * horizon * len(spec.first)
    if horizon * (spec.ages + 2) > _MOST_DEPTH or words > _MOST_WORDS:
        return None
    try:
        induction = _Induction(problem, policy, spec)
        return float(induction.state_values(np.array([spec.first]), 0)[0])
    except _LeftToKernelsError:
        return None


class _Induction:
    """A row holds the users of a state. Its phase follows from the slot."""

    def __init__(self, problem: Problem, policy: Policy, spec: GraphSpec) -> None:
        self._spec, self._rules, self._words = spec, spec.rules, 0
        self._beliefs = belief_table(problem, spec.user_classes, spec.span)[0]
        self._rewards = self._beliefs * spec.user_classes.by_origin(problem.user_weights)[:, None]
        self._rank = _ranker(problem, policy, spec) if spec.serve == BEST_RANKED else None

    def state_values(self, rows: Ints, slot: int) -> Floats:
        """Return the expected total from a slot on."""
        if slot + 1 == self._spec.horizon and self._spec.serve == ANYONE:
            best: Floats = self._rewards[rows >> ORIGIN_SHIFT, _ages(rows)].max(axis=1, initial=0)
            return best
        rows, copies = self._distinct(rows)
        states, places = self._choices(rows, slot)
        users = rows[states, places]
        worth = self._rewards[users >> ORIGIN_SHIFT, _ages(users)]
        if slot + 1 < self._spec.horizon:
            later = self._settled(self._send(rows[states], places), slot, self._spec.ages - 1)
            worth = worth + later
        firsts = np.flatnonzero(np.diff(states, prepend=-1))
        return np.maximum.reduceat(np.maximum(worth, 0), firsts)[copies]

    def _choices(self, rows: Ints, slot: int) -> tuple[Ints, ...]:
        """Return the state of each choice, and the place of the user that it serves."""
        if self._spec.serve == ANYONE:
            return np.nonzero(np.diff(rows, axis=1, prepend=-1))
        if self._rank is None:
            return np.arange(len(rows)), np.zeros(len(rows), np.int64)
        phases = np.full(len(rows), slot % self._spec.delay.period)
        return np.arange(len(rows)), self._rank(np.column_stack([phases, rows]))

    def _send(self, rows: Ints, places: Ints) -> Ints:
        each, columns = np.arange(len(rows)), np.arange(rows.shape[1])
        rows[each, places] |= 1
        if not self._spec.spread:
            return rows
        passed = columns > places[:, None]
        if self._spec.serve == QUEUE_HEAD:
            origins = rows >> ORIGIN_SHIFT
            passed &= np.logical_and.accumulate(origins == origins[:, :1], axis=1)
        order = np.tile(2 * columns, (len(rows), 1))
        order[each, places] = 2 * (places + passed.sum(axis=1)) + 1
        return np.take_along_axis(rows, order.argsort(axis=1), axis=1)

    def _settled(self, rows: Ints, slot: int, age: int) -> Floats:
        """Return the later slots' total, where feedback up to an age may yet arrive in this one."""
        phase = slot % self._spec.delay.period
        while age >= 0 and self._spec.hazards[phase, age] == 0:
            age -= 1
        if age < 0:
            return self.state_values(self._end_slot(rows, phase), slot + 1)
        rows, copies = self._distinct(rows)
        waiting, places = np.nonzero(rows & 1 << age)
        users, count, silence = (
            rows[waiting, places],
            len(waiting),
            1 - self._spec.hazards[phase, age],
        )
        kept = age << AGE_SHIFT | users & ((1 << age) - 1)
        heard_rows = np.tile(rows[waiting], (2, 1, 1))
        for bit in (ACK, NACK):
            origins = self._rules.ack_origin[users >> ORIGIN_SHIFT] + bit
            heard_rows[bit, np.arange(count), places] = origins << ORIGIN_SHIFT | kept
        rows[waiting, places] &= self._rules.windows[phase, MAY_WAIT] | ~(1 << age)
        silent = np.ones(len(rows), bool)
        silent[waiting] = silence > 0
        found = self._settled(np.vstack([*heard_rows, rows[silent]]), slot, age - 1)
        values, ack, nack = np.zeros(len(rows)), found[:count], found[count : 2 * count]
        values[silent] = found[2 * count :]
        beliefs = self._beliefs[users >> ORIGIN_SHIFT, np.maximum(_ages(users) - age, 0)]
        heard = nack + beliefs * (ack - nack)
        values[waiting] = heard + silence * (values[waiting] - heard)
        return values[copies]

    def _end_slot(self, rows: Ints, phase: int) -> Ints:
        rules, origins = self._rules, rows >> ORIGIN_SHIFT
        flights = (rows & rules.windows[phase, MAY_WAIT]) << 1
        rows = (rows & ~FLIGHT_MASK) + (origins < rules.ageless_from) * (1 << AGE_SHIFT) | flights
        if rules.serve == QUEUE_HEAD:
            ages, far = _ages(rows), 1 << 20
            ranks = np.where(origins == NACK, far - ages, ages - far)
            ranks = np.where(origins >= rules.unheard_from, origins, ranks)
            ranks = np.where(rules.alternating & ages, -ranks, ranks)
            rows = np.take_along_axis(rows, ranks.argsort(axis=1, kind="stable"), axis=1)
        if rules.release == RECYCLE:
            idle = (rows >> ORIGIN_SHIFT == NACK) & (rows & FLIGHT_MASK == 0)
            rows[idle] = rules.unheard_from << ORIGIN_SHIFT
        return rows

    def _distinct(self, rows: Ints) -> tuple[Ints, Ints]:
        """Return the distinct rows, and which of them each row is. Hashes sort much faster."""
        self._words += rows.size
        if self._words > _MOST_WORDS:
            raise _LeftToKernelsError
        if self._spec.serve == ANYONE:
            rows = np.sort(rows, axis=1)
        codes = np.zeros(len(rows), np.int64)
        for words in rows.T:
            codes = (codes ^ codes >> 29 ^ words ^ words >> 32) * _MIXER
        found, copies = np.unique(codes, return_inverse=True)
        distinct = np.empty((len(found), rows.shape[1]), np.int64)
        distinct[copies] = rows
        if (distinct[copies] != rows).any():
            raise _LeftToKernelsError
        return distinct, copies


def _ages(users: Ints) -> Ints:
    return users >> AGE_SHIFT & AGE_MASK


def _ranker(problem: Problem, policy: Policy, spec: GraphSpec) -> Callable[[Ints], Ints]:
    """A ranking that compares beliefs needs its own kernel, though none of the large ones."""
    from ....policies.ranking.building import make_ranking
    from ....policies.ranking.order import SCORE_FAILED
    from ..graph.ranked import ranked_users

    ranking = make_ranking(problem, spec.user_classes, policy)

    def rank(rows: Ints) -> Ints:
        if SCORE_FAILED in (served := ranked_users(ranking, rows)):
            raise _LeftToKernelsError
        return served

    return rank
