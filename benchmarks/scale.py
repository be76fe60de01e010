"""Large studies: how time and memory grow with the cells, and what the one driver can feed.

Set ARQCUBE_BENCH_SHARE, for example to 0.01, to try the large stores at a share of their size.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from arqcube.pipeline import load_study, read_axes
from arqcube.pipeline.execution.backlog import LONGEST_SECONDS, Backlog, Task
from arqcube.pipeline.execution.clusters.clients import connect
from arqcube.pipeline.execution.clusters.connection import Demand
from arqcube.pipeline.execution.dispatch import Dispatcher
from arqcube.pipeline.execution.driver import Driver
from arqcube.pipeline.execution.progress import Progress
from arqcube.pipeline.execution.worker import compute_task
from arqcube.pipeline.planning.jobs import Workload, make_jobs
from arqcube.pipeline.planning.request import Request, manifest_of
from arqcube.pipeline.store.disk.folder import Folder
from arqcube.pipeline.store.writing.writer import FLUSH_SECONDS, Writer

from .measure import Row, at_most, best_of, duration, require_agreement, size
from .processes import ARQCUBE, axis, launch, write_study

WORST = ("policy=random", "--sort", "-pct_genie", "--limit", "10")
COMMANDS = {
    "plan": ("plan", "study.yaml"),
    "run": ("run", "study.yaml"),
    "rerun": ("run", "study.yaml"),
    "query": ("query", "results/study", *WORST),
    "check": ("check", "results/study"),
    "export": ("export", "results/study", "all.parquet"),
    "report": ("report", "results/study"),
    "info": ("info", "results/study"),
    "merge": ("merge", "merged", "results/study"),
    "drop": ("drop", "merged", "N=2", "--yes"),
}
TASKS = 400
CELLS_PER_P = 10_000
SHARE = float(os.environ.get("ARQCUBE_BENCH_SHARE", "1"))


def closed_form_grid(p_values):
    """Return a grid of `CELLS_PER_P` closed-form cells for each p."""
    return {
        "p": axis(0.5, 0.99, p_values),
        "r": axis(0.01, 0.49, 100),
        "N": list(range(2, 12)),
        "delay": {f"d{d}": d for d in range(5)},
        "policy": ["genie", "random"],
        "horizon": 10,
    }


def _p_values(cells):
    return max(round(cells * SHARE) // CELLS_PER_P, 2)


def _run(folder, store, p, **options):
    write_study(folder, closed_form_grid(1) | {"p": p})
    return launch(ARQCUBE, "run", "study.yaml", "--store", store, folder=folder, **options)


def twenty_million():
    """What one point and one more p cost in a large store, and in a store of one p."""
    count = _p_values(20_000_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        peak = _run(folder, "large", axis(0.5, 0.99, count), watch=True).peak_bytes
        middle = float(read_axes(folder / "large")["p"][count // 2])
        _run(folder, "small", middle)
        point = (f"p={middle!r}", "r=0.01", "N=4", "delay=d2", "horizon=10")

        def query(store, **options):
            return launch(ARQCUBE, "query", store, *point, folder=folder, **options)

        def add(store, p, **options):
            if store == "small":  # it has one p each time
                shutil.rmtree(folder / "copy", ignore_errors=True)
                store = shutil.copytree(folder / store, folder / "copy")
            return _run(folder, store, p, **options)

        if query("large").output != query("small").output:
            raise SystemExit("the two stores answer a point query differently")
        stores, size_name = ("large", "small"), f"{count * CELLS_PER_P:,} cells"
        for work, limit, use in (
            ("a query for one point", 1.5, lambda store, _: query(store)),
            ("one more p, in the middle", 2, lambda store, at: add(store, middle + at * 1e-7)),
            ("one more p, at the end", 2, lambda store, at: add(store, 0.99 + at * 1e-7)),
        ):
            pairs = [[use(store, at).seconds for store in stores] for at in range(1, 6)]
            large, small = map(min, zip(*pairs, strict=True))
            yield at_most(f"{work}, {size_name}", large, "a store of one p", small, limit)

        watched = query("large", watch=True), add("large", middle - 1e-7, watch=True)
        peak = max(peak, *(x.peak_bytes for x in watched))
        work = f"peak memory of building, querying and extending {size_name}"
        yield Row(work, size(peak), target="1.5 GB", met=peak <= 1.5e9)

        cube = xr.open_zarr(folder / "large/cube.zarr", chunks=None)
        line = cube["throughput"].sel(r=0.01, N=4, delay="d2", policy="random", horizon=10)
        gap = float(abs(line - 0.01 / (1.01 - line["p"])).max(skipna=False))
        require_agreement("the steady state under each p of cube.zarr", gap, 0, 1e-12)


def _commands(p_values):
    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder), closed_form_grid(p_values))
        return [launch(ARQCUBE, *x, folder=folder, watch=True) for x in COMMANDS.values()]


def hundred_million():
    """Each command's time and the peak memory of all its processes, beside a tenth of the cells."""
    few, many = _p_values(10_000_000), _p_values(100_000_000)
    for name, small, large in zip(COMMANDS, _commands(few), _commands(many), strict=True):
        ratio = large.seconds / small.seconds / (many / few)
        yield Row(
            f"{name}, {many * CELLS_PER_P:,} cells",
            f"{duration(large.seconds)}, {size(large.peak_bytes)}",
            f"{few * CELLS_PER_P:,} cells: {duration(small.seconds)}, {size(small.peak_bytes)}",
            f"{ratio:.2f} times the cost per cell",
            "1.2, and 2 GB",
            ratio <= 1.2 and large.peak_bytes <= 2e9,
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
        super().__init__(Workload())
        self._unfinished["closed_form"] = 0.0
        for _ in range(TASKS):
            self.retry(Task("closed_form", [piece]))


def driver_limit():
    """The driver's CPU time for a task, scheduler included, and for writing that task's cells."""
    for points in (200, 25_000):
        grid = closed_form_grid(points // 100) | {"N": 4, "delay": 1, "policy": "random"}
        study = load_study({"grid": grid})
        request = Request(study)
        jobs = make_jobs(request.pieces(request.cells), study.settings)
        progress = Progress(0, shown=False)
        with (
            connect(study.cluster, None, Demand(1), progress) as connection,
            Dispatcher(connection, progress) as dispatcher,
        ):
            driver = Driver(dispatcher, _SameTasks(jobs[0].piece), study.settings, progress)
            began = time.process_time()
            driver.run(len)
            task = (time.process_time() - began) / TASKS

        ((_, results),), _ = compute_task([jobs[0].piece], study.settings)
        with tempfile.TemporaryDirectory() as folder:
            writer = Writer(Folder(folder), manifest_of(study))
            writer.begin({})

            def flush(tasks, writer=writer, results=results):
                for _ in range(tasks):
                    writer.add(results)
                writer.flush()

            one, many = (best_of(5, lambda n=n: flush(n))[0] for n in (1, 41))
            writer.close()
        cells = (many - one) / 40
        workers = LONGEST_SECONDS * (1 - (one - cells) / FLUSH_SECONDS) / (task + cells)
        yield Row(
            f"the driver, tasks of {LONGEST_SECONDS:g} s and {points:,} cells",
            f"a task {duration(task)}, its cells {duration(cells)}, a flush {duration(one)}",
            result=f"saturated at {workers:,.0f} workers",
        )


BENCHMARKS = [twenty_million, hundred_million, scattered, driver_limit]
