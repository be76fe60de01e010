"""The exact solver: beside its peers, at its reach, and as problems grow."""

import json
import sys
import tempfile
import time

import numpy as np

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.compile.lanes import LANES
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.model.problem import Problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.grid import evaluate_grid
from arqcube.kernels.solvers.request import DEFAULT_MAX_STATES, Group, Settings
from arqcube.kernels.solvers.two_state.exact.program import make_program
from arqcube.kernels.solvers.two_state.exact.sweep import Sweeper
from arqcube.kernels.solvers.two_state.exact.values import longest_graph
from arqcube.kernels.solvers.two_state.graph.building import node_count

from .baselines import python_recursion
from .measure import (
    UNIFORM,
    Row,
    at_most,
    best_of,
    duration,
    forget_graphs,
    median_of_three,
    require_agreement,
    size,
    speedup,
)
from .processes import ARQCUBE, launch
from .release import LAST_RELEASE, RELEASE, release_python, run_script

OPTIMAL = POLICIES["optimal"]
GROWTH = [
    *((N, 12, 2) for N in (2, 3, 4, 6, 8, 12)),
    *((4, horizon, 2) for horizon in (6, 10, 16, 24)),
    *((4, 12, longest) for longest in (0, 1, 3, 4)),
]
FIRST_SOLVES = [
    "N=4 delay=[0,1] horizon=7",
    "N=4 delay=[1/3,1/3,1/3] horizon=10",
    "N=3 delay=2 horizon=10 policy=greedy",
]
COMPILING_SOLVES = [
    "N=4 delay=2 horizon=20",
    "N=3 delay=1 horizon=inf",
    "N=4 delay=2 horizon=inf",
    "N=4 delay=2 horizon=inf policy=greedy",
    "N=4 delay=2 horizon=inf policy=whittle_delay",
]


def _optimum(horizon):
    forget_graphs()
    return evaluate(Downlink(0.9, 0.1, 4, UNIFORM), "optimal", horizon).value


def recursion():
    """Return the time and the answer of the Python baseline at N=4, horizon 10."""
    return best_of(3, lambda: python_recursion.optimal_value(0.9, 0.1, 4, UNIFORM, 10))


@median_of_three
def storm():
    from .baselines import storm_solver

    ours, value = best_of(20, lambda: _optimum(6))
    answer, theirs = storm_solver.optimal_value(0.9, 0.1, 4, UNIFORM, 6)
    require_agreement("Storm", value, answer, 1e-9)
    yield speedup("one optimum, N=4, horizon 6", ours, "Storm", theirs, 10_000)


@median_of_three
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
    table = np.full((LANES, len(spec.user_classes.classes) * spec.span), 0.5)
    sweeper = Sweeper(graph, horizon, *table.shape)
    return graph, building, best_of(5, lambda: sweeper.totals(table, table))[0]


def _footprint(graph, horizon):
    """Return a sweep's program, and the bytes of its records and values."""
    program, room = make_program(graph, horizon, 1)
    return program, sum(part.nbytes for part in program) + 8 * LANES * room


def growth():
    for N, horizon, longest in GROWTH:
        graph, building, sweeping = graph_and_sweep(N, horizon, longest)
        tables = graph.steps.nbytes + graph.choices.nbytes + graph.first_choice.nbytes
        yield Row(
            f"growth: N={N}, horizon {horizon}, delay 0..{longest}",
            f"graph {duration(building)}, a point {duration(sweeping / LANES)}",
            result=f"{node_count(graph):,} nodes, {size(tables + _footprint(graph, horizon)[1])}",
        )


