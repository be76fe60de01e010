"""Checks of the `cluster` settings that need no cluster, and no Dask."""

import re
from typing import Any

from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count, parse_number, show

_COUNTS = {
    "n_workers": (1, 4096),
    "dashboard_port": (0, 65535),
    "min_jobs": (0, 100_000),
    "max_jobs": (1, 100_000),
    "cores": (1, 4096),
}
_TEXTS = ("address", "scheduler_file", "queue", "account", "interface", "host", "log_directory")
_MIN_WALLTIME = 60


def check_cluster(cluster: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with their values checked and in one form."""
    checked = dict(cluster)
    for key, value in cluster.items():
        field = f"cluster.{key}"
        if value is None:
            if key in ("min_jobs", "max_jobs", "cores", "memory", "walltime", "timeout"):
                raise InputError(f"{field} needs a value")
        elif key in _COUNTS:
            checked[key] = parse_count(value, field, *_COUNTS[key])
        elif key in _TEXTS:
            checked[key] = str(value)
        elif key == "timeout":
            checked[key] = parse_number(str(value).removesuffix("s"), field)
            if checked[key] <= 0:
                raise InputError(f"{field} must be a positive number of seconds, not {show(value)}")
        elif key in ("memory", "memory_limit"):
            if not re.fullmatch(r"(?=.*[1-9])\d+(\.\d+)? *[MGT](i?B)?", str(value), re.IGNORECASE):
                raise InputError(f"{field} must be a size such as 4GB, not {show(value)}")
        elif key == "walltime":
            minutes, seconds = divmod(walltime_seconds(value), 60)
            checked[key] = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        elif key in ("job_script_prologue", "job_extra_directives"):
            checked[key] = [str(line) for line in (value if isinstance(value, list) else [value])]

    if checked["kind"] == "existing" and bool(checked["address"]) == bool(
        checked["scheduler_file"]
    ):
        raise InputError(
            "cluster=existing needs cluster.address=tcp://HOST:PORT or else cluster.scheduler_file"
        )
    if "_target_" in checked and not checked["_target_"]:
        raise InputError("cluster._target_ must name a class, such as dask_jobqueue.LSFCluster")
    if checked.get("min_jobs", 0) > checked.get("max_jobs", 0):
        raise InputError(
            f"cluster.min_jobs={checked['min_jobs']} exceeds cluster.max_jobs={checked['max_jobs']}"
        )
    return checked


def walltime_seconds(walltime: object) -> int:
    """Read `HH:MM:SS`, `DAYS-HH:MM:SS`, or a number of minutes."""
    text, seconds = str(walltime).strip(), 0
    if text.isdecimal():
        seconds = 60 * int(text)
    elif found := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text):
        parts = zip(found.groups("0"), (86400, 3600, 60, 1), strict=True)
        seconds = sum(int(count) * unit for count, unit in parts)
    if seconds < _MIN_WALLTIME:
        raise InputError(
            f"cluster.walltime must be HH:MM:SS or DAYS-HH:MM:SS, and at least a minute, "
            f"not {show(walltime)}"
        )
    return seconds
