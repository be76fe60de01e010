"""One step of backward induction, on arrays with an axis for each tracked user's belief.

Values are multiplied by the likelihood of the window's bits before they are combined, and divided
by it afterwards. In between, an arrival is a plain sum over its bit, and the rest of a step acts on
one axis at a time.

`back_up_beliefs` takes the points of the grid for true beliefs, and finds the best moves.
`back_up_controller` takes them for the memory of a controller that makes those moves, and finds
what it earns in each hidden state of the channels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats, Index, Ints
from ....compile.jit import inline, kernel
from .grids import STEP
from .windows import ACK, MISSING, NACK, NOBODY, Windows

Choices = NDArray[np.int8]
_SUMMED, _RENAMED, _OBSERVED = range(3)  # rows of a backup's scratch


class Beliefs(NamedTuple):
    """The tables of the tracked users' beliefs."""

    user: Ints  # by place and axis: the row in the next four
    low: Ints
    share: Floats
    chance: Floats
    steady_point: Ints
    inner: Ints  # by axis: the distance between neighbouring points
    renamed: NDArray[np.uint32]  # by renaming: where each entry lies after it
    likelihood: Floats
    likelihood_row: Ints  # by window
    reward: Floats  # by move and point


class Hidden(NamedTuple):
    """The tables of the hidden states: a bit for each listed user, below a count of other ONs."""

    rise: Floats  # by place and bit: the chance of being ON next, from OFF and from ON
    recount: Floats  # the transition matrix of the count
    renamed: NDArray[np.uint32]
    likelihood: Floats  # by window
    reward: Floats  # by move
    success: Floats  # by move: that of the leaving slot's packet, by renamed state
    swapped: NDArray[np.uint32]  # by axis: the two states that a swap can lead to
    swap_share: Floats  # the chance of the second


@inline
def _advance(beliefs: Beliefs, user: int, inner: int, source: Floats, target: Floats) -> None:
    """Take the mean, along one axis, over the lottery that a step without feedback leads to."""
    low, share = beliefs.low[user, STEP], beliefs.share[user, STEP]
    for block in range(0, len(source), len(low) * inner):
        if inner == 1:
            for point in range(len(low)):
                below = source[Index(block + low[point])]
                above = source[Index(block + low[point] + 1)]
                target[Index(block + point)] = below * (1 - share[point]) + above * share[point]
            continue
        for point in range(len(low)):
            old, new, up = block + low[point] * inner, block + point * inner, share[point]
            for i in range(inner):
                below, above = source[Index(old + i)], source[Index(old + inner + i)]
                target[Index(new + i)] = below * (1 - up) + above * up


@inline
def _land(
    windows: Windows,
    beliefs: Beliefs,
    landing: int,
    width: int,
    values: Floats,
    likelihood: Floats,
    target: Floats,
    spare: Floats,
) -> None:
    """Weigh a window's values by the likelihood, and advance the beliefs if the landing does."""
    axes = len(beliefs.inner) if landing < windows.full else 0
    source, target = (spare, target) if axes % 2 else (target, spare)
    for block in range(0, len(values), len(likelihood)):
        for i in range(len(likelihood)):
            source[Index(block + i)] = values[Index(block + i)] * likelihood[i]
    for axis in range(axes):
        user = beliefs.user[windows.place[landing], axis]
        _advance(beliefs, user, beliefs.inner[axis] * width, source, target)
        source, target = target, source


@inline
def _observe(
    beliefs: Beliefs, user: int, inner: int, odds: Floats, source: Floats, target: Floats
) -> None:
    """Take the mean, along its owner's axis, over the bit of the slot that leaves the window."""
    low, share, chance = beliefs.low[user], beliefs.share[user], beliefs.chance[user]
    missing = odds[MISSING]
    for block in range(0, len(source), low.shape[1] * inner):
        for point in range(low.shape[1]):
            nack, ack = odds[NACK] * chance[NACK, point], odds[ACK] * chance[ACK, point]
            nack_up, ack_up = nack * share[NACK, point], ack * share[ACK, point]
            nack, ack = nack * (1 - share[NACK, point]), ack * (1 - share[ACK, point])
            here = block + point * inner
            fall, rise = block + low[NACK, point] * inner, block + low[ACK, point] * inner
            for i in range(inner):
                target[Index(here + i)] = (
                    missing * source[Index(here + i)]
                    + (nack * source[Index(fall + i)] + nack_up * source[Index(fall + inner + i)])
                    + (ack * source[Index(rise + i)] + ack_up * source[Index(rise + inner + i)])
                )


