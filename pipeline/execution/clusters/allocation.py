"""The cores and the memory that this process may use, on its own or inside a batch job."""

import contextlib
import os
from pathlib import Path

import psutil

_CORE_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",  # PBS
    "PBS_NUM_PPN",  # Torque
    "NSLOTS",  # SGE
    "LSB_DJOB_NUMPROC",  # LSF
    "PYTHON_CPU_COUNT",  # HTCondor, or the user
)
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def cores() -> int:
    """Not every queue binds a job to its cores, so its variables count too."""
    from dask.system import cpu_count

    granted = [count for count in map(_count, _CORE_VARIABLES) if count]
    # HTCondor gives a job's cores as OMP_NUM_THREADS. Elsewhere a 1 asks for a process per core.
    threads = _count("OMP_NUM_THREADS")
    htcondor = any(name.startswith("_CONDOR_") for name in os.environ)
    if (htcondor and threads) or (threads > 1 and not granted):
        granted.append(threads)
    return int(min([cpu_count(), *granted]))


def memory() -> int:
    """Return bytes. SLURM's `--mem=0` means all of the node's."""
    cpus = _count("SLURM_CPUS_ON_NODE") or _count("SLURM_CPUS_PER_TASK") or 1
    mebibytes = _count("SLURM_MEM_PER_NODE") or _count("SLURM_MEM_PER_CPU") * cpus
    return int(min(filter(None, [psutil.virtual_memory().total, mebibytes << 20, *_limits()])))


def _count(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _limits() -> list[int]:
    """Return the limits of our control group and those above it. Dask reads only the topmost."""
    limits = []
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((_CGROUPS / controllers / folder / name).read_text()))
    return limits
