"""Whole processes, timed from outside."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

ARQCUBE = str(Path(sys.executable).with_name("arqcube"))
_SAMPLE_SECONDS = 0.05


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def launch(*command: object, folder=None, one_core=False, watch=False, **environment) -> Finished:
    """Run a command. With `watch`, also follow the peak memory of all its processes together."""

    def pin() -> None:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=os.environ | environment,
            stdout=output,
            stderr=errors,
            preexec_fn=pin if one_core else None,
        )
        peak = 0
        while not (ended := os.wait4(process.pid, os.WNOHANG if watch else 0))[0]:
            peak = max(peak, _peaks(process.pid))
            time.sleep(_SAMPLE_SECONDS)
        seconds, process.returncode = time.perf_counter() - began, ended[1]
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{' '.join(process.args)} failed:\n{errors.read()}")
        return Finished(seconds, peak, output.read())


def _peaks(pid: int) -> int:
    """Return the sum of the most memory that each live process of a family has held."""
    try:
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        texts = [Path(f"/proc/{process.pid}/status").read_text() for process in family]
    except (psutil.Error, OSError):
        return 0
    return sum(1024 * int(count) for count in re.findall(r"VmHWM:\s*(\d+)", "".join(texts)))


def write_study(folder: Path, grid: dict, **settings: object) -> Path:
    file = folder / "study.yaml"
    file.write_text(json.dumps({"grid": grid, **settings}))
    return file


def axis(start: float, stop: float, num: int) -> dict:
    return {"start": start, "stop": stop, "num": num}