@inline
def _sum_outcomes(windows: Windows, move: int, landed: Floats, total: Floats) -> None:
    for i in range(len(total)):
        total[i] = 0.0
    for outcome in range(windows.outcomes.first[move], windows.outcomes.first[move + 1]):
        chance, later = windows.outcomes.chance[outcome], landed[windows.outcomes.landing[outcome]]
        for i in range(len(total)):
            total[i] += chance * later[i]


@inline
def _choose(
    reward: Floats,
    inner: int,
    newcomer: int,
    likelihood: Floats,
    later: Floats,
    choice: np.int8,
    best: Floats,
    chosen: Choices,
) -> None:
    """Take a move where it is the best so far. A newcomer starts at a point of its own."""
    for block in range(0, len(best), len(reward) * inner):
        if inner == 1 and newcomer == NOBODY:
            for point in range(len(reward)):
                i = Index(block + point)
                worth = reward[point] * likelihood[i] + later[i]
                chosen[i], best[i] = choice if worth > best[i] else chosen[i], max(worth, best[i])
            continue
        for point in range(len(reward)):
            here, now = block + point * inner, reward[point]
            there = here if newcomer == NOBODY else block + newcomer * inner
            for offset in range(inner):
                i = Index(here + offset)
                worth = now * likelihood[i] + later[Index(there + offset)]
                chosen[i], best[i] = choice if worth > best[i] else chosen[i], max(worth, best[i])


@kernel
def back_up_beliefs(
    windows: Windows,
    beliefs: Beliefs,
    values: Floats,
    fresh: Floats,
    choices: Choices,
    landed: Floats,
    scratch: Floats,
) -> None:
    """Fill the rows of `fresh` and `choices`, by way of those of `landed`."""
    size = values.shape[1]
    for landing in range(len(landed)):
        window = windows.landing_window[landing]
        likelihood = beliefs.likelihood[beliefs.likelihood_row[window]]
        _land(windows, beliefs, landing, 1, values[window], likelihood, landed[landing], scratch[0])
    for window in range(len(fresh)):
        best, chosen, first = fresh[window], choices[window], windows.moves.first[window]
        likelihood = beliefs.likelihood[beliefs.likelihood_row[window]]
        for i in range(size):
            best[i] = -math.inf
        for move in range(first, windows.moves.first[window + 1]):
            later = landed[windows.outcomes.landing[windows.outcomes.first[move]]]
            if windows.outcomes.first[move + 1] > windows.outcomes.first[move] + 1:
                _sum_outcomes(windows, move, landed, scratch[_SUMMED])
                later = scratch[_SUMMED]
            if windows.moves.renaming[move]:
                index, renamed = beliefs.renamed[windows.moves.renaming[move]], scratch[_RENAMED]
                for i in range(size):
                    renamed[i] = later[index[i]]
                later = renamed
            users, axis = (
                beliefs.user[windows.moves.next_place[move]],
                windows.moves.leaving_axis[move],
            )
            if axis != NOBODY:
                odds = windows.moves.leaving_odds[move]
                _observe(beliefs, users[axis], beliefs.inner[axis], odds, later, scratch[_OBSERVED])
                later = scratch[_OBSERVED]
            axis = windows.moves.axis[move]
            newcomer = beliefs.steady_point[users[axis]] if windows.moves.swaps[move] else NOBODY
            reward, inner = beliefs.reward[move], beliefs.inner[axis]
            _choose(reward, inner, newcomer, likelihood, later, np.int8(move - first), best, chosen)
        for i in range(size):
            best[i] = best[i] / likelihood[i] if likelihood[i] > 0 else math.nan


