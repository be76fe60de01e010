"""The optimum's decisions on noisy channels, where a state is more than the newest bits.

Over a finite horizon, every history is listed, and the decisions are exact. In the long run they
are those of the model that `noisy_bounded` solves, at the point of its grid of beliefs that is
nearest to the station's.
"""

import bisect
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arms.cuts import later
from ...arrays import Floats
from ...model.problem import Problem
from ...solvers.request import Settings
from ...solvers.two_state.noisy_bounded.designs import Users
from ...solvers.two_state.noisy_bounded.iteration import Goal, long_run
from ...solvers.two_state.noisy_bounded.models import BeliefModel
from ...solvers.two_state.noisy_bounded.windows import (
    ACK,
    MISSING,
    NACK,
    Layout,
    explore,
    window_entries,
)
from ...solvers.two_state.noisy_exact.histories import Patterns, feedback_patterns
from ..records import Arrays, Records
from .solutions import too_large

_IMPOSSIBLE = -1
_BY_BIT = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])  # a NACK, an ACK, or missing
_GRID_POINTS = (5, 9, 17, 33, 65, 129)
_MOST_OUTCOMES = 30_000  # of all windows
_LONGEST_WINDOW = 12
_MOST_DROPPED = 0.05  # of the feedback that would arrive


def history_table(problem: Problem, horizon: int, settings: Settings) -> Arrays:
    """Return the best user by slot, schedule and pattern of feedback, in one flat array.

    Values are multiplied by the likelihood of the pattern's bits, as in `noisy_exact/optimum.py`.
    Their arrays have an axis over schedules, and then one for each slot that can be heard of.
    """
    patterns, N = feedback_patterns(problem.delay, horizon), problem.N
    if patterns is None:
        raise too_large(problem, horizon, settings.max_states)
    depths = np.minimum(np.arange(horizon), patterns.hazard.shape[1])
    sizes = float(N) ** depths * np.maximum(patterns.counts, 2.0**depths)
    if N * sizes.sum() > 2 * settings.max_states:
        raise too_large(problem, horizon, settings.max_states)
    channels = problem.channels.each(lambda x: np.broadcast_to(x[0], N))
    filtered = _filter_all(problem, int(depths[-1]))
    decisions: list[NDArray[Any]] = []
    value = np.zeros(1)
    for slot, depth in reversed(list(enumerate(depths.tolist()))):
        likelihood, beliefs = filtered[depth]
        chances = channels.success(channels.advance(beliefs, slot - depth)) * problem.user_weights
        gaps = [_statuses(patterns, slot, sent) @ _BY_BIT for sent in range(depth)]
        worth = _mix(np.moveaxis(likelihood[..., None] * chances, -1, 0), gaps)
        if slot + 1 < horizon:
            sent = range(depths[slot + 1])
            expected = _mix(value[None], [_arrivals(patterns, slot, each) for each in sent])
            by_user = expected.reshape(N**depth, -1, math.prod(worth.shape[2:])).swapaxes(0, 1)
            worth = worth + by_user.reshape(-1, *worth.shape[1:])
        value = worth.max(axis=0)
        best = np.argmax(worth >= value * (1 - 1e-12), axis=0)
        decisions.append(np.where(value > 0, best, _IMPOSSIBLE).astype(np.int32).ravel())
    return {
        "users": np.concatenate(decisions[::-1]),
        "firsts": np.cumsum([0, *map(len, decisions[::-1])]),
        "heard": patterns.heard,
        "missing": patterns.missing,
        "shortfall": np.array(0.0),
    }


def _statuses(patterns: Patterns, slot: int, sent: int) -> Floats:
    """Return the rows of the identity that stand for what a slot's feedback can be at present."""
    heard, missing = patterns.heard[slot, sent], patterns.missing[slot, sent]
    rows: Floats = np.eye(3)[[heard, heard, missing]]
    return rows


def _arrivals(patterns: Patterns, slot: int, sent: int) -> Floats:
    hazard = patterns.hazard[slot, sent]
    step = np.array([[1, 0, 0], [0, 1, 0], [hazard, hazard, 1 - hazard]])
    mix: Floats = _statuses(patterns, slot, sent) @ step @ _statuses(patterns, slot + 1, sent).T
    return mix


def _mix(values: Floats, matrices: list[Floats]) -> Floats:
    """Apply a matrix along each axis but the first two. Each in turn comes out last."""
    values = values.reshape(*values.shape[:2], *(matrix.shape[1] for matrix in matrices))
    for matrix in matrices:
        values = np.tensordot(values, matrix, (2, 1))
    return values


def _filter_all(problem: Problem, slots: int) -> list[tuple[Floats, Floats]]:
    """Return, after each number of slots, the likelihood by schedule and bits, and the beliefs."""
    N, channels = problem.N, problem.channels.each(lambda x: np.broadcast_to(x[0], problem.N))
    start = channels.steady if problem.start is None else np.array(problem.start)
    found = [(np.ones((1, 1)), start[None, None])]
    acks, served = np.array([False, True])[:, None], np.eye(N, dtype=bool)[:, None, None, :]
    for _ in range(slots):
        likelihood, beliefs = found[-1]
        before = beliefs[:, :, None, :]  # by schedule, bits, the new bit and user
        chances = np.where(acks, channels.success(before), 1 - channels.success(before))
        likelihood = np.moveaxis(likelihood[..., None, None] * chances, -1, 1)
        after = np.where(served, channels.observe(before, acks)[:, None], before[:, None])
        shape = (len(likelihood) * N, -1)
        found.append((likelihood.reshape(shape), channels.advance(after).reshape(*shape, N)))
    return found


