"""The total of a ranking policy, by following every history that it can meet, slot by slot.

A history is one sorted key: the number of its schedule, above the bits of its pattern. Its mass is
the chance of the delays that lead to it; the chance of its bits comes from filtering them.

Rounding must neither make nor break a tie. So a belief is carried as its excess over the steady
state, which keeps its digits however small it gets, and limits come from the decimals typed.
"""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats, Ints, Mask
from ....compile.jit import inline, kernel
from ....compile.rows import Table
from ....model.channels.on_off import bayes
from ....model.parsing import as_fraction
from ....model.problem import Problem
from ....policies.inputs import Inputs
from ....policies.policy import Policy
from ....policies.ranking.building import make_view
from ....policies.scores import NO_SCORE, call_score, failed_score, score_address
from .histories import Patterns, reachable_users

_P, _R, _MEMORY, _STEADY, _EXCESS, _OFF, _CONTRAST, _WEIGHT, _LIMIT, _SLOPE = range(10)
_BELIEF_NOISE, _SCORE_NOISE = 2e-14, 1e-12
_KEY_BITS = 63
_bayes = inline(bayes)


class _Rule(NamedTuple):
    traits: Floats  # a row for each user, with the columns above
    decay: Floats  # (p - r)^k, by user and k
    score: int
    inputs: Table[Inputs]
    self_weighted: float  # as in `Ranking`
    spread: bool
    trusting: bool


class _Slot(NamedTuple):
    """How to read the keys of one slot. Arrays are by the slot in which a packet was sent."""

    schedules: NDArray[np.int16]
    shift: int  # the bits of a pattern
    ack_bit: Ints
    heard_bit: Ints  # 0 where the time of arrival is certain
    surely_heard: Mask
    may_come: Mask


class _Records(NamedTuple):
    """What one history says of each user."""

    excess: Floats  # as of the slot last heard
    last_ack: Ints  # -1 if none was heard
    last_heard: Ints
    last_served: Ints
    in_flight: Ints


def ranked_total(
    problem: Problem, policy: Policy, classes: tuple[int, ...], patterns: Patterns, budget: float
) -> float:
    """Return the expected total at one point, or NaN if more histories than `budget` can occur."""
    horizon, law, counts = len(patterns.hazard), problem.delay, patterns.counts
    rule = _rule(problem, policy, reachable_users(classes, horizon)[0], horizon)
    hazard, missing = np.zeros((horizon, horizon)), np.ones((horizon, horizon), dtype=bool)
    telling = patterns.hazard.shape[1]
    hazard[:, :telling], missing[:, :telling] = patterns.hazard, patterns.missing
    widths = 1 * hazard.any(axis=0) + ((hazard > 0) & (hazard < 1) & missing).any(axis=0)
    if (shift := int(widths.sum())) >= _KEY_BITS:
        return math.nan
    ack_bit = (widths > 0) << (np.cumsum(widths) - widths)
    heard_bit, pending = (widths == 2) * 2 * ack_bit, law.pending(horizon) > 0
    endless = np.array([bool(phase.geometric) for phase in law.phases])
    users = len(rule.traits)
    records = _Records(np.empty(users), *np.empty((4, users), dtype=np.int64))
    keys, mass, schedules = np.zeros(1, np.int64), np.ones(1), np.zeros((1, 0), np.int16)
    total, before = 0.0, 1.0
    for slot in range(horizon):
        sent = np.arange(slot)
        may_come = pending[sent % law.period, slot - 1 - sent] | endless[sent % law.period]
        reading = _Slot(schedules, shift, ack_bit, heard_bit, ~missing[slot], may_come)
        served, earned = np.empty(len(keys), dtype=np.int64), np.empty(len(keys))
        if not _serve(rule, reading, records, keys, served, earned):
            raise failed_score(policy)
        total += float((mass * earned).sum())
        if slot == horizon - 1:
            break
        budget -= len(keys)
        # Histories grow as fast as patterns, and by the schedules that the delays bring about.
        growth, before = max(len(keys) / counts[slot] / before, 1), len(keys) / counts[slot]
        growth = math.sqrt(growth) if len(keys) > budget / 1000 else 1.0
        to_come = before * (counts[slot + 1 :] * growth ** np.arange(1, horizon - slot)).sum()
        keys, mass, schedules = _extend(keys, mass, schedules, served, shift, users)
        if to_come > budget or len(schedules) >> (_KEY_BITS - shift):
            return math.nan
        for due in np.flatnonzero(hazard[slot] * missing[slot]):
            keys, mass = _arrive(keys, mass, hazard[slot, due], ack_bit[due], heard_bit[due])
            if len(keys) > budget:
                return math.nan
    return total


