"""A forecast of the slots that the controller will ask for.

The model gives the first runs, the allowance and the slow events. How much variance the controls
leave has no formula. Its logarithm is a weighted sum of some terms, and so is that of the factor by
which queues lengthen the runs. `benchmarks/fit_simulations.py` fits the weights.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from ...estimation.controller import FREE_SLOTS, POLISHING
from ...estimation.events import holdups, mean_lag, never_forgets, on_off_channels, outages
from ...estimation.goal import LEAST_MISSED, Goal
from ...estimation.intervals import ALL_CONTROLS_RUNS, FEWEST_RUNS, Z
from ...estimation.risks import Risks
from ...estimation.spans import Lengths, first_lengths
from ...estimation.symmetry import queue_order
from ...model.objective import AOI
from ...model.problem import Problem
from ...policies.policy import Factor, Policy, Rule
from ..request import Settings

Terms = Mapping[str, Floats | float]

FITTED = {
    "fair": {
        "constant": -5.4,
        "served": 0.689,
        "few_rivals": 2.3,
        "indexed": 0.145,
        "memory": 0.304,
        "longest_memory": 0.558,
        "news": 0.352,
        "news_if_alike": 0.56,
        "steady": -2.41,
        "all_bad": -0.602,
        "unlike_hopes": 6.76,
        "unlike_steady": 3.87,
        "unlike_memories": -1.2,
    },
    "ranking": {
        "constant": -12.9,
        "served": 0.586,
        "few_rivals": -2.89,
        "indexed": 0.287,
        "memory": 0.823,
        "longest_memory": 0.848,
        "news": 0.154,
        "news_if_alike": 1.4,
        "steady": 3.2,
        "all_bad": 6.64,
        "unlike_hopes": 4.29,
        "unlike_steady": -4.52,
        "unlike_memories": -0.932,
    },
    "latency": {
        "constant": -1.25,
        "served": 0.701,
        "indexed": 0.0352,
        "noise": -4.5,
        "load": -6.61,
        "crowding": 4.45,
        "own_load": -0.746,
    },
    "settling": {
        "constant": 0.985,
        "served": -0.898,
        "indexed": -0.0656,
        "noise": -1.76,
        "load": 1.13,
        "crowding": -0.383,
        "own_load": 2.41,
    },
}

# The factors by which the controls cut a variance, where no beliefs are credited and for an age.
_PLAIN_GAIN, _AGE_GAIN = 16, 4
# The runs grow in steps, and so pass what a fitted variance needs. The two gains allow for that.
_MORE_THAN_NEEDED = 1.5
_BEST_USERS = 4  # of unlike users, those whose channels decide the variance
_SERVED_WITHIN = 0.1  # a user that is this much worse than another gets 1 / e of its slots
_HEAVIEST_LOAD = 0.97


def goal_of(settings: Settings) -> Goal:
    tolerances = settings.tolerance, settings.latency_tolerance, settings.missed_tolerance
    return Goal(*tolerances, settings.max_slots, settings.per_user)


def weighted(terms: Terms, weights: Mapping[str, float]) -> Floats:
    return np.asarray(sum(weights[name] * values for name, values in terms.items()))


def expected_slots(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Floats:
    """Return the slots that each point takes, or NaN where `max_slots` allows too few runs."""
    length = first_lengths(problem, [policy], horizon, goal_of(settings))
    if problem.objective == AOI:
        wanted = _age_slots(problem, settings)
    elif problem.queues:
        wanted = _queue_slots(problem, policy, length, settings)
    else:
        wanted = _reward_slots(problem, policy, length, settings)
    first = np.maximum(FEWEST_RUNS * length.slots, FREE_SLOTS // problem.K)
    slots = np.minimum(np.maximum(first, wanted), settings.max_slots)
    return np.where(FEWEST_RUNS * length.slots <= settings.max_slots, slots, np.nan)


def credits_beliefs(problem: Problem, policy: Policy) -> Mask:
    """Return the points whose variance is the fitted one."""
    is_right = policy.rule == Rule.RANKING and not (policy.learns or policy.assumed)
    return np.asarray(is_right & (queue_order(problem, policy) == 0) & ~never_forgets(problem))


def _reward_slots(problem: Problem, policy: Policy, length: Lengths, settings: Settings) -> Floats:
    plain, credited = _plain_variance(problem, policy, length), credits_beliefs(problem, policy)
    variance = np.where(never_forgets(problem), plain, plain / _PLAIN_GAIN)
    if credited.any():
        weights = FITTED["fair" if policy.factor == Factor.FAIR else "ranking"]
        fitted = np.exp(weighted(variance_terms(problem, policy, length), weights))
        fitted *= outages(problem).best.max(axis=1).clip(1) ** 2
        variance = np.where(credited, np.minimum(fitted, problem.K * plain), variance)
    event = np.where(
        never_forgets(problem), length.slots, np.minimum(problem.memory_slots, length.counted)
    )
    by_spread = Z * Z * variance / settings.tolerance**2
    by_allowance = Z * Z * event / settings.tolerance
    needed = (by_spread + np.hypot(by_spread, 2 * by_allowance)) / 2  # as `Mean.shortfall` has it
    # While runs are cheap, the controller adds some until the spread is twice the allowance.
    cheap = POLISHING * FREE_SLOTS / problem.K / 2
    polished = np.minimum((2 * Z * event) ** 2 / (variance + 1e-200), cheap)
    return np.where(credited, np.maximum(_MORE_THAN_NEEDED * needed, polished), needed)


def _plain_variance(problem: Problem, policy: Policy, length: Lengths) -> Floats:
    """A served channel's state has a variance, and its luck lasts until the station moves on.

    That takes the delay of the feedback for each user that it must try. While no user is good, the
    luck lasts as long as the channels remember.
    """
    channels = on_off_channels(problem)[0]
    best = np.argsort(-channels.success(channels.steady), axis=1)[:, :_BEST_USERS]
    channels = channels.each(lambda values: np.take_along_axis(values, best, axis=1))
    steady, kept = channels.steady.mean(axis=1), np.abs(channels.memory).mean(axis=1)
    if problem.start is not None:
        steady = np.where(kept == 1, np.mean(problem.start), steady)
    memory = 1 / np.maximum(1 - kept, 1 / length.counted)
    search = 1 / (1 / memory + steady / mean_lag(problem.delay))
    all_bad = (1 - steady) ** (problem.N / problem.K / 2) if policy.factor != Factor.FAIR else 0.5
    swing = channels.contrast.mean(axis=1) * kept * outages(problem).best.max(axis=1).clip(1)
    lasting = np.minimum(search + all_bad * memory, memory)
    # Unless users must take turns, more of them served make the beliefs better controls.
    served = problem.K if policy.factor == Factor.FAIR or policy.rule != Rule.RANKING else 1
    variance: Floats = served * swing**2 * steady * (1 - steady) * 2 * lasting
    return variance


def variance_terms(problem: Problem, policy: Policy, length: Lengths) -> Terms:
    """Means and spreads are over the users, by about their shares of the slots."""
    channels, laws = on_off_channels(problem)[0], problem.delays[: 1 if problem.alike else None]
    lag = np.array([mean_lag(law) for law in laws])
    steady, kept, lag = np.broadcast_arrays(channels.steady, np.abs(channels.memory), lag)
    memory, news = 1 / np.maximum(1 - kept, 1 / length.counted[:, None]), kept**lag
    blind, hoped = channels.success(steady), channels.success(steady + (1 - steady) * news)
    liked = (blind + hoped) / 2 / _SERVED_WITHIN * (policy.factor != Factor.FAIR)
    shares = np.exp(liked) / np.exp(liked).sum(axis=1, keepdims=True)
    rivals = problem.N / len(laws) / np.square(shares).sum(axis=1) / problem.K

    def mean(values: Floats) -> Floats:
        return np.asarray((shares * values).sum(axis=1))

    def spread(values: Floats) -> Floats:
        return np.sqrt(mean(np.square(values - mean(values)[:, None])))

    swing = np.square(channels.contrast * news) * steady * (1 - steady)
    return {
        "constant": 1.0,
        "served": np.log(problem.K),
        "few_rivals": 1 / rivals,
        "indexed": float(policy.indexed),
        "memory": np.log(mean(memory)),
        "longest_memory": np.log(memory.max(axis=1)),
        "news": np.log(mean(swing * lag) + 0.01),
        "news_if_alike": np.log(mean(news) + 0.01) * problem.alike,
        "steady": mean(steady),
        "all_bad": mean(1 - steady) ** (rivals / 4),
        "unlike_hopes": spread(hoped),
        "unlike_steady": spread(steady),
        "unlike_memories": np.minimum(spread(np.log(memory)), 1.5),
    }


class QueueWork(NamedTuple):
    """By point, slots that the model asks for. The first two get a fitted factor."""

    spread: Floats
    settling: Floats
    events: Floats
    terms: Terms


def queue_work(problem: Problem, policy: Policy, length: Lengths, settings: Settings) -> QueueWork:
    """The model's events give the latency's variance, and the load says how slowly it settles."""
    assert problem.queues is not None
    copies, found = problem.N if problem.alike else 1, holdups(problem)
    rate, effect, blow = (x.reshape(problem.points, -1) for x in found.to_waits)
    risks, tolerance = Risks(copies * rate, copies * effect, blow), settings.latency_tolerance
    waiting = risks.effect.sum(axis=1) + 1e-300
    spread = Z * Z * (risks.effect * blow).sum(axis=1) / waiting**2 / tolerance**2
    events = risks.slots_needed(tolerance * waiting)
    if deadline := max(queue.deadline or 0 for queue in problem.queues):
        late = copies * found.rate * found.packets * np.exp(-deadline / np.maximum(found.slots, 1))
        offered = sum(queue.arrival for queue in problem.queues)
        missed = np.maximum(late.sum(axis=(1, 2)), LEAST_MISSED * offered) + 1e-300
        clusters = found.packets.max(axis=(1, 2))
        events = np.maximum(events, Z * Z * clusters / missed / settings.missed_tolerance**2)

    # A backlog that is limited, or that surely grows, is soon judged.
    endless = any(queue.may_grow for queue in problem.queues) & (load_of(problem) < 1)
    load = np.where(endless, np.minimum(load_of(problem), _HEAVIEST_LOAD), 0.5)
    arrivals = np.array([queue.arrival for queue in problem.queues[: found.rate.shape[1]]])
    own_load = (arrivals / np.maximum(outages(problem).service, 1e-9)).max(axis=1)
    terms = {
        "constant": 1.0,
        "served": np.log(problem.K),
        "indexed": float(policy.indexed),
        "noise": 1 - on_off_channels(problem)[0].contrast.mean(axis=1),
        "load": load,
        "crowding": -np.log(1 - load),
        "own_load": np.minimum(own_load, 0.5) * endless,
    }
    settling = ALL_CONTROLS_RUNS * length.slots * (length.warm_up > 0)
    return QueueWork(spread, settling, events, terms)


def _queue_slots(problem: Problem, policy: Policy, length: Lengths, settings: Settings) -> Floats:
    work = queue_work(problem, policy, length, settings)
    spread = work.spread * np.exp(weighted(work.terms, FITTED["latency"]))
    settling = work.settling * np.exp(weighted(work.terms, FITTED["settling"]))
    slots: Floats = np.sqrt(spread**2 + settling**2 + work.events**2)
    return slots


def _age_slots(problem: Problem, settings: Settings) -> Floats:
    """Each user's age renews itself after a gap between updates, independently of the others'."""
    outage = outages(problem)
    gap = (problem.N / problem.K / np.maximum(outage.service, 1e-3) + outage.slots).mean(axis=1)
    slots: Floats = Z * Z * gap / problem.N / settings.tolerance**2 / _AGE_GAIN
    return slots


def load_of(problem: Problem) -> Floats:
    """Return about the share of the cell's capacity that the arrivals need.

    A station that follows its feedback serves a channel that was good a lag ago.
    """
    channels, rate = on_off_channels(problem)
    found = 1 - (1 - channels.steady) ** (problem.N / problem.K - 1)
    good = channels.advance(1, mean_lag(problem.delay))
    served = channels.steady + found * np.maximum(good - channels.steady, 0) / 2
    arrivals = np.array([queue.arrival for queue in problem.queues or ()])
    arrivals = arrivals[:1] * problem.N if problem.alike else arrivals
    slots = arrivals / np.maximum(rate * channels.success(served), 1e-9)
    load: Floats = slots.sum(axis=1) / problem.K
    return load
