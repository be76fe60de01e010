"""Checks of the `cluster` settings that need no cluster, and no Dask."""

import re
from typing import Any

from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count, parse_number, show
from .. import mistakes
from ..notation import CLUSTER_TEXTS

_COUNTS = {
    "n_workers": (1, 4096),
    "dashboard_port": (0, 65535),
    "min_jobs": (0, 100_000),
    "max_jobs": (1, 100_000),
    "cores": (1, 4096),
}
_REQUIRED = ("min_jobs", "max_jobs", "cores", "memory", "walltime", "timeout")
_MIN_WALLTIME = 60
_PREFIX = re.compile(r"^#(SBATCH|PBS|MSUB|BSUB|OAR|\$) +")

_CONTROL = r"\x00-\x1f\x7f\x85\u2028\u2029"
_SHELL_OPTIONS = ("job_script_prologue", "env_extra", "shebang")
# What a job script would take for more than text. No setting may have a control character.
_UNSAFE = {
    **dict.fromkeys(("interface", "host"), r"[^\w.:@%\[\]-]"),
    **dict.fromkeys(
        ("queue", "account", "project", "parallel_environment", "memory_resource"),
        r"[\s\"'`$;\\]",
    ),
    "log_directory": r"[\"`]|\$\w*\(",
}


def check_cluster(cluster: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with their values checked and in one form."""
    checked = {}
    for key, value in cluster.items():
        with mistakes.noting():
            checked[key] = _check(key, value, cluster)
    addresses = [key for key in ("address", "scheduler_file") if cluster.get(key)]
    fewest, most = checked.get("min_jobs", 0), checked.get("max_jobs")
    for wrong, message in (
        (
            cluster.get("kind") == "existing" and len(addresses) != 1,
            "cluster=existing needs cluster.address=tcp://HOST:PORT or else cluster.scheduler_file",
        ),
        (
            "_target_" in cluster and not cluster["_target_"],
            "cluster._target_ must name a class, such as dask_jobqueue.LSFCluster",
        ),
        (most and fewest > most, f"cluster.min_jobs={fewest} exceeds cluster.max_jobs={most}"),
    ):
        if wrong:
            mistakes.note(InputError(message))
    return checked


def _check(key: str, value: Any, cluster: dict[str, Any]) -> Any:
    field = f"cluster.{key}"
    if value is None:
        if key in _REQUIRED:
            raise InputError(f"{field} needs a value")
    elif key in _COUNTS:
        return parse_count(value, field, *_COUNTS[key])
    elif key in CLUSTER_TEXTS:
        _refuse_shell(key, value, field)
        return _text(value, field)
    elif key in ("options", "tls"):
        _refuse_shell(key, value, field)
    elif key == "timeout":
        if (seconds := parse_number(str(value).removesuffix("s"), field)) <= 0:
            raise InputError(f"{field} must be a positive number of seconds, not {show(value)}")
        return seconds
    elif key in ("memory", "memory_limit"):
        if not re.fullmatch(r"(?=.*[1-9])\d+(\.\d+)? *[MGT](i?B)?", str(value), re.IGNORECASE):
            raise InputError(f"{field} must be a size such as 4GB, not {show(value)}")
    elif key == "walltime":
        minutes, seconds = divmod(walltime_seconds(value), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    elif key == "job_extra_directives" and isinstance(value, dict) and _is_htcondor(cluster):
        _refuse_shell(key, value, field)
        return [f"{name} = {entry}" for name, entry in value.items()]
    elif key in ("job_script_prologue", "job_extra_directives"):
        lines = [_text(line, field) for line in (value if isinstance(value, list) else [value])]
        if "directives" not in key:
            return lines
        # The job script adds each directive's prefix itself, and a second would make it a comment.
        lines = [line.strip() for text in lines for line in text.splitlines()]
        return [_PREFIX.sub("", line) for line in lines if line]
    return value


def _refuse_shell(key: str, value: object, field: str) -> None:
    """Refuse a text that would become a command, or a further directive, in a job script."""
    if isinstance(value, dict):
        for name, entry in value.items():
            _refuse_shell(name, entry, f"{field}.{name}")
    elif isinstance(value, list):
        for entry in value:
            _refuse_shell(key, entry, field)
    elif isinstance(value, str) and key not in _SHELL_OPTIONS:
        unsafe = re.search(f"[{_CONTROL}]|{_UNSAFE.get(key, '(?!)')}", value)
        if unsafe:
            raise InputError(
                f"{field} cannot hold {unsafe[0]!r}, as {value!r} does. Shell lines belong in "
                "cluster.job_script_prologue."
            )


def _is_htcondor(cluster: dict[str, Any]) -> bool:
    return "htcondor" in str(cluster.get("_target_")).lower()


def _text(value: object, field: str) -> str:
    if isinstance(value, dict | list):
        raise InputError(f"{field} must be text, not {show(value)}: put it in quotes")
    return str(value)


def size_bytes(size: object) -> int:
    """Read a size such as `4GB`, `4G` or `4GiB` as Dask does, or a number of bytes."""
    found = re.fullmatch(r"(\d+\.?\d*) *([kmgt]?)(i?)b?", str(size).strip().lower())
    if not found:
        raise InputError(f"cluster.memory must be a size such as 4GB, not {show(size)}")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " "))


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