def _extend(
    keys: Ints, mass: Floats, schedules: NDArray[np.int16], served: Ints, shift: int, users: int
) -> tuple[Ints, Floats, NDArray[np.int16]]:
    """Add a slot to the schedules, and drop the histories that cannot occur."""
    longer = np.where(served < 0, -1, (keys >> shift) * users + served)
    order = np.argsort(longer, kind="stable")[np.count_nonzero(served < 0) :]
    longer = longer[order]
    first = np.diff(longer, prepend=-1) > 0
    parent, user = np.divmod(longer[first], users)
    keys = (np.cumsum(first) - 1) << shift | keys[order] & ((1 << shift) - 1)
    return keys, mass[order], np.column_stack([schedules[parent], user.astype(np.int16)])


def _arrive(
    keys: Ints, mass: Floats, hazard: float, ack_bit: int, heard_bit: int
) -> tuple[Ints, Floats]:
    """Let one slot's feedback arrive or not. The parts are sorted runs, which merge quickly."""
    waiting = keys & heard_bit == 0
    nack, share = keys[waiting] | heard_bit, mass[waiting] * hazard
    mass = np.where(waiting, mass * (1 - hazard), mass)
    stay = ~waiting if hazard == 1 else slice(None)
    keys = np.concatenate([keys[stay], nack, nack | ack_bit])
    order = np.argsort(keys, kind="stable")
    keys, mass = keys[order], np.concatenate([mass[stay], share, share])[order]
    first = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[first], np.add.reduceat(mass, first)


def _rule(problem: Problem, policy: Policy, users: Ints, horizon: int) -> _Rule:
    own = problem.channels.at(0)
    columns = np.stack([own.p, own.r, own.success_on, own.success_off], axis=-1)
    channels = np.broadcast_to(columns, (problem.N, 4)).tolist()
    weights, starts = problem.user_weights.tolist(), problem.start or (None,) * problem.N
    top, trusting = max(weights), policy.trusts_last_bit
    rows = [_traits(tuple(channels[i]), starts[i], weights[i], top, trusting) for i in users]
    traits = np.array(rows)
    factors = np.where(np.arange(horizon), traits[:, _MEMORY, None], 1.0)
    decay = np.cumprod(factors, axis=1, dtype=np.float64)
    view = make_view(problem, policy)[users]  # type: ignore[call-overload]
    weighing = ("weight" in policy.reads) / top
    return _Rule(traits, decay, score_address(policy), view, weighing, policy.spread, trusting)


@functools.lru_cache(maxsize=4096)
def _traits(
    channel: tuple[float, ...],
    start: float | None,
    weight: float,
    top_weight: float,
    trusting: bool,
) -> tuple[float, ...]:
    """Return a user's row. The policy ranks by `_LIMIT` + `_SLOPE` times the excess."""
    p, r, on, off = channel
    memory, share = as_fraction(p) - as_fraction(r), as_fraction(weight) / as_fraction(top_weight)
    steady = as_fraction(r) / (1 - memory) if memory != 1 else as_fraction(start or 0.0)
    excess = 0 if start is None else as_fraction(start) - steady
    contrast = as_fraction(on) - as_fraction(off)
    base, slope = (Fraction(0), Fraction(1)) if trusting else (as_fraction(off), contrast)
    row = (p, r, memory, steady, excess, off, contrast, weight)
    return tuple(map(float, (*row, share * (base + slope * steady), share * slope)))


