"""The best plans of one user on a chain, at a ladder of prices.

A plan's value is linear in the belief, so a plan is a vector over the states, and the best value is
the upper envelope of some such vectors. This is point-based policy iteration. Each of about a
hundred beliefs picks its best move and the plans to follow it. The linked plans are evaluated, and
each belief keeps the best vector that it has seen. A vector holds the reward and the work apart,
so it is a start at the next price, and tells how often the user is served.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power

from ...arrays import Floats, Ints
from ...model.channels.chain import MarkovChannel
from ...model.delay import DelayLaw
from .chain_steps import REWARD, WORK, Moves, Steps, make_moves, make_steps

_BELIEFS_PER_STATE, _MOST_BELIEFS, _PRICES = 16, 96, 13
_WALKS, _WALK_STEPS, _REST_CHANCE = 256, 24, 0.3
_MOST_ROUNDS, _KRYLOV_STEPS = 12, 24
_SETTLED, _RESIDUAL = 2e-3, 1e-4  # the first as a share of the best reward
_TIE = 1e-9
_ACK, _NACK, _REPORT = range(3)


class Plans(NamedTuple):
    steps: Steps
    beliefs: Floats  # the first is the steady state
    visits: Floats  # the share of the walks' steps that were nearest to each belief
    prices: Floats  # rising from 0 to the best reward
    values: Floats  # by price, belief and state
    shares: Floats  # by price, the share of slots in which the user is served


class _Choices(NamedTuple):
    """What each belief may do: rest, send a packet at any rate, or a burst at its greedy rate."""

    beliefs: Floats
    moves: Ints  # by belief and choice
    onward: Floats  # by belief, choice and outcome: the next belief times its discounted chance
    gains: Floats  # by belief, choice and state
    best_reward: Floats  # by belief
    other_slots: Floats  # like `gains`: what the rest of a packet's step adds at the greedy rate


def first_best(values: Floats) -> Ints:
    """Return the first maximum along the last axis, whatever this machine's rounding."""
    found: Ints = (values - _TIE * np.arange(values.shape[-1])).argmax(axis=-1)
    return found


@functools.lru_cache(maxsize=64)
def best_plans(
    chain: MarkovChannel, law: DelayLaw, period: int | None, window: int | None, discount: float
) -> Plans:
    """Return the plans of a user whose feedback is not all lost."""
    steps = make_steps(chain, law, period, window, discount)
    moves, (beliefs, visits) = make_moves(steps), _spread_out(steps, _walk(steps))
    choices = _list_choices(steps, moves, beliefs)
    prices = np.linspace(0, (steps.transitions @ steps.rewards).max(), _PRICES)
    plans = [np.zeros((*beliefs.shape, 2))]  # at the top price, rest for ever
    for price in prices[-2::-1]:
        plans.append(_solve(steps, moves, choices, plans[-1], price, _SETTLED * prices[-1]))
    found = np.array(plans[::-1])
    work = found[:, 0, :, WORK] @ chain.steady * (1 - steps.discount) / steps.slots
    shares = np.minimum.accumulate(np.clip([1, *work[1:]], 0, 1)) * steps.open_share
    values = found[..., REWARD] - prices[:, None, None] * found[..., WORK]
    return Plans(steps, beliefs, visits, prices, values, shares)


