"""The greedy policy for p > r and a narrow delay law, without a branch that depends on chance.

The paper's schedule order vector is a linked list: an ACK moves its user to the front, and a NACK
to the back. Feedback is filed when it reaches the longest delay, and so in the order of sending.
What has arrived sooner is read where it lies. The candidates to serve are those early packets,
newest first, and then the front of the list. The first that is no NACK, and that no newer packet
overrules, is served.

`RUNS` runs advance together, so that most steps are vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats, Index, Ints
from ....compile.branchless import pick
from ....compile.jit import inline, kernel
from ....estimation.events import delay_window
from ....model.problem import Problem
from ....simulation.controls import lateness
from ....simulation.laws import delay_table, draw_delay
from ....simulation.tally import EARNED, Tally
from ....station.draws import random_word
from . import WIDEST_WINDOW
from .channels import (
    Channels,
    draw,
    first_order,
    is_tabulated,
    make_channels,
    tabulated_memory,
)
from .sums import CONTROLS, Sums, sums_of, unsort_users, write_run

RUNS = 32

_NEVER = (1 << 32) - 1  # the delay of lost feedback
_NOTHING = 0
_RANK_SHIFT = 24
_NO_RANK = (1 << 32) - 1

Words = NDArray[np.uint32]


class _Lists(NamedTuple):
    """A circle for each run. Node `run` is its top, and its user k is node `run + RUNS * (k + 1)`.

    A packet is twice its user's node, plus its bit.
    """

    after: Words
    before: Words
    filed: Words  # by run, the packet that was filed last
    candidates: Words  # by rank and run
    served: Words  # a candidate's rank above its packet


class _Feedback(NamedTuple):
    shortest: int
    longest: int
    table: Ints
    packets: Words  # by slot, in a ring, and run
    delays: Words


class _Lanes(NamedTuple):
    """By run."""

    word: NDArray[np.uint64]  # of the present slot
    chance: Floats  # likewise
    earned: Floats
    expected: Floats
    late_noise: Floats


def suits(problem: Problem, slots: int) -> bool:
    """Whether the window is narrow, and its packets cannot overrule every user."""
    width = len(delay_window(problem.delay))
    return width <= min(WIDEST_WINDOW, problem.N, slots) and is_tabulated(problem)


class OrderVectorSimulator:
    controls, user_controls = CONTROLS, 0

    def __init__(self, problem: Problem, slots: int) -> None:
        self._order, ages = first_order(problem, slots), delay_window(problem.delay)
        nodes = RUNS * (len(self._order) + 1)
        self._channels = make_channels(problem, self._order, nodes)
        shapes = (nodes, nodes, RUNS, (2 * len(ages) - 1, RUNS), RUNS)
        self._lists = _Lists(*(np.zeros(shape, np.uint32) for shape in shapes))
        rings = np.zeros((2, 1 << ages[-1].bit_length(), RUNS), np.uint32)
        self._feedback = _Feedback(ages[0], ages[-1], delay_table(problem.delay), *rings)

    def run(self, seed: np.uint64, tally: Tally) -> None:
        sums = _Lanes(np.empty(RUNS, np.uint64), *np.empty((4, RUNS)))
        _run(self._channels, self._feedback, self._lists, seed, sums_of(tally), sums)
        unsort_users(tally, self._order)


@inline
def _reset(channels: Channels, feedback: _Feedback, lists: _Lists) -> None:
    nodes = len(lists.after)
    for node in range(nodes):
        lists.after[node], lists.before[node] = node + RUNS, max(node - RUNS, 0)
        channels.drawn[node] = 0
    for user in range(len(channels.first_excess)):
        excess = channels.first_excess[user]
        for run in range(RUNS):
            channels.excess[Index(run + RUNS * (user + 1))] = excess
    for run in range(RUNS):
        lists.after[nodes - RUNS + run], lists.before[run] = run, nodes - RUNS + run
        lists.filed[run] = 2 * (run + RUNS) + 1
        for slot in range(len(feedback.delays)):
            feedback.delays[slot, run] = _NEVER


@inline
def _row(feedback: _Feedback, slot: int) -> Any:
    return Index(slot & (len(feedback.packets) - 1))


@inline
def _file_oldest(feedback: _Feedback, lists: _Lists, slot: int, runs: int) -> None:
    """In place of a lost packet the last one is filed again, which changes nothing."""
    sent = _row(feedback, slot - 1 - feedback.longest)
    for run in range(runs):
        lost = feedback.delays[sent, run] == _NEVER
        lists.filed[run] = pick(lost, lists.filed[run], feedback.packets[sent, run])
    for run in range(runs):
        top, node, ack = np.uint32(run), Index(lists.filed[run] >> 1), lists.filed[run] & 1 == 1
        left, right = lists.before[node], lists.after[node]
        front, back = lists.after[top], lists.before[top]
        new_left = pick(ack, top, pick(back == node, left, back))
        new_right = pick(ack, pick(front == node, right, front), top)
        lists.after[left], lists.before[right] = right, left
        lists.before[node], lists.after[node] = new_left, new_right
        lists.after[new_left] = lists.before[new_right] = node


@inline
def _list_candidates(feedback: _Feedback, lists: _Lists, slot: int, runs: int) -> None:
    early, candidates = feedback.longest - feedback.shortest, lists.candidates
    for rank in range(early):
        age = np.uint32(feedback.shortest + rank)
        sent = _row(feedback, slot - 1 - feedback.shortest - rank)
        for run in range(runs):
            arrived = feedback.delays[sent, run] <= age
            candidates[rank, run] = pick(arrived, feedback.packets[sent, run], np.uint32(_NOTHING))
    for run in range(runs):
        candidates[Index(early), run] = 2 * lists.after[run] + 1
    for rank in range(early, 2 * early):
        for run in range(runs):
            node = Index(candidates[Index(rank), run] >> 1)
            candidates[Index(rank + 1), run] = 2 * lists.after[node] + 1


@inline
def _choose(lists: _Lists, runs: int) -> None:
    """Turn the candidates that are overruled into NACKs, and take the first ACK that is left."""
    candidates, served = lists.candidates, lists.served
    for newer in range(len(candidates) // 2):
        for rank in range(Index(newer + 1), Index(len(candidates))):
            for run in range(runs):
                overruled = np.uint32(candidates[newer, run] ^ candidates[rank, run]) < 2
                candidates[rank, run] &= ~np.uint32(overruled)
    for run in range(runs):
        served[run] = _NO_RANK
    for rank in range(len(candidates)):
        for run in range(runs):
            packet = candidates[rank, run]
            ranked = np.uint32((rank + (~packet & 1) * len(candidates)) << _RANK_SHIFT | packet)
            served[run] = min(served[run], ranked)


@inline
def _serve(
    channels: Channels, feedback: _Feedback, lists: _Lists, sums: _Lanes, slot: int, runs: int
) -> None:
    now, phase = _row(feedback, slot), slot % len(feedback.table)
    for run in range(runs):
        feedback.delays[now, run] = draw_delay(feedback.table, phase, sums.word[run]) & _NEVER
    for run in range(runs):
        node = Index((lists.served[run] & (1 << _RANK_SHIFT) - 1) >> 1)
        kept = tabulated_memory(channels, node, slot)
        bit, sums.chance[run] = draw(channels, node, slot, kept, sums.word[run])
        feedback.packets[now, run] = 2 * np.int64(node) + bit
    for run in range(runs):
        earned = float(np.int32(feedback.packets[now, run] & 1))
        sums.earned[run] += earned
        sums.expected[run] += sums.chance[run]
        sums.late_noise[run] += (earned - sums.chance[run]) * lateness(feedback.delays[now, run])


@inline
def _add_users(feedback: _Feedback, by_user: Floats, slot: int) -> None:
    now = _row(feedback, slot)
    for run in range(len(by_user)):
        packet = feedback.packets[now, run]
        by_user[run, packet // (2 * RUNS) - 1, EARNED] += packet & 1


@kernel
def _run(
    channels: Channels, feedback: _Feedback, lists: _Lists, seed: Any, tally: Sums, sums: _Lanes
) -> None:
    """Slots draw the same words as in `greedy_queue.py`."""
    for first in range(0, len(tally.runs), RUNS):
        runs = min(RUNS, len(tally.runs) - first)
        _reset(channels, feedback, lists)
        for slot in range(tally.slots):
            _file_oldest(feedback, lists, slot, runs)
            _list_candidates(feedback, lists, slot, runs)
            _choose(lists, runs)
            if slot == 0 or slot == tally.warm_up:
                for run in range(RUNS):
                    sums.earned[run] = sums.expected[run] = sums.late_noise[run] = 0
            for run in range(runs):
                sums.word[run] = random_word(seed, 1 + (first + run) * tally.slots + slot)
            _serve(channels, feedback, lists, sums, slot, runs)
            if len(tally.users) and slot >= tally.warm_up:
                _add_users(feedback, tally.users[first : first + runs], slot)
        for run in range(runs):
            write_run(
                tally, first + run, sums.earned[run], sums.expected[run], sums.late_noise[run]
            )
