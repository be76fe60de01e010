"""The greedy policies on identical channels, at a cost a slot that does not grow with N.

The paper's queue is: ACKed users, newest first; unheard users, by their start; NACKed users, oldest
first. With p < r an ACK counts as a NACK at odd ages, and the other way round. So the bits of odd
slots are filed inverted, and in odd slots the queue is read backward.

While the newest feedback at hand is an ACK, its user heads the queue and nothing else is looked at.
Otherwise feedback is filed, in the order in which it was sent, into a linked list; what has arrived
ahead of older feedback is read where it lies.
"""

from typing import Any, NamedTuple

import numpy as np

from ....arrays import Index, Ints
from ....compile.jit import inline, kernel
from ....model.problem import Problem
from ....simulation.controls import lateness
from ....simulation.laws import LOST, delay_table, draw_delay
from ....simulation.tally import EARNED, Tally
from ....station.draws import random_word
from ....station.sizes import ring_size
from .channels import Channels, any_memory, draw, first_order, make_channels, surprise
from .sums import CONTROLS, Sums, sums_of, unsort_users, write_run

# A packet is its slot, above its user, above its bit, so the newest packet is the largest.
_SLOT_SHIFT = 18
_USER_MASK = (1 << _SLOT_SHIFT - 1) - 1


class _Feedback(NamedTuple):
    """Rings over the slots."""

    delays: Ints
    packets: Ints
    due: Ints  # the first slot that can use a packet's feedback, or LOST
    newest_due: Ints  # the newest packet that is due in a slot; the last entry takes lost ones


class _Queue(NamedTuple):
    """Heard users, in a circle: the top, ACKs, the middle, NACKs. Unheard users, in a line."""

    spread: bool
    after: Ints
    before: Ints
    overruled: Ints  # the last slot in which unfiled feedback spoke of a user
    next_unheard: Ints  # the line starts at the top
    tie_group: Ints  # the highest user with the same start
    last_tied: Ints  # of each tie group, in the line


class QueueSimulator:
    controls, user_controls = CONTROLS, 0

    def __init__(self, problem: Problem, spread: bool, slots: int) -> None:
        self._order = first_order(problem, slots)
        users, ring = len(self._order), ring_size(problem.delay.reach)
        self._channels = make_channels(problem, self._order, users)
        rings = np.zeros((3, ring + 1), dtype=np.int64)
        self._feedback = _Feedback(delay_table(problem.delay), *rings)
        after, before, overruled, next_unheard, last_tied = np.zeros((5, users + 2), dtype=np.int64)
        rank = -self._channels.first_excess
        group = np.searchsorted(rank, rank, side="right") - 1
        self._queue = _Queue(spread, after, before, overruled, next_unheard, group, last_tied)

    def run(self, seed: np.uint64, tally: Tally) -> None:
        self._feedback.newest_due[:] = self._queue.overruled[:] = 0
        _run(self._channels, self._feedback, self._queue, seed, sums_of(tally))
        unsort_users(tally, self._order)


@inline
def _reset(channels: Channels, queue: _Queue, slot: int) -> None:
    top = len(queue.tie_group)
    for user in range(top):
        channels.excess[user], channels.drawn[user] = channels.first_excess[user], slot
        queue.after[user] = queue.before[user] = queue.last_tied[user] = user
        queue.next_unheard[user] = user + 1
    queue.after[top] = queue.before[top] = top + 1
    queue.after[top + 1] = queue.before[top + 1] = top
    queue.next_unheard[top] = 0


@inline
def _file(queue: _Queue, packet: int) -> None:
    """Move a packet's user to the head of the ACKs, or to the tail of the NACKs."""
    user, top = packet >> 1 & _USER_MASK, len(queue.tie_group)
    left, right = queue.before[Index(user)], queue.after[Index(user)]
    queue.after[Index(left)], queue.before[Index(right)] = right, left
    tail = queue.before[Index(top)]
    left = top if packet & 1 else tail
    right = queue.after[Index(left)]
    queue.before[Index(user)], queue.after[Index(user)] = left, right
    queue.after[Index(left)] = queue.before[Index(right)] = user