@inline
def _filter(rule: _Rule, slot: _Slot, records: _Records, key: int) -> float:
    """Fill in the records of a history, and return the likelihood of its bits."""
    for user in range(len(rule.traits)):
        records.excess[user] = rule.traits[user, _EXCESS]
        records.last_ack[user] = records.last_served[user] = -1
        records.last_heard[user] = records.in_flight[user] = 0
    likelihood, schedule = 1.0, slot.schedules[key >> slot.shift]
    for sent in range(len(schedule)):
        user = schedule[sent]
        records.last_served[user] = sent
        if not (slot.surely_heard[sent] or key & slot.heard_bit[sent]):
            records.in_flight[user] += slot.may_come[sent]
            continue
        traits, ack = rule.traits[user], key & slot.ack_bit[sent] != 0
        excess = records.excess[user] * rule.decay[user, sent - records.last_heard[user]]
        belief = min(max(traits[_STEADY] + excess, 0.0), 1.0)
        off, on = traits[_OFF], traits[_OFF] + traits[_CONTRAST]
        off, on = (off, on) if ack else (1 - off, 1 - on)
        chance, after = _bayes(belief, on, off)
        if chance <= 0:
            return 0.0
        likelihood *= chance
        # Only the change is added, since a small excess would lose its digits inside a belief.
        records.excess[user] = excess + (after - belief) * (on != off)
        records.last_ack[user], records.last_heard[user], records.in_flight[user] = ack, sent, 0
    return likelihood


@inline
def _success(rule: _Rule, records: _Records, user: int, now: int) -> float:
    traits = rule.traits[user]
    excess = records.excess[user] * rule.decay[user, now - records.last_heard[user]]
    return float(traits[_OFF] + traits[_CONTRAST] * (traits[_STEADY] + excess))


@inline
def _excess_reward(rule: _Rule, records: _Records, user: int, now: int) -> tuple[float, float]:
    """Return how far a user's reward seems to lie above its limit, and the rounding in that."""
    traits, excess = rule.traits[user], records.excess[user]
    if rule.trusting and records.last_ack[user] >= 0:
        excess = records.last_ack[user] - traits[_STEADY]
    scale = traits[_SLOPE] * rule.decay[user, now - records.last_heard[user]]
    rounded = abs(excess) if records.last_ack[user] < 0 or excess == 0 else 1.0
    return scale * excess, _BELIEF_NOISE * abs(scale) * rounded


@inline
def _reward_lead(rule: _Rule, records: _Records, user: int, rival: int, now: int) -> float:
    """Return by how much a user's reward seems higher than a rival's: 0 for a tie."""
    ours, our_noise = _excess_reward(rule, records, user, now)
    theirs, their_noise = _excess_reward(rule, records, rival, now)
    limits = rule.traits[user, _LIMIT] - rule.traits[rival, _LIMIT]
    lead = limits + (ours - theirs)
    if limits == 0:
        return lead if abs(lead) > our_noise + their_noise else 0.0
    if abs(lead) > _BELIEF_NOISE:
        return float(lead)
    # One reward has met the other's limit. Only an excess too small to see can part them.
    ours = ours if our_noise < abs(ours) < 2 * _BELIEF_NOISE else 0.0
    return ours - (theirs if their_noise < abs(theirs) < 2 * _BELIEF_NOISE else 0.0)


@kernel
def _serve(
    rule: _Rule, slot: _Slot, records: _Records, keys: Ints, served: Ints, earned: Floats
) -> bool:
    """Choose for each history, or put -1 where it cannot occur. Returns False if a score fails."""
    now = slot.schedules.shape[1]
    for history in range(len(keys)):
        likelihood = _filter(rule, slot, records, keys[history])
        served[history], earned[history] = -1, 0.0
        if likelihood == 0:
            continue
        best, best_score = 0, 0.0
        for user in range(len(rule.traits)):
            traits, score = rule.traits[user], 0.0
            if rule.score != NO_SCORE:
                # To 14 decimals, so that a chance of 0.9 is the 0.9 of a user's threshold.
                row = rule.inputs[user]
                chance = np.rint(_success(rule, records, user, now) * 1e14) / 1e14
                row.belief = row.expected_rate = chance
                row.in_flight = records.in_flight[user]
                score = call_score(rule.score, row)
                if math.isnan(score):
                    return False
                share = rule.self_weighted or traits[_WEIGHT]
                score = share * score if share else 0.0
            lead = score - best_score if user else 1.0
            if user and not abs(lead) > _SCORE_NOISE * min(abs(score), abs(best_score), 1e300):
                lead = _reward_lead(rule, records, user, best, now)
                if lead == 0 and rule.spread:
                    lead = records.last_served[best] - records.last_served[user]
            if lead > 0:
                best, best_score = user, score
        served[history] = best
        earned[history] = (
            likelihood * rule.traits[best, _WEIGHT] * _success(rule, records, best, now)
        )
    return True
