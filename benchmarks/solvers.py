"""The exact solver: beside its peers, at its reach, and as problems grow."""

import json
import sys
import tempfile
import time

import numpy as np

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.compile.lanes import LANES
from arqcube.kernels.model.channel import make_channels
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.model.problem import Problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.exact.values import longest_graph
from arqcube.kernels.solvers.graph import sweep
from arqcube.kernels.solvers.graph.building import forget_graphs, node_count
from arqcube.kernels.solvers.grid import evaluate_grid
from arqcube.kernels.solvers.request import DEFAULT_MAX_STATES, Group, Settings

from .baselines import python_recursion
from .measure import UNIFORM, Row, best_of, duration, require_agreement, size, speedup
from .processes import ARQCUBE, launch

OPTIMAL = POLICIES["optimal"]
GROWTH = [
    *((N, 12, 2) for N in (2, 3, 4, 6, 8, 12)),
    *((4, horizon, 2) for horizon in (6, 10, 16, 24)),
    *((4, 12, longest) for longest in (0, 1, 3, 4)),
]


def _optimum(horizon):
    forget_graphs()
    return evaluate(Downlink(0.9, 0.1, 4, UNIFORM), "optimal", horizon).value


def recursion():
    """Return the time and the answer of the Python baseline at N=4, horizon 10."""
    return best_of(3, lambda: python_recursion.optimal_value(0.9, 0.1, 4, UNIFORM, 10))


def storm():
    from .baselines import storm_solver

    ours, value = best_of(20, lambda: _optimum(6))
    answer, theirs = storm_solver.optimal_value(0.9, 0.1, 4, UNIFORM, 6)
    require_agreement("Storm", value, answer, 1e-9)
    yield speedup("one optimum, N=4, horizon 6", ours, "Storm", theirs, 10_000)


def python():
    theirs, answer = recursion()
    ours, value = best_of(10, lambda: _optimum(10))
    require_agreement("one optimum", value, answer, 1e-9)
    yield speedup("one optimum, N=4, horizon 10", ours, "python_recursion", theirs, 30)

    p, r = (x.ravel() for x in np.meshgrid(np.linspace(0.9, 0.59, 32), np.linspace(0.1, 0.41, 32)))

    def grid():
        forget_graphs()
        return evaluate_grid(
            Group(4, parse_delay(UNIFORM), OPTIMAL), make_channels(p, r), [10], Settings()
        )

    ours, result = best_of(5, grid)
    require_agreement("a grid", 10 * result.throughput[0, 0], answer, 1e-9)
    work = "a point of a grid of 1,024, graph included"
    yield speedup(work, ours / len(p), "python_recursion", theirs, 1000)


def reach():
    for N, horizon in ((3, 60), (4, 24), (20, 16)):
        case = ["solve", "p=0.9", "r=0.1", f"N={N}", "delay=[1/3,1/3,1/3]", "--format=json"]
        launch(ARQCUBE, *case, "horizon=4")
        done = launch(ARQCUBE, *case, f"horizon={horizon}", one_core=True, watch=True)
        yield Row(
            f"reach: N={N}, horizon {horizon}, whole process",
            f"{duration(done.seconds)}, {size(done.peak_bytes)}",
            "the paper: N=4, horizon 7",
            method := json.loads(done.output)["method"],
            "exact in 60 s, 4 GB",
            method == "exact" and done.seconds < 60 and done.peak_bytes < 4e9,
        )


def graph_and_sweep(N, horizon, longest):
    """Return a graph, the time to build it, and the time to sweep it for one set of lanes."""
    law = parse_delay({"uniform": [0, longest]})
    problem = Problem(make_channels([[0.9]], 0.1), N, law)

    def build():
        forget_graphs()
        return longest_graph(problem, OPTIMAL, [horizon], DEFAULT_MAX_STATES)

    building, (spec, graph) = best_of(2, build)
    sweeper = sweep.Sweeper(graph, horizon, LANES)
    table = np.full((LANES, len(spec.user_classes.classes) * spec.span), 0.5)
    return graph, building, best_of(5, lambda: sweeper.totals(table, table))[0]


def growth():
    for N, horizon, longest in GROWTH:
        graph, building, sweeping = graph_and_sweep(N, horizon, longest)
        tables = graph.steps.nbytes + graph.choices.nbytes + graph.first_choice.nbytes
        values = 8 * LANES * (node_count(graph) + len(graph.first_choice))
        yield Row(
            f"growth: N={N}, horizon {horizon}, delay 0..{longest}",
            f"graph {duration(building)}, a point {duration(sweeping / LANES)}",
            result=f"{node_count(graph):,} nodes, {size(tables + values)}",
        )


def _copy_rate(count):
    """Return the bytes read and written a second when a core copies an array of so many bytes."""
    source, target = np.ones((2, count // 16))
    began, rounds = time.perf_counter(), max(3, int(4e9 // count))
    for _ in range(rounds):
        np.multiply(source, 1.5, out=target)
    return rounds * count / (time.perf_counter() - began)


def _traffic(graph, horizon):
    """Return the least traffic of a sweep: each record read, each value written and read once."""
    slots = np.minimum(np.arange(horizon - 1), len(graph.states_by_slot) - 1)
    steps, states = graph.steps_by_slot[slots].sum(), graph.states_by_slot[slots]
    records = steps * graph.steps.strides[0] + graph.first_choice[states].sum() * 24
    # A state's value also passes through the array of fresh values.
    return int(records + 8 * LANES * (2 * steps + 4 * states.sum()))


def bandwidth():
    for horizon in (10, 16, 24):
        graph, _, sweeping = graph_and_sweep(4, horizon, 2)
        footprint = 8 * LANES * node_count(graph) + graph.steps.nbytes + graph.choices.nbytes
        ours, most = _traffic(graph, horizon) / sweeping, _copy_rate(footprint)
        yield Row(
            f"sweep traffic: N=4, horizon {horizon}, {size(footprint)}",
            f"{ours / 1e9:.1f} GB/s",
            f"streaming as much: {most / 1e9:.1f} GB/s",
            f"{ours / most:.0%}",
        )


_ASSEMBLY = """
import re
from arqcube.kernels.solvers.graph import sweep
from benchmarks.solvers import graph_and_sweep
graph_and_sweep(3, 4, 1)
text = "".join(sweep._sweep.inspect_asm().values())
found = re.findall(r"(?:add|sub|mul|max)([ps])d\\s.*%([xyz]mm)", text)
print(", ".join(f"{found.count(kind)} {kind[0]}d on {kind[1]}" for kind in sorted(set(found))))
"""


def assembly():
    """numba shows the assembly of freshly compiled code only, so this takes an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        found = launch(sys.executable, "-c", _ASSEMBLY, NUMBA_CACHE_DIR=cache).output.strip()
    yield Row("arithmetic in the sweep's x86 assembly (pd: packed, sd: scalar)", found)


BENCHMARKS = [storm, python, reach, growth, bandwidth, assembly]
