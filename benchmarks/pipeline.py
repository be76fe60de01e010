"""The commands as whole processes, from a study file to a stored cube."""

import shutil
import sys
import tempfile
from pathlib import Path

import xarray as xr

from arqcube.pipeline import open_cube

from .measure import UNIFORM, Row, at_most, duration, median_of_three, require_agreement, speedup
from .processes import ARQCUBE, axis, launch, write_study
from .solvers import recursion

ROOT = Path(__file__).parents[1]
SOLVE = ("solve", "p=0.9", "r=0.1", "N=4", "delay=[0,1]", "horizon=7")


def _fresh_run(study, *overrides, **options):
    """Run a study into the empty store `results/study` beside it, and return the time."""
    shutil.rmtree(study.parent / "results", ignore_errors=True)
    return launch(ARQCUBE, "run", study, *overrides, folder=study.parent, **options).seconds


@median_of_three
def further_points():
    theirs, answer = recursion()
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), {}
        for side in (32, 320):
            grid = {"p": axis(0.55, 0.9, side), "r": axis(0.1, 0.45, side), "N": 4, "horizon": 10}
            study = write_study(folder, grid | {"delay": [UNIFORM], "policy": "optimal"})
            runs = (_fresh_run(study, "cluster.n_workers=1", one_core=True) for _ in range(3))
            times[side] = min(runs)
        value = open_cube(folder / "results/study")["value"].sel(p=0.9, r=0.1).item()
    require_agreement("arqcube run", value, answer, 1e-9)
    each = (times[320] - times[32]) / (320**2 - 32**2)
    work = "each further point of N=4, horizon 10, through `arqcube run`"
    yield speedup(work, each, "python_recursion", theirs, 3000)


@median_of_three
def xyzpy():
    from .baselines.xyzpy_sweep import axes

    def ours(p_values):
        grid = axes(p_values) | {"policy": "genie", "horizon": "inf"}
        study = write_study(folder, grid | {"delay": {f"d{d}": d for d in grid["delay"]}})
        return launch(ARQCUBE, "run", study, folder=folder).seconds

    def theirs(p_values, *mode):
        script = Path(__file__).parent / "baselines/xyzpy_sweep.py"
        return launch(sys.executable, script, "peer.h5", p_values, *mode, folder=folder).seconds

    rounds = []
    for mode in ((), ("missing_only",)) * 2:  # each step counts the peer's faster way
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            steps = ((100, ()), (100, mode), (101, mode))
            rounds.append([(ours(count), theirs(count, *way)) for count, way in steps])
            cube = open_cube(folder / "results/study")["throughput"].squeeze().values
            peer = xr.load_dataset(folder / "peer.h5", engine="h5netcdf")["throughput"]
            gap = abs(cube - peer.transpose("p", "r", "N", "delay").values).max()
            require_agreement("xyzpy", gap, 0, 1e-12)
    steps = (("first run", 6), ("rerun with nothing to do", 2), ("one more p", 2))
    for (step, target), *pairs in zip(steps, *rounds, strict=True):
        own, other = map(min, zip(*pairs, strict=True))
        yield speedup(f"a million closed-form cells: {step}", own, "xyzpy", other, target)


def solve():
    pairs = [
        (launch(ARQCUBE, *SOLVE).seconds, launch(sys.executable, "-c", "import numba").seconds)
        for _ in range(10)
    ]
    ours, theirs = map(min, zip(*pairs, strict=True))
    yield at_most("`arqcube solve`, whole process, second call", ours, "import numba", theirs, 3)


def first_use():
    """With an empty cache, so that all compilation counts."""
    for work, command, limit in (
        ("`arqcube solve`", (ARQCUBE, *SOLVE), None),
        ("`arqcube run quickstart`", (ARQCUBE, "run", "quickstart"), 60),
        ("reproduce_paper.py", (sys.executable, ROOT / "workflows/reproduce_paper.py"), 120),
    ):
        with tempfile.TemporaryDirectory() as folder:
            seconds = launch(*command, folder=folder, NUMBA_CACHE_DIR=f"{folder}/cache").seconds
        target = (f"{limit} s", seconds < limit) if limit else ()
        yield Row(f"{work}, compilation included", duration(seconds), "", "", *target)


def wheel():
    """The first answer of an installed wheel against its second. A wheel in `dist/` is reused."""
    if not any((ROOT / "dist").glob("*-cp*.whl")):
        launch(sys.executable, ROOT / "tools/build_wheel.py")
    built = max((ROOT / "dist").glob("*-cp*.whl"), key=lambda path: path.stat().st_mtime)
    link = ("solve", "p=0.9", "r=0.1", "N=8", "delay=2", "horizon=inf", "tolerance=0.01")
    for work, arguments in (
        ("`arqcube run quickstart`", ("run", "quickstart")),
        ("`arqcube solve` of the optimum", (*link, "policy=optimal")),
        ("`arqcube solve` with queues", (*link, "arrival=0.05", "policy=whittle_queue")),
    ):
        with tempfile.TemporaryDirectory() as folder:
            site = f"{folder}/site"
            launch(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, built)
            options = {"PYTHONPATH": site, "NUMBA_CACHE_DIR": f"{folder}/cache"}
            times = []
            for _ in range(2):
                shutil.rmtree(f"{folder}/results", ignore_errors=True)
                times.append(launch(ARQCUBE, *arguments, folder=folder, **options).seconds)
        yield at_most(f"{work}, first call from the wheel", times[0], "second", times[1], 1.5)


BENCHMARKS = [further_points, xyzpy, solve, first_use, wheel]
