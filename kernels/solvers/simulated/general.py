"""Any policy but the optimum, in any cell or on a measured trace.

Only the served users' channels are drawn, by the k-step transition since their last draw. On a
noisy channel a packet is credited with its chance of success in the state drawn, which has the same
mean as its outcome and less variance.

For the control variates, a surprise is scaled by how long its channel remembers it, where a policy
can make use of that. Any scale would be right, and this one leaves several times less variance
among unlike users.

numba leaves out the code under `if queues is not None` where that argument is None, and likewise
for the learner, the genie and `unusual`. That one is None for greedy and the Whittle indices on
clean channels with full queues. So a cell compiles only the parts that it needs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...compile.jit import inline, kernel
from ...model.channels.on_off import turnover
from ...model.problem import Problem
from ...policies.factors import factor_code, factor_of, fair_window, first_rate, tabulated_factors
from ...policies.learning.learner import Learner, learn, make_learner, reset_learner
from ...policies.policy import Factor, Policy, Rule
from ...policies.ranking import FACTOR, LEARNT, READY, SCORE_FAILED, Index, Ranking
from ...policies.scores import failed_score
from .contenders import (
    Contenders,
    activate,
    choose_among_all,
    choose_by_ceilings,
    make_contenders,
    reset_contenders,
)
from .draws import (
    LOST,
    Laws,
    Powers,
    delay_at,
    draw_delay,
    law_row,
    memory_after,
    memory_powers,
    random_word,
    stack_laws,
    uniform,
)
from .genie import Genie, make_genie, plan_reports, reset_genie, tell_genie
from .queues import (
    FIRST_BACKLOG,
    LAST_BACKLOG,
    Queues,
    answer,
    arrive,
    for_runs,
    get_through,
    make_queues,
    note_ages,
    note_backlogs,
    note_service,
    reset_queues,
    take_packet,
)
from .station import (
    BIT,
    FEEDBACK,
    GIVEN_UP,
    NONE,
    TIMEOUT,
    UNOBSERVED,
    USER,
    Station,
    belief_in,
    filter_feedback,
    hear_state,
    make_station,
    plan_event,
    recount,
    reset_station,
    ring_row,
    send,
)
from .surprises import CONTROLS, Surprises, add_surprise, make_surprises, others_stock
from .tally import BACKLOG, EARNED, OBSERVED, REPEAT_NOISE, Tally, add_slot, keep_first_half

_RANDOM, _ROUND_ROBIN, _FAIR = int(Rule.RANDOM), int(Rule.ROUND_ROBIN), int(Factor.FAIR)

# Columns of `_World.users`. EXCESS is the state last drawn, less the steady state.
_STEADY, _WEIGHT, _SUCCESS_OFF, _CONTRAST, _IMPACT, _FIRST_EXCESS, _EXCESS, _MEAN_RATE = range(8)
# Entries of `_World.counters`: the last spare word, and whose turn it is under round robin.
_SPARE, _TURN = range(2)

_factor_of = inline(factor_of)


class _World(NamedTuple):
    rule: int
    factor: int
    noisy: bool
    by_belief: bool  # whether rewards and controls are those of `surprises.py`
    reads_ages: bool
    discount: float
    first_rate: float
    rate_step: float
    factors: Floats  # by the packets ready, as far as they depend on nothing else
    trace: NDArray[np.int8]  # empty unless the channels are measured
    users: Floats
    drawn: Ints  # the slot of each channel's last draw
    shuffled: Ints
    counters: Ints
    powers: Powers
    laws: Laws
    surprises: Surprises


class GeneralSimulator:
    """With `by_belief`, a slot is credited with the station's beliefs, where those are true.

    Attributes:
        controls: How many control variates a tally must have room for.
        queues: With arrivals, the sums of the last call of `run`.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        trace: NDArray[np.int8] | None = None,
        *,
        by_belief: bool = False,
    ) -> None:
        genie, channels, N = policy.rule == Rule.GENIE, problem.channels.at(0), problem.N
        self._policy, self._turnover = policy, turnover(channels.p, channels.r)
        hears_states = policy.rule != Rule.RANKING and not (genie and trace is not None)
        station, self._ranking = make_station(problem, policy, hears_states)
        self._station = station
        self._contenders = make_contenders(problem, policy, station, self._ranking)
        self._genie = make_genie(N, len(station.first_event), trace) if genie else None
        believed = policy.believed(problem)
        self._learner = make_learner(believed.delays, problem.K) if policy.learns else None
        self.queues = make_queues(problem, len(station.packets)) if problem.queues else None
        by_belief &= policy.rule == Rule.RANKING and trace is None and not problem.queues
        by_belief &= not (policy.learns or policy.assumed or policy.trusts_last_bit * problem.noisy)
        self.controls = CONTROLS if by_belief else REPEAT_NOISE
        usual = by_belief and self._contenders.ordered and not (problem.noisy or policy.factor)
        self._unusual = None if usual else True
        excess = np.array(problem.start or channels.steady) - channels.steady
        columns = (channels.steady, problem.user_weights, channels.success_off, channels.contrast)
        self._world = _World(
            int(policy.rule),
            factor := factor_code(policy, problem),
            problem.noisy,
            by_belief,
            policy.reads_queues > 1,
            float(problem.discount),
            first_rate(N, problem.K),
            1 / fair_window(N, problem.K),
            tabulated_factors(factor),
            np.zeros((0, N), np.int8) if trace is None else trace,
            np.column_stack(np.broadcast_arrays(*columns, 1.0, excess, excess, 0.0)),
            np.empty(N, dtype=np.int64),
            np.empty(N, dtype=np.int64),
            np.zeros(2, dtype=np.int64),
            memory_powers(problem),
            stack_laws(problem),
            make_surprises(problem),
        )

    def run(self, seed: np.uint64, tally: Tally) -> None:
        if self._policy.rule in (Rule.RANKING, Rule.GENIE):
            lasting = 1 / np.maximum(self._turnover, 1 / tally.slots)
            self._world.users[:, _IMPACT] = lasting / lasting.max()
        self.queues = self.queues and for_runs(self.queues, len(tally.runs))
        parts = self._station, self._ranking, self._contenders, self.queues, self._learner
        if not _run(self._world, *parts, self._genie, self._unusual, seed, tally):
            raise failed_score(self._policy)


