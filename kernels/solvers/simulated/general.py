"""Any policy but the optimum, on any channels or on a measured trace.

Only the served user's channel is drawn, by the k-step transition since its last draw. On a noisy
channel a slot is credited with its chance of success in the state drawn, which has the same mean as
the packet's own fate and less variance.

For the control variates, a surprise is scaled by how long its channel remembers it, where a policy
can make use of that. Any scale would be right, and this one leaves several times less variance
among unlike users.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...compile.jit import inline, kernel
from ...model.channel import turnover
from ...model.problem import Problem
from ...policies.policy import Policy, Rule
from ...policies.ranking import SCORE_FAILED, Index, Ranking
from ...policies.scores import failed_score
from .contenders import (
    Contenders,
    activate,
    choose_among_all,
    choose_by_ceilings,
    make_contenders,
    reset_contenders,
)
from .draws import draw_delay, random_word, uniform
from .station import (
    BIT,
    FIRST_OF_SLOT,
    NONE,
    SAME_FATE,
    UNOBSERVED,
    USER,
    Station,
    belief_in,
    filter_feedback,
    hear_belief,
    hear_state,
    make_station,
    memory_after,
    observe,
    recount,
    reset_station,
    ring_row,
    send,
)
from .tally import BACKLOG, OBSERVED, REPEAT_NOISE, Tally, add_slot, keep_first_half

_RANKING, _GENIE, _RANDOM = int(Rule.RANKING), int(Rule.GENIE), int(Rule.RANDOM)

# Columns of `_World.users`. EXCESS is the state last drawn, less the steady state.
_STEADY, _WEIGHT, _SUCCESS_OFF, _CONTRAST, _IMPACT, _FIRST_EXCESS, _EXCESS = range(7)


class _World(NamedTuple):
    rule: int
    noisy: bool
    measured: bool
    states: NDArray[np.int8]  # the trace, or the genie's ring of all users' states
    users: Floats
    drawn: Ints  # the slot of each channel's last draw


class GeneralSimulator:
    def __init__(self, problem: Problem, policy: Policy, trace: NDArray[np.int8] | None = None):
        genie, channels = policy.rule == Rule.GENIE, problem.channels.at(0)
        self._policy, self._turnover = policy, turnover(channels.p, channels.r)
        hears_states = policy.rule != Rule.RANKING and not (genie and trace is not None)
        self._station, self._ranking = make_station(problem, policy, hears_states)
        self._contenders = make_contenders(problem, policy, self._station, self._ranking)
        excess = np.array(problem.start or channels.steady) - channels.steady
        columns = (channels.steady, problem.user_weights, channels.success_off, channels.contrast)
        states = np.zeros((len(self._station.packets) if genie else 1, problem.N), dtype=np.int8)
        self._world = _World(
            int(policy.rule),
            problem.noisy,
            trace is not None,
            states if trace is None else trace,
            np.column_stack(np.broadcast_arrays(*columns, 1.0, excess, excess)),
            np.empty(problem.N, dtype=np.int64),
        )

    def run(self, seed: np.uint64, tally: Tally) -> None:
        if self._policy.rule in (Rule.RANKING, Rule.GENIE):
            lasting = 1 / np.maximum(self._turnover, 1 / tally.slots)
            self._world.users[:, _IMPACT] = lasting / lasting.max()
        if not _run(self._world, self._station, self._ranking, self._contenders, seed, tally):
            raise failed_score(self._policy)


@inline
def _draw(world: _World, station: Station, user: int, slot: int, word: Any) -> tuple[int, float]:
    """Return a channel's state and the chance that it had of being ON."""
    channel = world.users[Index(user)]
    kept = memory_after(station, user, slot - world.drawn[Index(user)])
    chance = channel[_STEADY] + channel[_EXCESS] * kept
    state = int(uniform(word) < chance)
    channel[_EXCESS], world.drawn[Index(user)] = state - channel[_STEADY], slot
    return state, chance


@inline
def _tell_genie(world: _World, station: Station, ranking: Ranking, sent: int) -> None:
    """A noisy trace has no true states, so there the genie hears of all outcomes up to a slot."""
    for user in range(len(world.users)):
        for slot in range(station.heard[user] + 1 if station.filtering else sent, sent + 1):
            bit = int(world.states[slot % len(world.states), user])
            if station.filtering:
                belief = belief_in(station, ranking, user, slot)
                belief = belief if bit == UNOBSERVED else observe(ranking, user, belief, bit)
                hear_belief(station, ranking, user, belief, slot)
            elif bit != UNOBSERVED:
                hear_state(station, ranking, user, bit, slot)