@inline
def _first_unheard(queue: _Queue, slot: int) -> int:
    """Return the first unheard user, or the top if all are heard."""
    top = len(queue.tie_group)
    user = queue.next_unheard[top]
    while user != top and (queue.after[user] != user or queue.overruled[user] == slot):
        user = queue.next_unheard[top] = queue.next_unheard[user]
    if queue.spread and user != top:
        last = queue.last_tied[queue.tie_group[user]]
        if last != user:
            queue.next_unheard[top] = queue.next_unheard[user]
            queue.next_unheard[user], queue.next_unheard[last] = queue.next_unheard[last], user
            queue.last_tied[queue.tie_group[user]] = user
    return int(user)


@inline
def _head(feedback: _Feedback, queue: _Queue, slot: int, filed: int, newest: int, odd: int) -> int:
    """Return the head of the queue, given that feedback is filed up to the slot `filed`."""
    mask, top, oldest_nack = len(feedback.due) - 2, len(queue.tie_group), 0
    for sent in range(newest >> _SLOT_SHIFT, filed, -1):
        packet = feedback.packets[Index(sent & mask)]
        user = packet >> 1 & _USER_MASK
        if LOST < feedback.due[Index(sent & mask)] <= slot and queue.overruled[Index(user)] != slot:
            if packet & 1 != odd:
                return int(user)
            queue.overruled[Index(user)], oldest_nack = slot, user
    onward = queue.before if odd else queue.after
    user = onward[Index(top)]
    while user != top:
        if user == top + 1:
            unheard = _first_unheard(queue, slot)
            if unheard != top:
                return unheard
        elif queue.overruled[Index(user)] != slot:
            return int(user)
        user = onward[Index(user)]
    return oldest_nack


@kernel
def _run(channels: Channels, feedback: _Feedback, queue: _Queue, seed: Any, tally: Sums) -> None:
    mask, period, alternating = len(feedback.due) - 2, len(feedback.delays), channels.memory < 0
    for run in range(len(tally.runs)):
        # Slots go on counting from run to run, which outdates all that the rings hold.
        first = 1 + run * tally.slots
        _reset(channels, queue, first)
        newest, filed, phase = (first << _SLOT_SHIFT) - 2, first, 0
        earned, expected, late_noise = 0, 0.0, 0.0
        for slot in range(first, first + tally.slots):
            newest = max(newest, feedback.newest_due[Index(slot & mask)])
            user, odd = newest >> 1 & _USER_MASK, slot & alternating
            if newest & 1 == odd or newest >> _SLOT_SHIFT < first or slot - filed >= mask:
                while filed < slot and feedback.due[Index(filed & mask)] <= slot:
                    if feedback.due[Index(filed & mask)] != LOST:
                        _file(queue, feedback.packets[Index(filed & mask)])
                    filed += 1
                user = _head(feedback, queue, slot, filed, newest, odd)

            word, kept = random_word(seed, slot), any_memory(channels, Index(user), slot)
            bit, chance = draw(channels, Index(user), slot, kept, word)

            packet = slot << _SLOT_SHIFT | user << 1 | bit ^ odd
            delay = draw_delay(feedback.delays, phase, word)
            due = LOST if delay == LOST else slot + delay + 1
            feedback.packets[Index(slot & mask)], feedback.due[Index(slot & mask)] = packet, due
            feedback.newest_due[Index(mask + 1 if delay == LOST else due & mask)] = packet
            phase = phase + 1 if phase + 1 < period else 0

            if slot - first >= tally.warm_up:
                earned += bit
                expected += chance
                late_noise += lateness(delay) * surprise(channels, bit, chance)
                if len(tally.users):
                    tally.users[run, user, EARNED] += bit
        write_run(tally, run, earned, expected, late_noise)