@inline
def _spare_word(world: _World, seed: Any) -> Any:
    world.counters[_SPARE] -= 1
    return random_word(seed, world.counters[_SPARE] + 1)


@inline
def _draw(world: _World, user: int, slot: int, word: Any) -> tuple[int, float]:
    """Return a channel's state and the chance that it had of being ON."""
    channel = world.users[Index(user)]
    kept = memory_after(world.powers, user, slot - world.drawn[Index(user)])
    chance = channel[_STEADY] + channel[_EXCESS] * kept
    state = int(uniform(word) < chance)
    channel[_EXCESS], world.drawn[Index(user)] = state - channel[_STEADY], slot
    return state, chance


@inline
def _choose_blindly(world: _World, ranking: Ranking, chosen: Ints, seed: Any) -> int:
    """Go through the users in turn, or in a random order, until K of them have a packet."""
    N, count = len(world.users), 0
    for step in range(N):
        if world.rule == _RANDOM:
            other = step + int(uniform(_spare_word(world, seed)) * (N - step))
            user = world.shuffled[other]
            world.shuffled[other], world.shuffled[step] = world.shuffled[step], user
        else:
            user = (world.counters[_TURN] + step) % N
        chosen[count] = user
        count += ranking.extras[user, READY] > 0
        if count == len(chosen):
            break
    if count:
        world.counters[_TURN] = chosen[count - 1] + 1
    return count


