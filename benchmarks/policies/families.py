"""Random cells. A seed gives one cell of each family.

Constants are tuned on seeds below `JUDGED`, and policies are judged on the seeds from there on.
"""

import math
from dataclasses import replace

import numpy as np

from arqcube.kernels import Downlink, MarkovChannel
from arqcube.kernels.arms.bounds import load_bound
from arqcube.kernels.model.problem import as_problem

from .pairs import MISSED, measured

JUDGED = 20_000


def _between(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _cell(random):
    """Return keywords for up to three classes, which may be nearly alike, and each user's class."""
    N = int(random.choice([2, 3, 4, 6, 8, 12, 16]))
    count, near = min(int(random.choice([1, 2, 2, 3, 3])), N), random.random() < 0.3
    steady = random.uniform(0.2, 0.9, count)
    turnover = np.array([_between(random, 0.04, 0.8) for _ in range(count)])
    if near:
        steady = steady[0] * random.uniform(0.85, 1, count)
        turnover = turnover[0] * random.uniform(0.8, 1.2, count)
    classes, delay = np.arange(N) % count, int(random.choice([0, 1, 2, 4, 8]))
    noisy = random.random() < 0.3
    keywords = {
        "p": (1 - turnover * (1 - steady))[classes].round(4),
        "r": (turnover * steady)[classes].round(4),
        "K": int(random.integers(1, max(N // 4, 1) + 1)),
        "delay": {"uniform": [0, min(delay, 4)]} if random.random() < 0.2 else delay,
        "success_on": round(random.uniform(0.7, 1), 2) if noisy else 1,
        "success_off": round(random.uniform(0, 0.2), 2) if noisy else 0,
    }
    return keywords, classes


def _by_class(random, classes, widest):
    """Return a factor for each user. In most cells they are all 1."""
    factors = np.array([_between(random, 1, widest) for _ in range(classes.max() + 1)])
    return (factors / factors.min())[classes].round(2) ** (random.random() < 0.4)


def full_queues(seed, objective="throughput", weighted=True):
    random = np.random.default_rng(seed)
    keywords, classes = _cell(random)
    weights = tuple(_by_class(random, classes, 5).tolist())
    weights = weights if weighted and len(set(weights)) > 1 else None
    return as_problem(Downlink(**keywords), weights, objective=objective)


def fairness(seed):
    return full_queues(seed, weighted=False)


def ages(seed):
    return full_queues(seed, "aoi")


def arrivals(seed):
    """The load is 30% to 85% of its bound."""
    random = np.random.default_rng(seed)
    keywords, classes = _cell(random)
    shape = 0.01 * _by_class(random, classes, 4.5)
    keywords["traffic"] = {"burst": 4} if random.random() < 0.25 else "bernoulli"
    light = as_problem(Downlink(**keywords, arrival=shape))
    most = load_bound(light, max_states=20_000, tolerance=1e-2)
    return as_problem(
        Downlink(**keywords, arrival=(shape * most * random.uniform(0.3, 0.85)).round(5))
    )


def deadlines(seed):
    """Return a cell in which `whittle_queue` misses 0.1% to 10%, or None if none is found."""
    problem, random = arrivals(seed), np.random.default_rng([seed, 1])
    shape = _by_class(random, problem.reported_classes()[0], 4)
    target, expire = _between(random, 0.002, 0.07), bool(random.random() < 0.4)
    low, high = 2, 1000
    for _ in range(6):
        middle = math.sqrt(low * high)
        queues = tuple(
            queue._replace(deadline=round(middle * own), expire=expire)
            for queue, own in zip(problem.queues, shape.tolist(), strict=True)
        )
        cell = replace(problem, queues=queues)
        missed = measured(cell, "whittle_queue", MISSED, effort=0.3)[0]
        low, high = (middle, high) if missed > target else (low, middle)
    return cell if 0.001 <= missed <= 0.1 else None


def _chain(random):
    """Return Rayleigh fading, or a chain with random moves and ordered or random success."""
    if random.random() < 0.4:
        states = int(random.choice([4, 8, 12]))
        doppler = f"{_between(random, 2, 300 / states):.2f}Hz"
        snr = f"{random.uniform(0, 18):.1f}dB"
        return MarkovChannel.rayleigh(snr=snr, doppler=doppler, slot="1ms", states=states)
    states, rates = int(random.integers(3, 7)), int(random.integers(1, 5))
    leaving = _between(random, 0.01, 0.5) * np.exp(random.uniform(-1, 0.6, states))
    moves = (random.dirichlet(np.full(states, 0.5), states) + 1e-3) * (1 - np.eye(states))
    moves = moves / moves.sum(axis=1, keepdims=True) * leaving[:, None] + np.diag(1 - leaving)
    margins = np.linspace(0, rates, states)[:, None] - np.arange(rates) - 0.5
    success = 1 / (1 + np.exp(-random.uniform(2, 10) * margins))
    if random.random() < 0.5:
        success = -np.sort(-random.beta(0.4, 0.4, (states, rates)))
    return MarkovChannel(moves, success, np.cumsum(random.integers(1, 3, rates)))


def chains(seed):
    random = np.random.default_rng(seed)
    N, delay = int(random.choice([1, 2, 3, 4, 6, 10, 16])), int(random.choice([0, 1, 2, 4, 8, 16]))
    kinds = [_chain(random) for _ in range(1 + (random.random() < 0.25))]
    link = Downlink(
        channel=[kinds[user % len(kinds)] for user in range(N)],
        K=int(random.integers(1, max(N // 3, 1) + 1)),
        delay={"uniform": [0, delay]} if random.random() < 0.2 else delay,
        report_period=[None, None, None, 10, 50][random.integers(5)],
    )
    return as_problem(link)


def chains_with_arrivals(seed):
    """Rayleigh fading with whole rates, loaded to 50% to 120% of what blind sending carries."""
    random = np.random.default_rng(seed)
    ladder = [{"rate": x, "snr": f"{10 * math.log10(2**x - 1) + 1.5:.2f}dB"} for x in range(1, 6)]
    snr, doppler = f"{random.uniform(5, 18):.1f}dB", f"{_between(random, 3, 30):.2f}Hz"
    chain = MarkovChannel.rayleigh(snr=snr, doppler=doppler, slot="1ms", mcs=ladder)
    N, blind = int(random.choice([2, 4, 8])), (chain.steady @ chain.success * chain.rates).max()
    link = Downlink(
        channel=chain,
        N=N,
        delay=int(random.choice([0, 2, 4, 8])),
        arrival=round(random.uniform(0.5, 1.2) * blind / N, 4),
        traffic={"burst": int(random.choice([2, 8]))},
    )
    return as_problem(link)