@inline
def _advance_channels(hidden: Hidden, place: int, values: Floats, spare: Floats) -> None:
    """Take the mean over the next hidden state, one channel at a time."""
    bits, counts = hidden.rise.shape[1], len(hidden.recount)
    for bit in range(bits):
        recovers, stays, apart = hidden.rise[place, bit, 0], hidden.rise[place, bit, 1], 1 << bit
        for pair in range(len(values) // 2):
            i = pair + (pair & -apart)
            off, on = values[Index(i)], values[Index(i + apart)]
            values[Index(i)] = off * (1 - recovers) + on * recovers
            values[Index(i + apart)] = off * (1 - stays) + on * stays
    for block in range(0, len(values) if counts > 1 else 0, counts << bits):
        for low in range(block, block + (1 << bits)):
            for count in range(counts):
                spare[count] = 0.0
            for later in range(counts):
                value, column = values[low + (later << bits)], hidden.recount[later]
                for count in range(counts):
                    spare[count] += column[count] * value
            for count in range(counts):
                values[low + (count << bits)] = spare[count]


@kernel
def back_up_controller(
    windows: Windows,
    beliefs: Beliefs,
    hidden: Hidden,
    values: Floats,
    fresh: Floats,
    choices: Choices,
    landed: Floats,
    scratch: Floats,
) -> None:
    """Fill the rows of `fresh` for given choices. The hidden state is the innermost axis."""
    width, points = hidden.likelihood.shape[1], beliefs.low.shape[2]
    for landing in range(len(landed)):
        window, target = windows.landing_window[landing], landed[landing]
        likelihood = hidden.likelihood[window]
        _land(windows, beliefs, landing, width, values[window], likelihood, target, scratch[0])
        if landing < windows.full:
            _advance_channels(hidden, windows.place[window], target, scratch[0])
    total, worth = scratch[0], scratch[1]
    for window in range(len(fresh)):
        likelihood, target = hidden.likelihood[window], fresh[window]
        for memory in range(choices.shape[1]):
            move = windows.moves.first[window] + choices[window, memory]
            users, axis = beliefs.user[windows.moves.next_place[move]], windows.moves.axis[move]
            after = memory
            if windows.moves.swaps[move]:
                point = _point(beliefs, axis, memory, points)
                after += (beliefs.steady_point[users[axis]] - point) * beliefs.inner[axis]
            leaving, renaming = (
                max(windows.moves.leaving_axis[move], 0),
                windows.moves.renaming[move],
            )
            user, inner = users[leaving], beliefs.inner[leaving]
            point, odds = _point(beliefs, leaving, after, points), windows.moves.leaving_odds[move]
            success, index = hidden.success[move], beliefs.renamed[renaming]
            fall = after + (beliefs.low[user, NACK, point] - point) * inner
            rise = after + (beliefs.low[user, ACK, point] - point) * inner
            fall_up, rise_up = beliefs.share[user, NACK, point], beliefs.share[user, ACK, point]
            for state in range(width):
                total[state] = 0.0
            for outcome in range(windows.outcomes.first[move], windows.outcomes.first[move + 1]):
                later, chance = (
                    landed[windows.outcomes.landing[outcome]],
                    windows.outcomes.chance[outcome],
                )
                missing, nack, ack = chance * odds[MISSING], chance * odds[NACK], chance * odds[ACK]
                same = index[after] * width
                fall_a, fall_b = index[fall] * width, index[fall + inner] * width
                rise_a, rise_b = index[rise] * width, index[rise + inner] * width
                for state in range(width):
                    lower = later[Index(fall_a + state)] * (1 - fall_up)
                    lower += later[Index(fall_b + state)] * fall_up
                    higher = later[Index(rise_a + state)] * (1 - rise_up)
                    higher += later[Index(rise_b + state)] * rise_up
                    total[state] += (
                        missing * later[Index(same + state)]
                        + nack * (1 - success[state]) * lower
                        + ack * success[state] * higher
                    )
            for state in range(width):
                earned = hidden.reward[move, state] + total[hidden.renamed[renaming, state]]
                possible = likelihood[state] > 0
                target[Index(memory * width + state)] = (
                    earned / likelihood[state] if possible else math.nan
                )
            if windows.moves.swaps[move]:
                _swap(hidden, axis, target[memory * width :], worth)


@inline
def _point(beliefs: Beliefs, axis: int, memory: int, points: int) -> int:
    """Return the point of one axis. Division is quickest on 32 bits."""
    blocks = np.uint32(np.uint32(memory) // np.uint32(beliefs.inner[axis]))
    return int(np.int64(blocks % np.uint32(points)))


@inline
def _swap(hidden: Hidden, axis: int, values: Floats, spare: Floats) -> None:
    """Turn values by the hidden state after a swap into values by the state before it."""
    swapped, share = hidden.swapped[axis], hidden.swap_share
    for state in range(len(share)):
        spare[state] = values[state]
    for state in range(len(share)):
        first, second = spare[swapped[0, state]], spare[swapped[1, state]]
        values[state] = first * (1 - share[state]) + second * share[state]