@inline
def _deliver(
    world: _World, station: Station, ranking: Ranking, contenders: Contenders, slot: int
) -> None:
    """Let the packets meet their fate whose slot it is."""
    now = station.packets[ring_row(station, slot)]
    sent, now[FIRST_OF_SLOT] = now[FIRST_OF_SLOT], NONE
    while sent != NONE:
        packet = station.packets[ring_row(station, sent)]
        if station.counting:
            recount(station, ranking, sent, slot)
        if packet[BIT] != UNOBSERVED:
            if world.rule == _GENIE:
                _tell_genie(world, station, ranking, sent)
                for user in range(len(world.users)):
                    activate(contenders, user)
            elif station.filtering:
                filter_feedback(station, ranking, packet[USER], sent, slot)
            else:
                hear_state(station, ranking, packet[USER], packet[BIT], sent)
            activate(contenders, packet[USER])
        sent = packet[SAME_FATE]


@inline
def _backlog(station: Station, ranking: Ranking) -> int:
    total = 0
    for count in ranking.in_flight:
        total += count * station.counting
    return total


@kernel
def _run(
    world: _World,
    station: Station,
    ranking: Ranking,
    contenders: Contenders,
    seed: Any,
    tally: Tally,
) -> bool:
    """Slots draw the same words as in `greedy_queue.py`; further draws run down from zero."""
    N, spare = len(world.users), 0
    for run in range(len(tally.runs)):
        reset_station(station, ranking, tally.slots)
        reset_contenders(contenders, station, ranking)
        for user in range(N):
            world.users[user, _EXCESS], world.drawn[user] = world.users[user, _FIRST_EXCESS], 0
        first, counted, phase = tally.warm_up, tally.slots - tally.warm_up, 0
        for _ in range(2):
            first, spare = first - int(uniform(random_word(seed, spare)) * tally.jitter), spare - 1
        for slot in range(first + counted):
            if slot == first:
                tally.runs[run, BACKLOG] = -_backlog(station, ranking)
            if slot == first + counted // 2:
                keep_first_half(tally, run)
            if contenders.ordered:
                user = choose_by_ceilings(contenders, station, ranking, slot, phase)
            elif world.rule in (_RANKING, _GENIE):
                user = choose_among_all(contenders, station, ranking, slot, phase)
            elif world.rule == _RANDOM:
                user, spare = int(uniform(random_word(seed, spare)) * N), spare - 1
            else:
                user = slot % N
            if user == SCORE_FAILED:
                return False

            word, channel = (
                random_word(seed, 1 + run * tally.slots + slot),
                world.users[Index(user)],
            )
            if world.measured:
                bit = int(world.states[slot, user])
                earned = expected = float(bit)
            else:
                bit, chance = _draw(world, station, user, slot, word)
                earned = channel[_SUCCESS_OFF] + channel[_CONTRAST] * bit
                expected = earned - channel[_IMPACT] * channel[_CONTRAST] * (bit - chance)
                if world.rule == _GENIE:
                    # Drawing the served channel again in the same slot leaves it as it is.
                    states = world.states[slot % len(world.states)]
                    for each in range(N):
                        states[each] = _draw(world, station, each, slot, random_word(seed, spare))[
                            0
                        ]
                        spare -= 1
                elif world.noisy:
                    bit, spare = int(uniform(random_word(seed, spare)) < earned), spare - 1

            repeated = (earned - expected) * (station.last_served[Index(user)] == slot - 1)
            delay = draw_delay(station.delays, phase, word)
            send(station, slot, phase, user, bit, delay)
            ranking.in_flight[Index(user)] += 1
            if station.spread or station.patterned:
                activate(contenders, user)
            _deliver(world, station, ranking, contenders, slot)
            phase = phase + 1 if phase + 1 < len(station.delays) else 0

            if slot >= first and bit != UNOBSERVED:
                add_slot(tally.runs[run], channel[_WEIGHT], earned, expected, delay)
                tally.runs[run, REPEAT_NOISE] += channel[_WEIGHT] * repeated
                tally.runs[run, OBSERVED] += 1
                if len(tally.users):
                    add_slot(tally.users[run, user], 1.0, earned, expected, delay)
                    tally.users[run, user, REPEAT_NOISE] += repeated
        tally.runs[run, BACKLOG] += _backlog(station, ranking)
    return True