def _walk(steps: Steps) -> Floats:
    """Return the beliefs of seeded walks that try hopeful rates, and rest now and then."""
    chain, random = steps.chain, np.random.RandomState(0)  # whose stream NumPy never changes
    beliefs, known = np.tile(chain.steady, (_WALKS, 1)), _WALKS // 4
    beliefs[:known] = steps.transitions[np.arange(known) * chain.states // known]
    rests = [matrix_power(steps.transitions, length) for length in steps.lengths]
    seen = [chain.steady[None], steps.transitions]
    for _ in range(_WALK_STEPS):
        chances = np.clip(beliefs @ chain.success, 0, 1)
        hopes = chances + 2 * random.rand(_WALKS, 1) * np.sqrt(chances * (1 - chances))
        rate = first_best(hopes * chain.rates)
        # ACKs come more often than they would, since good beliefs are where a user is served.
        acked = random.rand(_WALKS) < chances[np.arange(_WALKS), rate] ** 0.7
        success = chain.success.T[rate]
        beliefs = beliefs * np.where(acked[:, None], success, 1 - success) + 1e-100
        beliefs = beliefs / beliefs.sum(axis=1, keepdims=True) @ steps.transitions
        for rest in rests:
            resting = random.rand(_WALKS, 1) < _REST_CHANCE / len(rests)
            beliefs = np.where(resting, beliefs @ rest, beliefs)
        seen.append(beliefs)
    return np.vstack(seen)


def _spread_out(steps: Steps, seen: Floats) -> tuple[Floats, Floats]:
    """Pick beliefs that are far apart in what they expect of each rate, now and after a rest."""
    later = matrix_power(steps.transitions, steps.lengths[-1]) @ steps.rewards
    expected = seen @ np.hstack([steps.rewards, later]) / steps.chain.rates[-1]
    most = min(_BELIEFS_PER_STATE * steps.chain.states, _MOST_BELIEFS)
    picked: list[int] = []
    distance, nearest = np.full(len(seen), np.inf), np.zeros(len(seen), np.int64)
    while len(picked) < most and distance.max() > _TIE:
        picked.append(int(distance.argmax()))
        to_new = ((expected - expected[picked[-1]]) ** 2).sum(axis=1).round(11)
        nearest[to_new < distance] = len(picked) - 1
        distance = np.minimum(distance, to_new)
    return seen[picked], np.bincount(nearest) / len(seen)


def _list_choices(steps: Steps, moves: Moves, beliefs: Floats) -> _Choices:
    rests, rates = len(steps.lengths), len(steps.chain.rates)
    greedy = first_best(beliefs @ steps.rewards)
    bursts = rests + rates + greedy[:, None] * rests + np.arange(rests)
    listed = np.hstack([np.tile(np.arange(rests + rates), (len(beliefs), 1)), bursts])
    is_packet = (listed >= rests) & (listed < rests + rates)
    greedy_gains = moves.gains[rests + greedy, None]
    return _Choices(
        beliefs=beliefs,
        moves=listed,
        onward=np.array(
            [
                np.tensordot(x, moves.onward[own], (0, 1))
                for x, own in zip(beliefs, listed, strict=True)
            ]
        ),
        gains=moves.gains[listed],
        best_reward=(beliefs @ steps.rewards).max(axis=1),
        other_slots=(steps.slots - 1) * is_packet[..., None, None] * greedy_gains,
    )


def _solve(
    steps: Steps, moves: Moves, choices: _Choices, plans: Floats, price: float, settled: float
) -> Floats:
    """Return the plans by belief, state and reward or work, starting from some others."""
    beliefs, worth, each = choices.beliefs, np.array([1, -price]), np.arange(len(plans))
    worth_serving = choices.best_reward > price + _TIE
    gains = choices.gains + worth_serving[:, None, None, None] * choices.other_slots
    at_once = np.einsum("bs,bcs->bc", beliefs, gains @ worth)
    for _ in range(_MOST_ROUNDS):
        values = (plans @ worth).T
        after_bit = choices.onward[:, :, :_REPORT].reshape(len(plans), -1, len(values)) @ values
        after_bit = after_bit.reshape(*at_once.shape, 2, -1)
        after_report = steps.transitions @ values
        later = after_bit.max(axis=3).sum(axis=2)
        later += choices.onward[:, :, _REPORT] @ after_report.max(axis=1)
        best = first_best(at_once + later)
        links = _Links(
            onward=moves.onward[choices.moves[each, best]].reshape(*plans.shape[:2], -1),
            after_bit=first_best(after_bit[each, best]),
            after_report=first_best(after_report),
            transitions=steps.transitions,
        )
        candidates = np.concatenate([plans, *_evaluate(links, gains[each, best], plans)])
        before, plans = plans, candidates[first_best(beliefs @ (candidates @ worth).T)]
        if np.einsum("bs,bs->b", beliefs, (plans - before) @ worth).max() < settled:
            break
    return plans


class _Links(NamedTuple):
    """Each plan's move, and the plans that follow it."""

    onward: Floats  # by plan, state, and the outcome with the next state
    after_bit: Ints  # by plan and bit
    after_report: Ints  # by the state reported
    transitions: Floats

    def later(self, plans: Floats) -> Floats:
        """Return what each plan gains after its move."""
        reported = np.einsum("sn,snk->sk", self.transitions, plans[self.after_report])
        acked, nacked = plans[self.after_bit[:, _ACK]], plans[self.after_bit[:, _NACK]]
        onward = np.hstack([acked, nacked, np.broadcast_to(reported, plans.shape)])
        gains: Floats = self.onward @ onward
        return gains


def _evaluate(links: _Links, gains: Floats, plans: Floats) -> tuple[Floats, Floats]:
    """Return the plans that make the new moves once, and those that go on making them."""
    once = gains + links.later(plans)
    always, left = once.ravel(), (gains + links.later(once) - once).ravel()
    # The generalised conjugate residual method. SciPy's GMRES takes twice as long at this size.
    directions, images = np.zeros((2, _KRYLOV_STEPS, plans.size))
    small, vector = _RESIDUAL * np.linalg.norm(gains), left
    for step in range(_KRYLOV_STEPS):
        image = vector - links.later(vector.reshape(plans.shape)).ravel()
        known = images[:step] @ image
        image -= known @ images[:step]
        if np.linalg.norm(left) <= small or (length := np.linalg.norm(image)) < _TIE:
            break
        images[step] = image / length
        directions[step] = (vector - known @ directions[:step]) / length
        size, vector = images[step] @ left, images[step]
        always, left = always + size * directions[step], left - size * images[step]
    return once, always.reshape(plans.shape)
