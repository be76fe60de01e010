"""The optimum, by backward induction over the tree of schedules.

Each node of the tree holds an array over all patterns, with one axis for each past slot and the
newest outermost. An entry is the value times the likelihood of the pattern's bits. That takes the
beliefs out of the transitions: if feedback arrives with hazard h, then

    missing = h (ack + nack) + (1 - h) still missing.

The likelihood of a pattern in which a bit is missing is the same sum with h = 1. The tree is walked
depth first, so only one node of each depth is in memory, and it stays in the cache.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....compile.jit import inline, kernel
from ....model.channels.on_off import bayes
from ....model.delay import DelayLaw
from ....model.problem import Problem
from .histories import feedback_patterns, reachable_users

_STEADY, _MEMORY, _EXCESS, _OFF, _CONTRAST, _WEIGHT = range(6)
_bayes = inline(bayes)


class _Folds(NamedTuple):
    """For each slot, the sums along single axes that turn one array into another."""

    first: Ints  # by slot
    shapes: Ints  # entries outside the axis, inside it, along it before and along it after
    hazards: Floats


class _Graph(NamedTuple):
    telling: int  # the slots whose feedback can come in time
    sizes: Ints  # the patterns of each slot
    arrivals: _Folds  # from the patterns of the next slot to those of this one
    gaps: _Folds  # from all the bits sent so far to the patterns of this slot


class _Path(NamedTuple):
    """The nodes from the root to the present one. Arrays over bits start at 2^depth."""

    twins: Ints
    uses: Ints  # by user
    served: Ints  # by depth
    likelihood: Floats
    excess: Floats  # by user: the belief, less the steady state
    best: Floats  # by depth
    spare: Floats
    scratch: Floats


def optimal_totals(problem: Problem, classes: tuple[int, ...], horizon: int) -> Floats:
    """Return the best expected total at each point."""
    graph = _graph(problem.delay, horizon)
    users, twins = reachable_users(classes, graph.telling + 1)
    channels = problem.channels.at((slice(None), users if problem.p.shape[1] > 1 else [0]))
    steady = channels.steady
    excess = 0.0 if problem.start is None else np.array(problem.start)[users] - steady
    columns = (steady, channels.memory, excess, channels.success_off, channels.contrast)
    traits = np.stack(np.broadcast_arrays(*columns, problem.user_weights[users]), axis=-1)
    bits = 2 << graph.telling
    shapes = np.vstack([graph.arrivals.shapes, graph.gaps.shapes])
    room = max(bits, 3 * int((shapes[:, 0] * shapes[:, 1]).max(initial=0)))
    path = _Path(
        twins,
        np.zeros(len(users), dtype=np.int64),
        np.zeros(graph.telling + 1, dtype=np.int64),
        np.empty(bits),
        np.empty((len(users), bits)),
        np.empty((graph.telling + 1, room)),
        np.empty(room),
        np.empty((2, room)),
    )
    totals = np.empty(problem.points)
    _solve(graph, np.ascontiguousarray(traits), path, totals)
    return totals


@functools.lru_cache(maxsize=64)
def _graph(law: DelayLaw, horizon: int) -> _Graph:
    patterns = feedback_patterns(law, horizon)
    assert patterns is not None
    telling = patterns.hazard.shape[1]
    lengths = 2 * patterns.heard + patterns.missing
    bits = 1 + (np.arange(telling) < np.arange(horizon)[:, None])
    arrivals = _folds(np.roll(lengths, -1, axis=0), lengths, patterns.hazard * patterns.missing)
    gaps = _folds(bits, lengths, 1.0 * (bits == 2) * patterns.missing)
    return _Graph(telling, lengths.prod(axis=1), arrivals, gaps)


def _folds(before: Ints, after: Ints, hazards: Floats) -> _Folds:
    slots, axes = np.nonzero(hazards)
    shapes = [
        (before[t, axis + 1 :].prod(), after[t, :axis].prod(), before[t, axis], after[t, axis])
        for t, axis in zip(slots, axes, strict=True)
    ]
    first = np.searchsorted(slots, np.arange(len(hazards) + 1))
    return _Folds(first, np.array(shapes, dtype=np.int64).reshape(-1, 4), hazards[slots, axes])


@inline
def _fold(folds: _Folds, slot: int, source: Floats, spare: Floats) -> tuple[Floats, Floats]:
    """Apply a slot's sums. Returns the array that holds the result, and the other one."""
    for fold in range(folds.first[slot], folds.first[slot + 1]):
        outer, inner, before, after = folds.shapes[fold]
        hazard = folds.hazards[fold]
        for block in range(outer):
            old, new = source[block * before * inner :], spare[block * after * inner :]
            for i in range((after - 1) * inner):
                new[i] = old[i]
            ack, waiting = old[inner:], old[(before - 1) * inner :]
            missing = new[(after - 1) * inner :]
            for i in range(inner):
                missing[i] = hazard * (old[i] + ack[i]) + (1 - hazard) * waiting[i]
        source, spare = spare, source
    return source, spare


