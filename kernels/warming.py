"""Compiling ahead of time, by small exercises that between them call every kernel.

One lock guards numba's compiler, so only processes compile side by side. Each exercise runs in one,
as `python -m arqcube.kernels.warming NAME`, and leaves its kernels in the disk cache.
"""

import contextlib
import copy
import importlib
import math
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .compile.events import Event, expected, watching
from .evaluation import evaluate
from .model.channels.chain import MarkovChannel
from .model.downlink import Downlink
from .model.problem import as_problem

_RANDOM = {"pmf": [0.5, 0.5], "loss": 0.1}
_CHAIN = MarkovChannel([[0.9, 0.1], [0.2, 0.8]], [[0.5, 0.1], [1, 0.8]], rates=[1, 2])
_NOISE: dict[str, Any] = {"success_on": 0.9, "success_off": 0.2}


class Exercise(NamedTuple):
    """`kernel` is its slowest to compile, as module:name. `seconds` is the time for all of them."""

    run: Callable[[], object]
    solvers: tuple[str, ...]
    kernel: str
    seconds: float


def _simulating(policy: str, **cell: Any) -> Callable[[], object]:
    link = Downlink([0.9, 0.8], 0.1, delay=1, **cell)
    return lambda: evaluate(link, policy, 8, method="simulated", tolerance=1, latency_tolerance=1)


def _radio() -> None:
    evaluate(
        Downlink(channel=_CHAIN, N=2, delay=1), "whittle_delay", 8, method="simulated", tolerance=1
    )
    _simulating("whittle_aoi")()


def _paper_queues() -> None:
    for policy in ("greedy", "greedy_spread"):
        evaluate(Downlink(0.9, 0.1, 3, 1), policy, 8, method="simulated", tolerance=1)


def _exact() -> None:
    from .model.channels.on_off import make_channels
    from .policies.catalog import POLICIES
    from .solvers.grid import evaluate_grid
    from .solvers.request import Group, Settings

    for name in ("optimal", "greedy", "whittle", "whittle_delay", "genie"):
        for points in ([0.6], [0.6, 0.7, 0.8]):
            for offsets in (None, (0.0, 0.1, 0.05)):
                group = Group(
                    3, Downlink(0.9, 0.1, 3, _RANDOM).delay, POLICIES[name], None, offsets
                )
                evaluate_grid(group, make_channels(points, 0.1), [4, 5], Settings())


def _bounded() -> None:
    for link in (Downlink(0.9, 0.1, 6, 1), Downlink([0.8, 0.2, 0.7], 0.5, delay=_RANDOM)):
        for horizon in (12, math.inf):
            evaluate(link, "optimal", horizon, method="bounded", max_states=100_000)


def _controller() -> None:
    """A channel without memory needs no index table, so this compiles little but the walk."""
    from .solvers.two_state.bounded.controller.advice import index_advice
    from .solvers.two_state.bounded.controller.growth import grow_controller
    from .solvers.two_state.bounded.controller.rounding import knowledge

    problem = as_problem(Downlink(0.5, 0.5, 3, 1))
    known = knowledge(problem, math.inf, 2, 0.1)
    grow_controller(known, index_advice(problem, known), math.inf, 100, 0.1).choice_values()


def _prices() -> None:
    from .arms.bounds import lagrangian_bound

    for horizon in (math.inf, 12):
        lagrangian_bound(as_problem(Downlink(0.9, 0.1, 6, 1)), horizon, tolerance=1e-2)


def _noisy() -> None:
    for link in (Downlink(0.9, 0.1, 2, 1, **_NOISE), Downlink(0.9, 0.1, 6, _RANDOM, **_NOISE)):
        for policy in ("optimal", "greedy", "whittle_delay"):
            evaluate(link, policy, 4)
        for horizon in (12, math.inf):
            evaluate(link, "optimal", horizon, method="bounded", max_states=50_000)


def _joint() -> None:
    link = Downlink(0.9, 0.1, 3, 1, K=2)
    for policy, horizon in (("optimal", 4), ("greedy", 4), ("optimal", math.inf)):
        evaluate(link, policy, horizon, max_states=20_000)


def _other_aims() -> None:
    for horizon in (12, math.inf):
        evaluate(Downlink(0.9, 0.1, 6, 1), "optimal", horizon, objective="aoi", max_states=20_000)
    link = Downlink(channel=_CHAIN, N=3, delay=1)
    evaluate(link, "optimal", max_states=200_000)
    evaluate(link, _surest, 3, method="exact")


def _surest(belief: float) -> float:
    return belief


def _optimal_schedulers() -> None:
    from .schedulers.making import make_scheduler
    from .schedulers.optimum.optimal_policy import OptimalPolicy
    from .solvers.two_state.bounded.support import SupportSolver

    link = Downlink([0.9, 0.8], 0.1, delay=1)
    for horizon in (4, math.inf):
        for each in (link, Downlink(0.9, 0.1, 2, 1, **_NOISE)):
            make_scheduler(each, "optimal", horizon, tolerance=1e-2).choose()
        OptimalPolicy(link, horizon, tolerance=1e-2).departures()
    SupportSolver(link, 1e-2, 20_000).solve(np.array([1.0, 0.7]))


