"""Fit the forecast of simulations: `python -m benchmarks.fit_simulations [CELLS [FILE]]`.

It runs seeded cells of each kind, other than those of `class_forecasts`, and prints `FITTED` and
`SECONDS` for kernels/solvers/simulated/. The 360 of the default take about five minutes. FILE keeps
what was measured, for a further fit.
"""

import json
import math
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import least_squares, nnls

from arqcube.kernels import evaluate
from arqcube.kernels.estimation.intervals import Z
from arqcube.kernels.estimation.sample import Sample
from arqcube.kernels.estimation.spans import first_lengths
from arqcube.kernels.estimation.symmetry import queue_order
from arqcube.kernels.model.problem import Problem, as_problem
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.policies.index.cost import index_seconds
from arqcube.kernels.policies.policy import Policy
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.simulated import cost, slots

from .drawn_cells import POLICIES, forget_tables, varied

_FIRST_SEED, _MAX_SLOTS = 1020, 60_000_000
_HIDDEN = 2e-4  # times the memory: a smaller variance never counts beside the allowance


class Run(NamedTuple):
    problem: Problem
    policy: Policy
    settings: Settings
    found: dict

    @property
    def length(self):
        return first_lengths(self.problem, [self.policy], math.inf, slots.goal_of(self.settings))


def measure(kind, seed):
    (link, policy, asked), samples, add = varied(kind, seed), {}, Sample.add

    def noting(sample, *arguments):
        samples[id(sample)] = sample
        add(sample, *arguments)

    forget_tables()
    began = time.process_time()
    with mock.patch.object(Sample, "add", noting), warnings.catch_warnings(action="ignore"):
        got = evaluate(link, policy, method="simulated", max_slots=_MAX_SLOTS, **asked)
    found = {"kind": kind, "seed": seed, "total": time.process_time() - began}
    found["slots"] = sum(sample.spent for sample in samples.values())
    return found | {"counted": [*samples.values()][-1].counted, "err": (got.upper - got.lower) / 2}


def as_run(found):
    link, name, asked = varied(found["kind"], found["seed"])
    problem, settings = as_problem(link), Settings(max_slots=_MAX_SLOTS, **asked)
    return Run(problem, get_policy(name).under(problem.delay), settings, found)


def table(rows):
    """Return the names of some terms, and a row of their values for each run."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    return names, np.array([[np.ravel(row.get(name, 0))[0] for name in names] for row in rows])


def named(names, weights):
    return {name: float(f"{x:.3g}") for name, x in zip(names, weights, strict=True)}


def variance_weights(runs):
    runs = [x for x in runs if slots.credits_beliefs(x.problem, x.policy)[0]]
    names, terms = table([slots.variance_terms(x.problem, x.policy, x.length) for x in runs])
    memory = np.array([x.problem.memory_slots[0] for x in runs])
    counted, error = np.array([(x.found["counted"], x.found["err"]) for x in runs]).T
    variance = np.maximum(error**2 - (Z * Z * memory / counted) ** 2, 0) * counted / Z**2

    def misfit(weights):
        least = _HIDDEN * memory
        return np.log(np.hypot(np.exp(terms @ weights), least) / np.hypot(variance, least))

    return named(names, least_squares(misfit, np.zeros(len(names))).x)


def queue_weights(runs):
    works = [slots.queue_work(x.problem, x.policy, x.length, x.settings) for x in runs]
    names, terms = table([work.terms for work in works])
    spread, settling, events = np.array([work[:3] for work in works])[..., 0].T

    def misfit(weights):
        factors = np.exp(weights.reshape(2, -1) @ terms.T)
        forecast = np.linalg.norm([spread * factors[0], settling * factors[1], events], axis=0)
        return np.log(np.minimum(forecast, _MAX_SLOTS) / [x.found["slots"] for x in runs])

    weights = least_squares(misfit, np.zeros(2 * len(names))).x.reshape(2, -1)
    return {"latency": named(names, weights[0]), "settling": named(names, weights[1])}


def seconds(runs):
    """Fit the seconds of each kind of work to the slots that were spent, by relative error."""
    runs = [x for x in runs if not queue_order(x.problem, x.policy)[0]]
    names, work = table(
        [
            {k: x.found["slots"] * n for k, n in cost.slot_work(x.problem, x.policy).items()}
            | cost.cell_work(x.problem, x.policy)
            for x in runs
        ]
    )
    total = np.array([x.found["total"] for x in runs])
    tables = np.array([index_seconds(x.problem, x.policy)[0] for x in runs])
    units = work.max(axis=0)
    first = nnls(work / units / total[:, None], 1 - tables / total)[0]

    def misfit(weights):
        return np.log((work / units @ weights + tables) / total)

    return named(names, least_squares(misfit, first + 1e-9, bounds=(0, np.inf)).x / units)


def main(cells=360, file=None):
    if file and Path(file).exists():
        found = [json.loads(line) for line in Path(file).read_text().splitlines()]
    else:
        seeds = range(_FIRST_SEED - 1, _FIRST_SEED + int(cells))  # the first compiles
        found = [measure(kind, seed) for seed in seeds for kind in POLICIES]
        if file:
            Path(file).write_text("".join(json.dumps(x) + "\n" for x in found))
    runs = [as_run(x) for x in found if x["seed"] >= _FIRST_SEED]
    of_kind = {kind: [x for x in runs if x.found["kind"] == kind] for kind in POLICIES}
    fitted = {
        "fair": variance_weights(of_kind["fair policies"]),
        "ranking": variance_weights(of_kind["classes"]),
        **queue_weights(of_kind["queues"]),
    }
    print("FITTED =", fitted)
    print("SECONDS =", each := seconds(runs))
    with mock.patch.dict(slots.FITTED, fitted), mock.patch.dict(cost.SECONDS, each):
        for kind, some in of_kind.items():
            costs = [cost.simulated_cost(*x[:2], [math.inf], x.settings, False) for x in some]
            totals = [x.found["total"] for x in some]
            errors = np.log(np.ravel([x.point_seconds for x in costs]) / totals)
            within, mean = np.mean(abs(errors) <= math.log(3)), math.exp(errors.mean())
            print(f"# {kind}: {within:.1%} within a factor of 3, geometric mean {mean:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