@inline
def _is_new_choice(path: _Path, user: int) -> bool:
    """Of the users of a class that were never served, the first stands for all."""
    return bool(path.twins[user] < 0 or path.uses[path.twins[user]] > 0)


@inline
def _weigh(
    graph: _Graph, users: Floats, path: _Path, slot: int, user: int, later: Floats, best: Floats
) -> None:
    """Raise `best` to what serving a user earns now, plus `later`."""
    depth, traits = min(slot, graph.telling), users[user]
    likelihood, excess = path.likelihood[1 << depth :], path.excess[user, 1 << depth :]
    base = traits[_WEIGHT] * (traits[_OFF] + traits[_CONTRAST] * traits[_STEADY])
    slope = traits[_WEIGHT] * traits[_CONTRAST] * math.pow(traits[_MEMORY], float(slot - depth))
    earned = path.scratch[0]
    for i in range(1 << depth):
        earned[i] = likelihood[i] * (base + slope * excess[i])
    earned = _fold(graph.gaps, slot, earned, path.scratch[1])[0]
    for i in range(graph.sizes[slot]):
        best[i] = max(best[i], earned[i] + later[i])


@inline
def _descend(users: Floats, path: _Path, depth: int, served: int) -> None:
    """Extend the likelihoods and beliefs by the bit of one more slot."""
    size = 1 << depth
    path.uses[served] += 1
    for user in range(len(users)):
        traits, old, new = users[user], path.excess[user, size:], path.excess[user, 2 * size :]
        steady, memory = traits[_STEADY], traits[_MEMORY]
        if user == served:
            for ack in range(2):
                off, on = traits[_OFF], traits[_OFF] + traits[_CONTRAST]
                off, on = (off, on) if ack else (1 - off, 1 - on)
                before, after = path.likelihood[size:], path.likelihood[(2 + ack) * size :]
                excess = new[ack * size :]
                for i in range(size):
                    chance, belief = _bayes(min(max(steady + old[i], 0.0), 1.0), on, off)
                    after[i], excess[i] = before[i] * chance, memory * (belief - steady)
        elif path.uses[user]:
            upper = new[size:]
            for i in range(size):
                new[i] = upper[i] = memory * old[i]
        elif _is_new_choice(path, user):
            unheard = traits[_EXCESS] * math.pow(memory, depth + 1.0)
            for i in range(2 * size):
                new[i] = unheard


@inline
def _clear(values: Floats, size: int) -> None:
    for i in range(size):
        values[i] = 0.0


@kernel
def _solve(graph: _Graph, points: Floats, path: _Path, totals: Floats) -> None:
    leaf, horizon = graph.telling, len(graph.sizes)
    for point in range(len(points)):
        users, depth = points[point], 0
        path.likelihood[1], path.served[0], path.best[0, 0] = 1.0, -1, 0.0
        for user in range(len(users)):
            path.excess[user, 1] = users[user, _EXCESS]
        while True:
            found, spare = path.best[depth], path.spare
            if depth == leaf:
                # No choice from here on teaches anything in time, so the tree does not branch.
                _clear(found, graph.sizes[horizon - 1])
                for slot in range(horizon - 1, leaf - 1, -1):
                    later, found = _fold(graph.arrivals, slot, found, spare)
                    _clear(found, graph.sizes[slot])
                    for user in range(len(users)):
                        if _is_new_choice(path, user):
                            _weigh(graph, users, path, slot, user, later, found)
                    spare = later
            else:
                user = path.served[depth] + 1
                while user < len(users) and not _is_new_choice(path, user):
                    user += 1
                if user < len(users):
                    path.served[depth], path.served[depth + 1] = user, -1
                    _descend(users, path, depth, user)
                    depth += 1
                    _clear(path.best[depth], graph.sizes[depth])
                    continue
            if depth == 0:
                totals[point] = found[0]
                break
            depth -= 1
            later = _fold(graph.arrivals, depth, found, spare)[0]
            path.uses[path.served[depth]] -= 1
            _weigh(graph, users, path, depth, path.served[depth], later, path.best[depth])
