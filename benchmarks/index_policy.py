"""How near `whittle_delay` comes to the optimum, and what its tables cost."""

import itertools
import json
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from arqcube.kernels import Downlink, ToleranceWarning, evaluate
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.index.building import index_table
from arqcube.kernels.policies.index.flights import cut_law
from arqcube.kernels.policies.index.single_user import belief_grid, index_arm, stepped_channel

from .measure import UNIFORM, Row, best_of, duration, median_of_three, require_agreement, speedup
from .processes import launch
from .release import ROOT

CHANNELS = list(itertools.product((0.7, 0.8, 0.9), (0.02, 0.1, 0.3)))
SETTINGS = list(itertools.product((3, 4), (1, 2, 3, UNIFORM)))
TOLERANCE = 3e-4  # as a share of the throughput


def _losses(link):
    """Return the percentages that the index and greedy lose, and the first one's half-width."""
    tolerance = TOLERANCE * evaluate(link, "greedy", tolerance=0.01).throughput
    with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
        best = evaluate(link, "optimal", tolerance=tolerance, max_states=2_000_000)
    index = evaluate(link, "whittle_delay", tolerance=2 * tolerance)
    greedy = evaluate(link, "greedy", tolerance=2 * tolerance)
    doubt = (best.upper - best.lower + index.upper - index.lower) / 2
    shares = (best.throughput - index.throughput, best.throughput - greedy.throughput, doubt)
    return [100 * share / best.throughput for share in shares]


def known_optimum():
    links = [Downlink(*channel, *rest) for channel, rest in itertools.product(CHANNELS, SETTINGS)]
    index, greedy, doubts = zip(*map(_losses, links), strict=True)
    work = f"loss of whittle_delay in {len(links)} cases with N of 3 and 4"
    for name, summary, target in (("worst", max, 0.5), ("mean", statistics.fmean, 0.15)):
        ours, theirs = f"{summary(index):.2f}%", f"greedy: {summary(greedy):.2f}%"
        doubt = f"{name} half-width {summary(doubts):.2f}%"
        yield Row(f"{work}, {name}", ours, theirs, doubt, f"{target}%", summary(index) <= target)


def large_cases():
    for case in json.loads((ROOT / "tests/reference/hard_long_run.json").read_text()):
        link = Downlink(case["p"], case["r"], case["N"], case["delay"])
        ours = evaluate(link, "whittle_delay", tolerance=2.5e-4).throughput
        channel = f"p={case['p']}, r={case['r']}" if link.identical else "unlike users"
        yield Row(
            f"whittle_delay, {channel}, N={link.N}, delay {link.delay.label}",
            f"{ours:.4f}",
            f"reference: {case['index']:.4f}, greedy: {case['greedy']:.4f}",
            f"{ours - case['index']:+.4f}",
            "-0.001",
            ours >= case["index"] - 0.001,
        )


def tables():
    for delay in (2, 4, 6, 20):
        arguments = (0.9, 0.05, 1.0, 0.0, parse_delay(delay))
        seconds, _ = best_of(3, lambda arguments=arguments: index_table.__wrapped__(*arguments))
        yield Row(f"an index table, p=0.9, r=0.05, delay {delay}", duration(seconds))


@median_of_three
def markovianbandit(p=0.9, r=0.05, discount=0.99):
    for delay in (2, 3, 4):
        arguments = (p, r, 1.0, 0.0, parse_delay(delay), discount)
        ours, table = best_of(5, lambda arguments=arguments: index_table.__wrapped__(*arguments))
        channel, flights = stepped_channel(p, r, 1, 0, 1), cut_law(parse_delay(delay), False)
        grid = belief_grid(channel, flights)
        arm = index_arm(channel, flights, grid, np.arange(len(grid)))
        moves = arm.matrix.toarray()
        with tempfile.TemporaryDirectory() as folder:
            path, script = Path(folder, "arm.npz"), ROOT / "benchmarks/baselines/bandit_indices.py"
            np.savez(path, rest=moves[::2], serve=moves[1::2], reward=arm.reward, discount=discount)
            printed = launch(sys.executable, script, path).output.splitlines()[-1]
        theirs, indexable, found = json.loads(printed)
        gaps = np.abs(np.reshape(found, (len(grid), -1))[:, ::-1].T - table.indices[0])
        if indexable:
            require_agreement(f"the indices at delay {delay}", gaps.max(), 0, 3e-3)
        work = f"{arm.states} indices at delay {delay}, {np.mean(gaps <= 3e-3):.0%} within 0.003"
        work += "" if indexable else " (not indexable)"
        yield speedup(work, ours, "markovianbandit", theirs, 100)


BENCHMARKS = [known_optimum, large_cases, tables, markovianbandit]
