"""Each recommended policy against simple ones, on random cells that nothing was tuned on.

TOURNAMENT_CELLS in the environment sets the number of cells, which is 200 by default.
"""

import itertools
import json
import math
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from arqcube.kernels import Downlink, MarkovChannel, evaluate
from arqcube.kernels.arms.ages import age_bound
from arqcube.kernels.arms.bounds import geometric_mean_bound, lagrangian_bound
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.policies.index.chain_plans import best_plans
from arqcube.kernels.policies.index.premiums import cell_premiums

from .measure import Row, duration
from .policies import families
from .policies.pairs import AGE, FAIRNESS, LATENCY, MISSED, THROUGHPUT, Aim, duel
from .release import ROOT

_BUDGET = {"max_states": 100_000, "tolerance": 1e-3}
_CLOSER_LOOK = 10  # times the slots


class Contest(NamedTuple):
    """`allowed` is the worst loss aimed at. With 0, the policy should never be clearly worse."""

    what: str
    policy: str
    rivals: tuple[str, ...]
    family: Callable
    aim: Aim
    allowed: float
    bound: Callable | None = None


CONTESTS = {
    "throughput": Contest(
        "throughput",
        "whittle_delay",
        ("greedy", "greedy_spread", "round_robin"),
        families.full_queues,
        THROUGHPUT,
        0.02,
        lambda cell: lagrangian_bound(cell, **_BUDGET),
    ),
    "fairness": Contest(
        "geometric mean of the rates",
        "whittle_fair",
        ("proportional_fair", "round_robin"),
        families.fairness,
        FAIRNESS,
        0.02,
        lambda cell: geometric_mean_bound(cell, **_BUDGET),
    ),
    "latency": Contest(
        "latency",
        "whittle_queue",
        ("greedy", "greedy_spread", "max_weight", "round_robin"),
        families.arrivals,
        LATENCY,
        0.02,
    ),
    "deadlines": Contest(
        "packets missed", "whittle_deadline", ("whittle_queue",), families.deadlines, MISSED, 0
    ),
    "ages": Contest(
        "age",
        "whittle_aoi",
        ("aoi_greedy", "round_robin"),
        families.ages,
        AGE,
        0,
        lambda cell: age_bound(cell, math.inf, 1_000_000),
    ),
    "chains": Contest(
        "throughput on chains",
        "whittle_delay",
        ("greedy",),
        families.chains,
        THROUGHPUT,
        0,
        lambda cell: lagrangian_bound(cell, **_BUDGET),
    ),
}


def _duel(contest, cell):
    """The worst of many noisy losses is mostly noise.

    So a loss that may be too large is measured again, at length and on other random numbers.
    """
    found = duel(cell, contest.policy, contest.rivals, contest.aim)
    if found.loss > contest.allowed / 2:
        found = duel(cell, contest.policy, [found.rival], contest.aim, _CLOSER_LOOK, seed=1)
    return found


def play(contest, count):
    """Yield each seed, cell and duel."""
    drawn = ((seed, contest.family(seed)) for seed in itertools.count(families.JUDGED))
    for seed, cell in itertools.islice(((seed, x) for seed, x in drawn if x), count):
        yield seed, cell, _duel(contest, cell)


def _duel_and_bound(name, seed):
    contest = CONTESTS[name]
    cell = contest.family(seed)
    return cell and (_duel(contest, cell), contest.bound and contest.bound(cell))


def summary(contest, played):
    duels = [found for found, _ in played]
    worst, rivals = max(duels, key=lambda x: x.loss), ", ".join(contest.rivals)
    work = f"{contest.policy}, {contest.what}, {len(duels)} cells"
    clear = sum(x.loss - x.error > contest.allowed for x in duels)
    mean = statistics.fmean(x.loss for x in duels)
    yield Row(f"{work}: mean loss", f"{mean:+.2%}", rivals)
    loss, result = f"{worst.loss:+.2%} ± {worst.error:.2%}", f"{clear} clearly above the target"
    yield Row(f"{work}: worst loss", loss, worst.rival, result, f"{contest.allowed:.0%}", not clear)
    if contest.aim is MISSED:
        ratio = statistics.geometric_mean(1 + x.loss for x in duels)
        yield Row(f"{work}: geometric mean", f"{ratio:.2f} times", rivals, "", "0.7", ratio <= 0.7)
    if contest.bound:
        sign = -1 if contest.aim.more_is_better else 1
        gaps = [sign * (found.value / bound - 1) for found, bound in played]
        mean, median = statistics.fmean(gaps), statistics.median(gaps)
        result = f"median {median:.1%}, worst {max(gaps):.1%}"
        yield Row(f"{work}: mean gap", f"{mean:.1%}", "the proven bound", result)


def _benchmark(name):
    def run():
        count = int(os.environ.get("TOURNAMENT_CELLS", "200"))
        seeds, played = itertools.count(families.JUDGED), []
        # Nothing here is timed, so it takes all cores.
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            while some := list(itertools.islice(seeds, count - len(played))):
                played += filter(None, pool.map(_duel_and_bound, itertools.repeat(name), some))
        yield from summary(CONTESTS[name], played)

    run.__name__ = f"{name}_tournament"
    return run


def look_ahead():
    cases = json.loads((ROOT / "tests/reference/radio_long_run.json").read_text())["rates"]
    for case in cases:
        link, name = Downlink(**case["link"]), "lookahead" if case["lookahead"] else "greedy"
        ours, (theirs, error) = evaluate(link, "whittle_delay", tolerance=0.02), case[name]
        yield Row(
            f"whittle_delay, Rayleigh at {case['rayleigh']['doppler']}, delay {link.delay.label}",
            f"{ours.throughput:.2f}",
            f"{name}: {theirs:.2f}",
            f"{ours.throughput / theirs - 1:+.1%}",
            "0%",
            ours.upper >= theirs - error,
        )


def chain_tables():
    for states, rates, target in ((8, 6, 2), (16, 16, None), (64, 32, None)):
        steps = [5.5 * (x + 1) / rates for x in range(rates)]
        mcs = [{"rate": x, "snr": f"{10 * math.log10(2**x - 1) + 1.5}dB"} for x in steps]
        chain = MarkovChannel.rayleigh(
            snr="10dB", doppler="2Hz", slot="1ms", states=states, mcs=mcs
        )
        best_plans.cache_clear()
        began = time.perf_counter()
        cell_premiums(
            as_problem(Downlink(channel=chain, N=16, K=2, delay=4)), get_policy("whittle_delay")
        )
        seconds = time.perf_counter() - began
        aim = (f"{target} s", seconds <= target) if target else ()
        yield Row(
            f"an index for {states} states and {rates} rates", duration(seconds), "", "", *aim
        )


BENCHMARKS = [*map(_benchmark, CONTESTS), look_ahead, chain_tables]
