"""Small studies, and real processes that run them, for the tests of runs and stores."""

import contextlib
import hashlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import xarray as xr

from arqcube.pipeline import open_table, run_study

GRID = {
    "p": [0.7, 0.9],
    "r": [0.1, 0.2],
    "N": [2, 3],
    "delay": {"now": 0, "late": [0, 1]},
    "policy": ["genie", "random"],
    "horizon": [3, 5],
}
CELLS = 64


def study(**changes):
    """Return a study of closed forms. Keywords replace its axes or add settings."""
    grid = {axis: changes.pop(axis, values) for axis, values in GRID.items()}
    grid |= {axis: changes.pop(axis) for axis in ("success_on", "success_off") if axis in changes}
    return {"grid": grid, **changes}


def run(store, client=None, **changes):
    return run_study(study(**changes), store=store, client=client, progress=False)


def counts(summary):
    return summary.computed, summary.reused, summary.failed


def plain_cube(store):
    return xr.open_zarr(Path(store, "cube.zarr")).load()


def assert_same_results(one, other):
    """Bit for bit, through our reader and through plain xarray."""
    for read in (open_table, plain_cube):
        xr.testing.assert_equal(read(one), read(other))


def segments(store):
    return sorted(Path(store, "segments").glob("*.npz"))


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


@contextlib.contextmanager
def threaded_client(threads=1, workers=1):
    """A real scheduler and worker inside this process, so that patches reach the worker."""
    from distributed import Client

    with Client(
        processes=False,
        n_workers=workers,
        threads_per_worker=threads,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        set_as_default=False,
    ) as client:
        yield client


def tampering(**faults):
    """Return the environment in which new processes suffer the faults of `sitecustomize.py`."""
    return {
        "PYTHONPATH": str(Path(__file__).parent / "tampering"),
        "ARQCUBE_TEST_FAULTS": json.dumps(faults),
    }


@contextlib.contextmanager
def running(store, description, **faults):
    """Start `arqcube run` in a process group of its own, and leave none of it behind."""
    file = Path(store).parent / f"study-{time.monotonic_ns()}.yaml"
    file.write_text(json.dumps(description))
    command = ["-m", "arqcube.pipeline.cli", "run", file, "--store", store, "--format", "json"]
    with subprocess.Popen(
        [sys.executable, *command],
        env=os.environ | tampering(**faults),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell ignores Ctrl-C in what it runs in the background, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def workers_of(process):
    children = psutil.Process(process.pid).children(recursive=True)
    return [child for child in children if "local_worker" in " ".join(child.cmdline())]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def shrink_limits(monkeypatch, chunk=8, segment=16, part=24, batch=40):
    """Make a store of a hundred cells behave as one of a hundred million does."""
    from arqcube.pipeline.planning import request
    from arqcube.pipeline.store.cube import layout
    from arqcube.pipeline.store.reading import contents
    from arqcube.pipeline.store.rows import index
    from arqcube.pipeline.store.writing import compaction

    monkeypatch.setattr(layout, "OWN_CHUNK_CELLS", chunk)
    monkeypatch.setattr(layout, "SHARED_CHUNK_CELLS", 2 * chunk)
    monkeypatch.setattr(layout, "MAX_CHUNK_CELLS", 8 * chunk)
    monkeypatch.setattr(compaction, "SEGMENT_ROWS", segment)
    monkeypatch.setattr(index, "MARK_ROWS", max(segment // 4, 1))
    monkeypatch.setattr(contents, "PART_CELLS", part)
    monkeypatch.setattr(request, "BATCH_CELLS", batch)


def watch_reads(monkeypatch):
    """Return a list that gains the name of each file that is read from a local store."""
    from arqcube.pipeline.store.disk.files import LocalFiles

    names, read = [], LocalFiles.read
    monkeypatch.setattr(LocalFiles, "read", lambda files, x: names.append(x) or read(files, x))
    return names


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
