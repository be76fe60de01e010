"""Large studies: how time and memory grow with the cells, and what the one driver can feed."""

import tempfile
import time
from pathlib import Path

import numpy as np

from arqcube.pipeline import load_study
from arqcube.pipeline.execution.backlog import LONGEST_SECONDS, Backlog, Task
from arqcube.pipeline.execution.clusters.clients import open_client
from arqcube.pipeline.execution.driver import Driver
from arqcube.pipeline.execution.progress import Progress
from arqcube.pipeline.execution.worker import compute_task
from arqcube.pipeline.planning.jobs import make_jobs
from arqcube.pipeline.planning.request import Request
from arqcube.pipeline.store.folder import Folder
from arqcube.pipeline.store.writer import FLUSH_SECONDS, Writer

from .measure import Row, best_of, duration, size
from .processes import ARQCUBE, axis, launch, write_study

WORST = ("policy=random", "--sort", "-pct_genie", "--limit", "10")
COMMANDS = {
    "plan": ("plan", "study.yaml"),
    "run": ("run", "study.yaml"),
    "rerun": ("run", "study.yaml"),
    "query": ("query", "results/study", *WORST),
    "check": ("check", "results/study"),
    "report": ("report", "results/study"),
}
TASKS = 400


def _grid(p_values):
    """Return a grid of 10,000 closed-form cells for each p."""
    return {
        "p": axis(0.5, 0.99, p_values),
        "r": axis(0.01, 0.49, 100),
        "N": list(range(2, 12)),
        "delay": {f"d{d}": d for d in range(5)},
        "policy": ["genie", "random"],
        "horizon": 10,
    }


def _commands(p_values):
    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder), _grid(p_values))
        return [launch(ARQCUBE, *x, folder=folder, watch=True) for x in COMMANDS.values()]


def ten_million():
    for name, small, large in zip(COMMANDS, _commands(100), _commands(1000), strict=True):
        ratio = large.seconds / small.seconds
        yield Row(
            f"{name}, ten million cells",
            f"{duration(large.seconds)}, {size(large.peak_bytes)}",
            f"one million: {duration(small.seconds)}, {size(small.peak_bytes)}",
            f"{ratio:.1f} times the cost",
            "10, and 4 GB",
            ratio <= 10 and large.peak_bytes <= 4e9,
        )


def scattered():
    points = np.random.default_rng(0).uniform([0.5, 0.01], [0.99, 0.49], (5000, 2)).round(6)
    cases = [{"p": p, "r": r} for p, r in points.tolist()]
    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder), {"N": 3, "delay": 1, "horizon": 7}, cases=cases)
        for name in ("run", "query"):
            done = launch(ARQCUBE, *COMMANDS[name][:2], folder=folder, watch=True)
            yield Row(
                f"{name}, 5,000 scattered cases",
                f"{duration(done.seconds)}, {size(done.peak_bytes)}",
            )


class _SameTasks(Backlog):
    """One task many times over."""

    def __init__(self, piece):
        super().__init__([])
        self._unfinished["closed_form"] = 0.0
        for _ in range(TASKS):
            self.retry(Task("closed_form", [piece]))


def driver_limit():
    """The driver's CPU time for a task, scheduler included, and for writing that task's cells."""
    for points in (200, 25_000):
        grid = _grid(points // 100) | {"N": 4, "delay": 1, "policy": "random"}
        study = load_study({"grid": grid})
        request = Request(study)
        jobs = make_jobs(request.pieces(request.cells), study.settings)
        with open_client(study.cluster, tasks=1, notify=print) as client:
            progress = Progress(0, shown=False)
            driver = Driver(client, _SameTasks(jobs[0].piece), study.settings, len, progress)
            driver.check_workers()
            began = time.process_time()
            driver.run()
            task = (time.process_time() - began) / TASKS

        ((_, results),), _ = compute_task([jobs[0].piece], study.settings)
        with tempfile.TemporaryDirectory() as folder:
            writer = Writer(Folder(folder), study, None)
            writer.begin()

            def flush(tasks, writer=writer, results=results):
                for _ in range(tasks):
                    writer.add(results)
                writer.flush()

            one, many = (best_of(5, lambda n=n: flush(n))[0] for n in (1, 41))
        cells = (many - one) / 40
        workers = LONGEST_SECONDS * (1 - (one - cells) / FLUSH_SECONDS) / (task + cells)
        yield Row(
            f"the driver, tasks of {LONGEST_SECONDS:g} s and {points:,} cells",
            f"a task {duration(task)}, its cells {duration(cells)}, a flush {duration(one)}",
            result=f"saturated at {workers:,.0f} workers",
        )


BENCHMARKS = [ten_million, scattered, driver_limit]