def _copy_rate(count):
    """Return the bytes read and written a second when a core copies an array of so many bytes."""
    source, target = np.ones((2, count // 16))
    began, rounds = time.perf_counter(), max(3, int(4e9 // count))
    for _ in range(rounds):
        np.multiply(source, 1.5, out=target)
    return rounds * count / (time.perf_counter() - began)


def _traffic(graph, program, horizon):
    """Return the least traffic of a sweep: each record read, each value written and read once."""
    slots = np.minimum(np.arange(horizon - 1), len(graph.states_by_slot) - 1)
    steps, states = graph.steps_by_slot[slots].sum(), graph.states_by_slot[slots]
    records = steps * program.steps.itemsize + states.sum() * program.states.itemsize
    records += graph.first_choice[states].sum() * program.choices.itemsize
    return int(records + 2 * 8 * LANES * (steps + states.sum()))


def bandwidth():
    for horizon in (10, 16, 24):
        graph, _, sweeping = graph_and_sweep(4, horizon, 2)
        program, footprint = _footprint(graph, horizon)
        ours, most = _traffic(graph, program, horizon) / sweeping, _copy_rate(footprint)
        yield Row(
            f"sweep traffic: N=4, horizon {horizon}, {size(footprint)}",
            f"{ours / 1e9:.1f} GB/s",
            f"streaming as much: {most / 1e9:.1f} GB/s",
            f"{ours / most:.0%}",
        )


_ASSEMBLY = """
import re
from arqcube.kernels.solvers.two_state.exact import sweep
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


# The graph is kept from the first call, so the others are the sweep and what a grid adds to it.
_GRID = """
import json, time
import numpy as np
from arqcube.kernels import Downlink
{imports}
group = Group(4, Downlink(0.9, 0.1, 4, [1 / 3] * 3).delay, POLICIES["optimal"])
found = []
for horizon, points, repeats in {work}:
    p, r, times = np.linspace(0.6, 0.95, points), np.linspace(0.3, 0.02, points), []
    for _ in range(1 + repeats):
        began = time.process_time()
        result = evaluate_grid(group, {channels}, [horizon], Settings())
        times.append(time.process_time() - began)
    found.append([min(times[1:]) / points, (horizon * result.throughput[:, 0]).tolist()])
print(json.dumps(found))
"""
_OUR_IMPORTS = """
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.grid import evaluate_grid
from arqcube.kernels.solvers.request import Group, Settings
"""
_RELEASED_IMPORTS = """
from arqcube.kernels.grid import evaluate_grid
from arqcube.kernels.policies import POLICIES
from arqcube.kernels.problem import Group, Settings
"""


def backward_sweep(work=((10, 1024, 9), (16, 128, 3), (24, 64, 2)), rounds=2):
    """Each horizon has its points and its repeats. The versions take turns, timed by CPU."""
    scripts = (
        _GRID.format(imports=_OUR_IMPORTS, work=work, channels="make_channels(p, r)"),
        _GRID.format(imports=_RELEASED_IMPORTS, work=work, channels="p, r"),
    )
    runs = [run_script(scripts[old], release=old) for old in (False, True) * rounds]
    for (horizon, points, _), *found in zip(work, *runs, strict=True):
        (ours, values), (theirs, answers) = min(found[::2]), min(found[1::2])
        name = f"the backward sweep, N=4, horizon {horizon}, per point of {points:,}"
        for value, answer in zip(values, answers, strict=True):
            require_agreement(name, value, answer, 1e-9)
        yield speedup(name, ours, RELEASE, theirs, 1.5)


def _first_solve(command, arguments):
    with tempfile.TemporaryDirectory() as cache:
        done = launch(command, "solve", *arguments.split(), "--format=json", NUMBA_CACHE_DIR=cache)
    return done.seconds, json.loads(done.output)


def first_solve(cells=(*FIRST_SOLVES, *COMPILING_SOLVES)):
    released = str(release_python(LAST_RELEASE).with_name("arqcube"))
    for command in (ARQCUBE, released):  # a closed form, so that Python's own bytecode is cached
        _first_solve(command, "p=0.9 r=0.1 N=2 horizon=2 policy=random")
    for cell in cells:
        arguments = f"p=0.9 r=0.1 {cell}"
        runs = [_first_solve(x, arguments) for x in (ARQCUBE, released) * 2]
        (ours, one), (theirs, other) = (min(runs[x::2], key=lambda run: run[0]) for x in (0, 1))
        widths = sum(x["upper"] - x["lower"] for x in (one, other))
        require_agreement(cell, one["throughput"], other["throughput"], 1e-11 + widths)
        yield at_most(f"the first solve, nothing compiled: {cell}", ours, LAST_RELEASE, theirs, 1.2)


BENCHMARKS = [storm, python, reach, growth, backward_sweep, first_solve, bandwidth, assembly]
