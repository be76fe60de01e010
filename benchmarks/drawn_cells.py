"""Random cells with classes, on which the forecasts of simulations are fitted and judged."""

import math
from dataclasses import replace

import numpy as np

from arqcube.kernels import Downlink
from arqcube.kernels.arms.windows import list_windows
from arqcube.kernels.policies.index.building import index_table
from arqcube.kernels.policies.index.chain_plans import best_plans
from arqcube.kernels.policies.ranking.building import _cell_tables

POLICIES = {
    "queues": ["whittle_queue", "max_weight"],
    "fair policies": ["whittle_fair", "proportional_fair"],
    "classes": ["greedy", "whittle_delay"],
}


def drawn(kind, seed):
    """Return a cell of one to three classes, a policy of some kind, and its tolerances."""
    rng = np.random.default_rng(seed)
    N, classes = round(2 * 60 ** rng.random()), rng.integers(1, 4)
    K = int(min(rng.choice([1, 1, 2, 4]), N // 2))
    memory, steady = 2 * 30 ** rng.random(classes), rng.uniform(0.2, 0.85, classes)
    p, r = (np.resize(x.round(4), N) for x in (1 - (1 - steady) / memory, steady / memory))
    keys = {"K": K, "delay": {"per_user": np.resize(25 ** rng.random(classes) // 1, N).astype(int)}}
    if kind == "queues":
        load = rng.uniform(0.15, 0.9) * math.sqrt(steady.min() * steady.mean())
        traffic = ["bernoulli", "poisson", {"burst": int(rng.integers(2, 12))}][rng.integers(3)]
        keys |= {"arrival": load * min(K / N, 0.8), "traffic": traffic}
    policy = str(rng.choice(POLICIES[kind]))
    return Downlink(p, r, **keys), policy, {"tolerance": 5e-4, "latency_tolerance": 0.02}


def varied(kind, seed):
    """Return the same with other tolerances, and in a fifth of the cells with noise."""
    (link, policy, asked), rng = drawn(kind, seed), np.random.default_rng([seed, 1])
    if rng.random() < 0.2:
        link = replace(link, success_on=rng.uniform(0.85, 1), success_off=rng.uniform(0, 0.25))
    factor = 2 ** rng.uniform(-0.5, 1.5)
    return link, policy, {name: factor * value for name, value in asked.items()}


def forget_tables():
    """A forecast counts the tables, which an earlier cell of the same seed may have left."""
    for cached in (index_table, _cell_tables, best_plans, list_windows):
        cached.cache_clear()