@inline
def _hear(
    world: _World,
    station: Station,
    ranking: Ranking,
    unusual: bool | None,
    number: int,
    slot: int,
    worth: float,
    tally: Tally,
    run: int,
) -> None:
    """Take in a packet's feedback. `worth` is what the slot counts for."""
    packet = station.packets[ring_row(station, number)]
    user, before = packet[USER], 0.0
    if world.by_belief:
        before = belief_in(station, ranking, user, slot)
    if unusual is not None and station.filtering:
        filter_feedback(station, ranking, user, number, slot)
    else:
        hear_state(station, ranking, user, packet[BIT], number >> station.shift)
    if world.by_belief:
        channel, K = world.users[Index(user)], 1 << station.shift
        move = belief_in(station, ranking, user, slot) - before
        before -= channel[_STEADY]
        scarcity = 1 / (1 + 2 * others_stock(world.surprises, before, before + move) / K)
        known = before, station.last_served[user] == slot, scarcity, world.surprises.quality[user]
        move *= worth * channel[_IMPACT] * channel[_CONTRAST]
        add_surprise(tally.runs[run], move * channel[_WEIGHT], *known)
        if len(tally.users):
            add_surprise(tally.users[run, user], move, *known)


@inline
def _backlog(station: Station, ranking: Ranking) -> int:
    total = 0
    for count in ranking.in_flight:
        total += count * station.counting
    return total


@inline
def _update_factors(world: _World, ranking: Ranking) -> None:
    for user in range(len(world.users)):
        rate, ready = world.users[user, _MEAN_RATE], int(ranking.extras[user, READY])
        if ready < len(world.factors):
            ranking.extras[user, FACTOR] = world.factors[Index(ready)]
        else:
            ranking.extras[user, FACTOR] = _factor_of(world.factor, ready, rate)
        if world.factor == _FAIR:
            world.users[user, _MEAN_RATE] = rate * (1 - world.rate_step)


