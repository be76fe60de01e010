"""Filling the cache of compiled kernels, on all cores."""

import contextlib
import os
import subprocess
import time
from collections import deque
from collections.abc import Iterator

from ..kernels.compile.shipped import SWITCH
from ..kernels.warming import EXERCISES, is_compiled, start_exercises
from .errors import RunError
from .execution.clusters.allocation import cores
from .execution.progress import Progress
from .execution.signals import stopping_on_signals

_POLL_SECONDS = 0.1


def compile_kernels(*, progress: bool | None = None) -> list[str]:
    """Compile every kernel ahead of time. After it, only a score of your own is ever compiled.

    Args:
        progress: False keeps progress off stderr.

    Returns:
        The names of the parts that are now compiled.

    Raises:
        RunError: If no folder for the cache can be written to.

    >>> "simulator" in compile_kernels(progress=False)  # doctest: +SKIP
    True
    """
    waiting = deque(EXERCISES)
    running: dict[str, subprocess.Popen[str]] = {}
    shown = Progress(len(waiting) + 1, shown=progress is not False, unit="part", action="Compiling")
    with stopping_on_signals(), shown, _natively():
        try:
            while waiting or running:
                while waiting and len(running) < cores():
                    name = waiting.popleft()
                    running[name] = start_exercises([name])
                time.sleep(_POLL_SECONDS)
                for name in [name for name, x in running.items() if x.poll() is not None]:
                    process = running.pop(name)
                    errors = process.communicate()[1]
                    if process.returncode:
                        raise RunError(f"compiling the part {name!r} failed: {errors[-300:]}")
                    shown.done += 1
                shown.update(sum(EXERCISES[x].seconds for x in (*waiting, *running)), cores())
        finally:
            for process in running.values():
                process.kill()
                process.communicate()
        _fit_a_noisy_trace()
        if not all(map(is_compiled, EXERCISES)):
            raise RunError(
                "the kernels could not be kept: set NUMBA_CACHE_DIR to a folder for them"
            )
    return [*EXERCISES, "traces"]


@contextlib.contextmanager
def _natively() -> Iterator[None]:
    """Make this process and its children pass over the kernels that came in the wheel."""
    before = os.environ.get(SWITCH)
    os.environ[SWITCH] = "0"
    try:
        yield
    finally:
        del os.environ[SWITCH]
        os.environ.update({} if before is None else {SWITCH: before})


def _fit_a_noisy_trace() -> None:
    from ..analysis.traces.fitting import fit_trace

    fit_trace([1, 1, 0, 1, 0, 0, 0, 1, 1, 1, 1] * 20, "noisy")