class ByHistory:
    """Follows a `history_table`."""

    def __init__(self, table: Arrays) -> None:
        self._table = table

    def pick(self, records: Records) -> int | None:
        table, schedule, pattern, count = self._table, 0, 0, 1
        can_be = table["heard"][records.slot].tolist(), table["missing"][records.slot].tolist()
        for sent, heard, missing in zip(range(records.slot), *can_be, strict=False):
            user, ack = records.packet(sent)
            if ack is None and not missing:
                return None
            status = 2 * heard if ack is None or not heard else int(ack)
            schedule, pattern = (
                schedule * records.link.N + user,
                pattern * (2 * heard + missing) + status,
            )
            count *= 2 * heard + missing
        user = int(table["users"][table["firsts"][records.slot] + schedule * count + pattern])
        return None if user == _IMPOSSIBLE else user


def grid_table(problem: Problem, settings: Settings) -> Arrays:
    """Solve ever finer grids, until the throughput settles. `shortfall` is an estimate."""
    channels = problem.channels.each(lambda x: np.broadcast_to(x[0], problem.N))
    top, law = float(problem.user_weights.max()), problem.delay
    users, layout = Users(channels, problem.user_weights / top, channels.steady), None
    for size in range(min(law.reach, _LONGEST_WINDOW + 1)):
        trial = Layout(later(law, size), problem.N, problem.alike)
        count, forks = trial.rough_counts
        room = math.log(settings.max_states / 3 / count) / math.log(_GRID_POINTS[1])
        if count * forks * problem.N > _MOST_OUTCOMES or room < problem.N:
            break
        layout = trial
    dropped = 1.0 if layout is None else float(law.pending(layout.timing.window + 1)[:, -1].max())
    if layout is None or dropped > _MOST_DROPPED:
        raise too_large(problem, math.inf, settings.max_states)
    windows, tolerance = explore(layout), settings.tolerance / top
    run = max(round(1.2 * float(problem.memory_slots[0]) ** 0.25), 2)
    model, gain, change = None, math.inf, math.inf
    for points in _GRID_POINTS:
        states = len(windows.place) * points**problem.N
        if change <= tolerance or (points > _GRID_POINTS[1] and states > settings.max_states / 3):
            break
        coarse, model = model, BeliefModel(users, layout, windows, points)
        if coarse is not None:
            model.values = model.refine(coarse.grids.beliefs, coarse.values)
        backups = min(max(20 * settings.max_states // states, 20), 20_000)
        least, most, _ = long_run(model, Goal(tolerance / 8, backups), run)
        # The error falls as 1 / points^2, so a third of the last change is left.
        gain, change = most, max(abs(gain - most) / 3, most - least)
    assert model is not None
    keys = [[phase, *np.ravel(entries)] for phase, entries in window_entries(layout)]
    return {
        "windows": np.array(keys, np.int64),
        "axes": model.choices,
        "grids": model.grids.beliefs,
        "hazards": np.array(layout.timing.hazards),
        "alike": np.array(layout.alike),
        "shortfall": np.array(
            top * (change + dropped * abs(channels.memory).max() ** layout.timing.window / 4)
        ),
    }


class ByGrid:
    """Follows a `grid_table`. A window is the last few packets, and what has been heard of them."""

    def __init__(self, table: Arrays) -> None:
        self._axes, self._alike = table["axes"], bool(table["alike"])
        self._windows = {tuple(key): number for number, key in enumerate(table["windows"].tolist())}
        self._edges = ((table["grids"][:, 1:] + table["grids"][:, :-1]) / 2).tolist()
        self._may_be_heard = (np.cumsum(table["hazards"], axis=1) > 0).tolist()

    def pick(self, records: Records) -> int | None:
        slot, phases, size = records.slot, len(self._may_be_heard), len(self._may_be_heard[0]) - 1
        if slot < size:  # the model's window is always full, and its first slots do not count
            return int(records.chances().argmax())
        packets = [records.packet(sent) for sent in range(slot - size, slot)]
        # Of interchangeable users, those in the window come first.
        first = (user for user, _ in packets if self._alike)
        users, key = list(dict.fromkeys([*first, *range(records.link.N)])), [slot % phases]
        for age, (user, ack) in zip(range(size, 0, -1), packets, strict=True):
            heard = ack is not None and self._may_be_heard[(slot - age) % phases][age - 1]
            key += users.index(user), (ACK if ack else NACK) if heard else MISSING
        if (window := self._windows.get(tuple(key))) is None:
            return None
        point = 0
        for user in users:
            edges = self._edges[0 if self._alike else user]
            belief = records.belief_before(user, slot - size)
            point = point * (len(edges) + 1) + bisect.bisect(edges, belief)
        return users[int(self._axes[window, point])]
