"""Dask as our own clusters need it: configured, quiet, and with its configuration errors named."""

import contextlib
import importlib
import logging
import os
import textwrap
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from ....kernels.errors import InputError
from ...errors import RunError

WORKER_CONFIG = {
    # A worker that pauses keeps its tasks for ever, and ours hold no data that it could spill.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
    # Dask locks its scratch folder, and cluster disks often have no locks.
    "distributed.worker.use-file-locking": False,
    "distributed.worker.profile.enabled": False,
}
CONFIG = {
    **WORKER_CONFIG,
    # Dask would let a task kill four workers before telling us, and we retry tasks ourselves.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.work-stealing-interval": "500ms",
    # Dask's watch over itself would take a seventh of a core from two workers.
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.interval": "5s",
    "distributed.admin.tick.cycle": "5s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.client.scheduler-info-interval": "30s",
    "distributed.admin.system-monitor.interval": "5s",
}
_LOGGERS = ("distributed", "dask_jobqueue", "tornado", "bokeh")


@contextlib.contextmanager
def own_dask() -> Iterator[None]:
    """Import Dask, and keep it configured and silent until leaving."""
    with starting_dask():
        import dask
        import distributed  # noqa: F401

        configured = dask.config.set(CONFIG)
    _replace_lost_thread()
    with configured, _silenced(), warnings.catch_warnings():
        # We test what a difference of versions means, and say so ourselves.
        warnings.filterwarnings("ignore", message="Mismatched versions found")
        yield


@contextlib.contextmanager
def starting_dask() -> Iterator[None]:
    """Turn a failure to start into a message. The usual cause is the user's Dask configuration."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise failure_to_start(f"{type(error).__name__}: {error}") from error


def failure_to_start(reason: str) -> InputError | RunError:
    """Return the error for a Dask that does not start, naming what has configured it."""
    reason = " ".join(reason.split())
    if "dask config file" in reason:
        return InputError(reason.removeprefix("ValueError: "))
    reason = textwrap.shorten(reason, 200)
    sources = sorted(name for name in os.environ if name.startswith("DASK_") and "__" in name)
    with contextlib.suppress(Exception):
        from dask import config

        found = config.collect_yaml(config.paths, return_paths=True)
        sources += [str(path) for path, _ in found]
    if not sources:
        return RunError(f"Dask could not start ({reason})")
    return InputError(
        f"Dask could not start ({reason}). Check its configuration: {', '.join(sources)}"
    )


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """Set the loggers themselves: their handlers may be the user's, which Dask leaves alone."""
    known = [name for name in logging.root.manager.loggerDict if name.split(".")[0] in _LOGGERS]
    levels = {name: logging.getLogger(name).level for name in (*_LOGGERS, *known)}
    for name in levels:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


def _replace_lost_thread() -> None:
    """A forked process inherits Dask's helper pool without its thread, and would wait on it."""
    utils = importlib.import_module("distributed.utils")
    threads = getattr(getattr(utils, "_offload_executor", None), "_threads", ())
    if not all(thread.is_alive() for thread in threads):
        vars(utils)["_offload_executor"] = ThreadPoolExecutor(1, "Dask-Offload")
