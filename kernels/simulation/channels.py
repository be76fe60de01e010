"""The channels' true states, and whether a packet gets through.

There are two ways to draw them. A two-state channel is drawn only when it is served, by the k-step
transition since its last draw, which is the fastest. A *path* goes from jump to jump, by a stream
of its own. That suits any chain, and does not depend on who is served, so that two schedulers with
one seed meet the same channels. A measured trace is a path that is given.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Index
from ..compile.jit import inline
from ..compile.rows import table
from ..model.downlink import Downlink
from ..model.problem import Problem, as_problem
from ..station.chain import advance, copy_vector, stack_chains
from ..station.draws import derived_seed, fine_uniform, random_word, uniform
from ..station.memory import memory_after
from ..station.state import NEVER
from .state import UNOBSERVED, Path, Paths, World

_NO_CELL = as_problem(Downlink(0.5, 0.5, 1))  # for paths that are not used


class Measured(NamedTuple):
    """A trace: by slot and user a level, or -1 where it is unobserved.

    By default a level is a packet's outcome for a user with p and r, and a state for one with a
    chain. With `success`, by level and rate, the truth may be finer than the chains that a policy
    believes in. `reported` then has, by slot and user, the state that a report names.
    """

    levels: NDArray[np.integer[Any]]
    success: Floats | None = None
    reported: NDArray[np.integer[Any]] | None = None


class Outcome(NamedTuple):
    word: Any  # its lower half gives the delay
    bit: int
    chance: float  # of getting through, in the state drawn
    expected: float  # that chance before the draw, given the last state seen


def make_paths(problem: Problem, trace: Measured | None, *, used: bool) -> Paths:
    problem = problem if used else _NO_CELL
    chains = stack_chains(problem)
    count, M = chains.success.shape[:2]
    moves = chains.powers[:, 1, :, :M] * (1 - np.eye(M))
    leaving = moves.sum(axis=2)
    with np.errstate(divide="ignore"):
        log_stay = np.log1p(-leaving.clip(max=1))
    success, levels = chains.success, np.zeros((0, 0)) if trace is None else trace.levels
    reported = levels if trace is None or trace.reported is None else trace.reported
    values = (success * chains.rates[:, None]).max(axis=2)
    if trace is not None and trace.success is not None:
        success = np.tile(trace.success, (count, 1, 1)).astype(np.float64)
    elif trace is not None:
        success, plain = success.copy(), [not x for x in problem.chains or [None] * problem.N]
        success[chains.of_user[plain], :2, 0] = 0, 1
    return Paths(
        used=used,
        chains=chains,
        success=success,
        reported=np.ascontiguousarray(reported, np.int16),
        log_stay=log_stay,
        moves=(moves / np.where(leaving > 0, leaving, 1)[..., None]).cumsum(axis=2),
        values=values,
        trace=np.ascontiguousarray(levels, np.int16),
        rows=table(Path, problem.N),
        forecast=np.zeros_like(chains.start),
    )


@inline
def spare_word(world: World) -> Any:
    """Packets take the words from 1 up, as in the paper's queue. Other draws take these."""
    world.run.spare -= 1
    return random_word(world.run.seed, world.run.spare + 1)


@inline
def _next_uniform(path: Path) -> float:
    path.jumps += 1
    return fine_uniform(random_word(path.jump_key, path.jumps))


@inline
def _stay(paths: Paths, path: Path, chain: int) -> None:
    log_stay = paths.log_stay[chain, path.state]
    slots = math.log(_next_uniform(path)) / log_stay if log_stay else math.inf
    path.until = path.until + 1 + int(slots) if slots < 1e18 else NEVER


@inline
def reset_paths(paths: Paths | None, key: int) -> None:
    if paths is None or not paths.used:
        return
    for user in range(len(paths.rows)):
        path, chain, start = paths.rows[user], paths.chains.of_user[user], paths.chains.start[user]
        path.key, path.jump_key = derived_seed(key, 2 * user), derived_seed(key, 2 * user + 1)
        path.jumps = path.state = path.until = path.seen = 0
        left = _next_uniform(path) - start[0]
        while left > 0 and path.state < paths.chains.states[chain] - 1:
            path.state += 1
            left -= start[path.state]
        _stay(paths, path, chain)
        copy_vector(start, paths.forecast[user])


@inline
def _path_state(paths: Paths, user: int, slot: int) -> int:
    """A path's slots must be asked for in the order of time."""
    if len(paths.trace):
        return int(paths.trace[slot, user])
    path, chain = paths.rows[Index(user)], paths.chains.of_user[Index(user)]
    while path.until <= slot:
        moves, state = paths.moves[chain, path.state], 0
        draw = _next_uniform(path) * moves[len(moves) - 1]
        while moves[Index(state)] < draw:
            state += 1
        path.state = state
        _stay(paths, path, chain)
    return int(path.state)


@inline
def _foreseen(paths: Paths, user: int, slot: int, rate: int, state: int) -> float:
    """Return the chance of success given the last state seen, and note that `state` is seen."""
    path, forecast, expected = paths.rows[Index(user)], paths.forecast[Index(user)], 0.0
    advance(paths.chains, user, forecast, slot - path.seen)
    chain, path.seen = paths.chains.of_user[Index(user)], slot
    for other in range(paths.chains.states[chain]):
        expected += forecast[other] * paths.success[chain, other, rate]
        forecast[other] = other == state
    return expected


@inline
def _draw_state(world: World, user: int, word: Any) -> tuple[int, float]:
    """Return a two-state channel's state and the chance that it had of being ON.

    Drawing it again in the same slot leaves it as it is.
    """
    channel, slot = world.channels[Index(user)], world.run.slot
    kept = memory_after(world.powers, user, slot - channel.drawn)
    chance = channel.steady + channel.excess * kept
    state = int(uniform(word) < chance)
    channel.excess, channel.drawn = state - channel.steady, slot
    return state, chance


@inline
def draw_outcome(paths: Paths | None, world: World, user: int, rate: int, place: int) -> Outcome:
    """Return the fate of a packet. `place` is that of its word, unless it has a path."""
    slot = world.run.slot
    if paths is not None and paths.used:
        word, state = random_word(paths.rows[Index(user)].key, slot), _path_state(paths, user, slot)
        if state == UNOBSERVED:
            return Outcome(word, UNOBSERVED, 0.0, 0.0)
        chance = expected = paths.success[paths.chains.of_user[Index(user)], state, rate]
        if not (world.by_belief or len(paths.trace)):
            expected = _foreseen(paths, user, slot, rate, state)
        return Outcome(word, int(uniform(word) < chance), chance, expected)
    channel, word = world.channels[Index(user)], random_word(world.run.seed, place)
    bit, on = _draw_state(world, user, word)
    chance = channel.success_off + channel.contrast * bit
    if world.noisy:
        bit = int(uniform(spare_word(world)) < chance)
    return Outcome(word, bit, chance, channel.success_off + channel.contrast * on)


@inline
def draw_report(paths: Paths | None, world: World, user: int) -> tuple[int, Any]:
    """Return the state that a user would report, and a word whose lower half gives the delay."""
    if paths is not None and paths.used:
        state = _path_state(paths, user, world.run.slot)
        if len(paths.trace):
            state = int(paths.reported[world.run.slot, user])
        elif not world.by_belief:  # choices will depend on it, so later surprises must allow for it
            _foreseen(paths, user, world.run.slot, 0, state)
        return state, random_word(paths.rows[Index(user)].key, -1 - world.run.slot)
    word = spare_word(world)
    return _draw_state(world, user, word)[0], word