def _scheduling(policy: str, **cell: Any) -> Callable[[], object]:
    def run() -> None:
        from .schedulers.making import make_scheduler
        from .schedulers.running.live_world import LiveWorld
        from .schedulers.running.viewer import Viewer

        link = Downlink([0.9, 0.8], 0.1, delay=1, report_period=1, **cell)
        scheduler = make_scheduler(link, policy)
        scheduler.choose([1, 1], oldest=[0, 0])
        scheduler.report(0, 0, 1)
        copy.copy(scheduler)
        Viewer(LiveWorld(as_problem(link)), 0)
        if "aoi" in scheduler.policy.reads:
            Viewer(LiveWorld(as_problem(Downlink(channel=_CHAIN, N=2))), 0)

    return run


_GENERAL, _STEPS = "simulation.loop:play", "schedulers.steps:decide"
EXERCISES = {
    "bounded": Exercise(
        _bounded, ("bounded", "intervals"), "solvers.two_state.bounded.mixture:_expand", 5
    ),
    "controller": Exercise(
        _controller,
        ("bounded", "intervals"),
        "solvers.two_state.bounded.controller.growth:_walk",
        4,
    ),
    "simulator": Exercise(_simulating("greedy"), ("simulated",), _GENERAL, 6),
    "any_cell": Exercise(_simulating("whittle_fair"), (), _GENERAL, 12),
    "queues": Exercise(_simulating("whittle_queue", arrival=0.1), (), _GENERAL, 13),
    "learning": Exercise(_simulating("whittle_learning"), (), _GENERAL, 13),
    "learning_queues": Exercise(
        _simulating("whittle_learning_queue", arrival=0.1), (), _GENERAL, 14
    ),
    "radio": Exercise(_radio, (), _GENERAL, 23),
    "radio_queues": Exercise(_simulating("oldest_first", arrival=0.1), (), _GENERAL, 27),
    "noisy": Exercise(
        _noisy, ("noisy_exact", "noisy_bounded"), "solvers.two_state.noisy_exact.optimum:_solve", 10
    ),
    "exact": Exercise(_exact, ("exact",), "solvers.two_state.graph.expand:expand", 4),
    "joint": Exercise(_joint, ("joint", "intervals"), "solvers.joint.product:_choose", 1),
    "other_aims": Exercise(_other_aims, (), "solvers.intervals.search:_search", 2),
    "paper_queues": Exercise(
        _paper_queues, (), "solvers.two_state.queue_order.order_vector:_run", 3
    ),
    "prices": Exercise(_prices, (), "arms.policy_iteration:solve_at_price", 1),
    "optimal_schedulers": Exercise(_optimal_schedulers, (), _STEPS, 8),
    "schedulers": Exercise(_scheduling("whittle"), (), _STEPS, 7),
    "queue_schedulers": Exercise(_scheduling("max_weight", arrival=0.1), (), _STEPS, 7),
    "learning_schedulers": Exercise(_scheduling("whittle_learning"), (), _STEPS, 8),
    "radio_schedulers": Exercise(_scheduling("oldest_first"), (), _STEPS, 13),
}


def is_compiled(name: str) -> bool:
    """Whether the disk has an exercise's slowest kernel, in some form."""
    module, _, function = EXERCISES[name].kernel.partition(":")
    kernel = getattr(importlib.import_module(f".{module}", __package__), function)
    holds_any = getattr(getattr(kernel, "_cache", None), "holds_any", None)
    return bool(holds_any and holds_any())


def compile_seconds(solvers: Iterable[str]) -> float:
    """Return about the time that compiling will add to the first use of some solvers."""
    wanted = set(solvers)
    needed = (name for name, x in EXERCISES.items() if wanted.intersection(x.solvers))
    return sum(EXERCISES[name].seconds for name in needed if not is_compiled(name))


def start_exercises(names: Iterable[str]) -> "subprocess.Popen[str]":
    """Start a process that does some exercises in turn."""
    command = [sys.executable, "-P", "-m", f"{__package__}.warming", *names]
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


@contextlib.contextmanager
def compiling_ahead(*, helpers: bool) -> Iterator[None]:
    """Get the expected exercises done early.

    With `helpers`, other processes do them while this one compiles. Without, this one does them in
    place of waiting for another process, so that workers that share a disk split the work.
    """
    started: list[subprocess.Popen[str]] = []
    spare_core = helpers and (os.cpu_count() or 1) > 1

    def watch(event: Event, *_: object) -> contextlib.AbstractContextManager[None]:
        while expected and event == (Event.COMPILING if spare_core else Event.WAITING):
            if is_compiled(name := expected.pop()):
                continue
            if not spare_core:
                EXERCISES[name].run()
                continue
            with contextlib.suppress(OSError):
                started.append(start_exercises([name]))
        return contextlib.nullcontext()

    try:
        with watching(watch):
            yield
    finally:
        expected.clear()
        for helper in started:
            helper.kill()
            helper.communicate()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for argument in sys.argv[1:]:
        EXERCISES[argument].run()