@kernel
def _run(
    world: _World,
    station: Station,
    ranking: Ranking,
    contenders: Contenders,
    queues: Queues | None,
    learner: Learner | None,
    genie: Genie | None,
    unusual: bool | None,
    seed: Any,
    tally: Tally,
) -> bool:
    """Packets draw the same words as in `greedy_queue.py`; further draws run down from zero."""
    N, K, world.counters[_SPARE] = len(world.users), len(contenders.chosen), 0
    for run in range(len(tally.runs)):
        reset_station(station, ranking, tally.slots)
        reset_contenders(contenders, station, ranking)
        for user in range(N):
            channel, world.drawn[user], world.shuffled[user] = world.users[user], 0, user
            channel[_EXCESS], channel[_MEAN_RATE] = channel[_FIRST_EXCESS], world.first_rate
        first, world.counters[_TURN], world.surprises.stock[0] = tally.warm_up, 0, 0.0
        for _ in range(2):
            first -= int(uniform(_spare_word(world, seed)) * tally.jitter)
        end, sums, worth = first + tally.slots - tally.warm_up, tally.runs[run], 0.0
        if queues is not None:
            reset_queues(queues, ranking, _spare_word(world, seed))
        if learner is not None:
            reset_learner(learner)
        if genie is not None:
            reset_genie(genie, end)
        for slot in range(end):
            worth *= world.discount
            if slot == first:
                sums[BACKLOG], worth = -_backlog(station, ranking), 1.0
            if slot == (first + end) // 2:
                keep_first_half(tally, run)
            if queues is not None:
                if slot == first:
                    note_backlogs(queues, run, FIRST_BACKLOG)
                arrive(queues, ranking, run, slot, first, end)
                if world.reads_ages:
                    note_ages(queues, ranking, slot)
            if learner is not None:
                learn(learner, slot, station.heard, station.bit, station.last_served)
                for user in range(N):
                    ranking.extras[user, LEARNT] = learner.indices[user]
            if unusual is not None and ranking.factored:
                _update_factors(world, ranking)
            if unusual is None or (queues is None and contenders.ordered):
                count = choose_by_ceilings(contenders, station, ranking, slot)
            elif world.rule in (_RANDOM, _ROUND_ROBIN):
                count = _choose_blindly(world, ranking, contenders.chosen, seed)
            else:
                count = choose_among_all(contenders, station, ranking, slot)
            if count == SCORE_FAILED:
                return False

            luck, observed = 1.0, count == 0
            for lane in range(count):
                user, number = contenders.chosen[lane], slot << station.shift | lane
                word = random_word(seed, 1 + (run * tally.slots + slot) * K + lane)
                channel, law = world.users[Index(user)], law_row(world.laws, user, slot)
                delay = draw_delay(world.laws.alias, law, word)
                if genie is not None:
                    quantile = uniform(word << np.uint64(32))
                    delay, luck = delay_at(world.laws, law, quantile), min(luck, quantile)
                if unusual is not None and len(world.trace):
                    bit = int(world.trace[slot, user])
                    earned, surprise, unforeseen = float(bit), 0.0, 0.0
                else:
                    bit, chance = _draw(world, user, slot, word)
                    earned = channel[_SUCCESS_OFF] + channel[_CONTRAST] * bit
                    surprise = channel[_IMPACT] * channel[_CONTRAST] * (bit - chance)
                    if unusual is not None and world.noisy:
                        bit = int(uniform(_spare_word(world, seed)) < earned)
                    unforeseen = bit - channel[_SUCCESS_OFF] - channel[_CONTRAST] * chance
                repeated = surprise * (station.last_served[Index(user)] == slot - 1)
                send(station, number, user, bit, delay)
                ranking.in_flight[Index(user)] += 1
                if station.spread or station.patterned:
                    activate(contenders, user)
                if queues is not None:
                    row = ring_row(station, number)
                    timeout = take_packet(queues, ranking, user, number, row)
                    if bit == UNOBSERVED:  # a trace says nothing of this packet, so it waits on
                        plan_event(station, number, TIMEOUT, slot)
                    elif timeout != NONE and (delay == LOST or delay > timeout):
                        plan_event(station, number, TIMEOUT, slot + timeout)
                    if worth:
                        note_service(queues, ranking, run, user, bit, unforeseen, surprise)
                    new = bit == 1 and get_through(queues, run, user, row, slot, first, end)
                    earned = 1.0 if new else 0.0
                observed |= bit != UNOBSERVED
                if worth and bit != UNOBSERVED:
                    weight = worth * channel[_WEIGHT]
                    sums[OBSERVED] += 1 / count
                    if unusual is None or world.by_belief:
                        belief = belief_in(station, ranking, user, slot)
                        earned = channel[_SUCCESS_OFF] + channel[_CONTRAST] * belief
                        sums[EARNED] += weight * earned
                        if len(tally.users):
                            tally.users[run, user, EARNED] += worth * earned
                        continue
                    add_slot(sums, weight, earned, earned - surprise, delay)
                    sums[REPEAT_NOISE] += weight * repeated
                    if len(tally.users):
                        add_slot(tally.users[run, user], worth, earned, earned - surprise, delay)
                        tally.users[run, user, REPEAT_NOISE] += worth * repeated
            sums[OBSERVED] += worth * (count == 0)

            if genie is not None:
                for _ in range(count, K):
                    luck = min(luck, uniform(_spare_word(world, seed)))
                # Drawing a served channel again in the same slot leaves it as it is.
                for user in range(0 if len(world.trace) else N):
                    state = _draw(world, user, slot, _spare_word(world, seed))[0]
                    genie.states[slot % len(genie.states), user] = state
                if observed:
                    plan_reports(genie, world.laws, slot, luck)
                tell_genie(genie, station, ranking, slot)
            now = Index(slot & len(station.first_event) - 1)
            event, station.first_event[now] = station.first_event[now], NONE
            while event != NONE:
                number, what = event >> 2, event & 3
                row = ring_row(station, number)
                user, bit = station.packets[row, USER], station.packets[row, BIT]
                if unusual is not None and station.counting and what != TIMEOUT:
                    recount(station, ranking, number, what, slot)
                if what == FEEDBACK:
                    if genie is None:
                        _hear(world, station, ranking, unusual, number, slot, worth, tally, run)
                        activate(contenders, user)
                    if unusual is not None and world.factor == _FAIR and bit:
                        world.users[user, _MEAN_RATE] += world.rate_step
                if queues is not None and what != GIVEN_UP:
                    answer(queues, ranking, user, number, row, what == FEEDBACK and bit == 1)
                event = station.packets[row, what]
            world.surprises.stock[0] *= world.surprises.fading * (world.surprises.stock[0] > 1e-9)
        sums[BACKLOG] += _backlog(station, ranking)
        if queues is not None:
            note_backlogs(queues, run, LAST_BACKLOG)
    return True
