"""Dask clients: on this machine, on a scheduler that is already running, or through a job queue.

Dask is imported only when a client is opened, since a run with nothing to do needs none.
"""

from __future__ import annotations

import contextlib
import json
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....kernels.errors import InputError
from ..progress import Progress
from .connection import Connection

if TYPE_CHECKING:
    from distributed import Client, Security

Notify = Callable[[str], None]

LOOPBACK = "127.0.0.1"
_SCHEDULER_PORT = 8786

# Dask's watch over itself would take a seventh of a core from two workers.
_LESS_WATCHFUL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}

# Ctrl-C reaches the whole process group. The driver saves its results and then ends the workers.
# The garbage collector is set as in `cli/app.py`.
_WORKER_SETUP = """
import atexit, gc, signal, threading
gc.set_threshold(100_000)
atexit.register(gc.freeze)
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
"""


@contextlib.contextmanager
def connect(
    cluster: Mapping[str, Any] | None, client: Client | None, *, workers: int, progress: Progress
) -> Iterator[Connection]:
    """Yield the user's `client`, or else a connection to `cluster`."""
    if client is not None:
        yield Connection(client)
        return
    import dask

    cluster = cluster or {}
    # Dask would let a task kill four workers before telling us, and we retry tasks ourselves.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        open_client(cluster, tasks=workers, notify=progress.say) as opened,
    ):
        queued = cluster.get("max_jobs", 0) * cluster.get("cores", 1)
        yield Connection(opened, min(workers, queued), check=lambda: raise_if_hopeless(opened))


@contextlib.contextmanager
def open_client(cluster: Mapping[str, Any], *, tasks: int, notify: Notify) -> Iterator[Client]:
    """Yield a client for a study's `cluster` settings, with no more workers than `tasks`.

    What is started here is stopped on leaving. An existing scheduler is left running.
    """
    kind = cluster.get("kind", "local")
    if kind == "local":
        opened = _local(cluster, tasks, notify)
    elif kind == "existing":
        opened = _existing(cluster)
    else:
        from .jobqueue import queue_client

        opened = queue_client(cluster, _security(cluster), tasks, notify)
    with opened as client:
        yield client


def raise_if_hopeless(client: Client) -> None:
    """Raise the reason, if a job queue has turned out to give no workers."""
    if failure := getattr(getattr(client.cluster, "_adaptive", None), "failure", None):
        raise failure


@contextlib.contextmanager
def _local(settings: Mapping[str, Any], tasks: int, notify: Notify) -> Iterator[Client]:
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    port = settings.get("dashboard_port")
    with (
        dask.config.set(_LESS_WATCHFUL),
        _main_hidden_from_workers(),
        LocalCluster(
            n_workers=max(1, min(settings.get("n_workers") or CPU_COUNT, tasks)),
            threads_per_worker=1,
            processes=True,
            memory_limit=settings.get("memory_limit"),
            host=LOOPBACK,
            # Dask serves HTTP even without a dashboard, and by default on every interface.
            dashboard_address=f"{LOOPBACK}:{port or 0}",
            scheduler_kwargs={"dashboard": port is not None},
            silence_logs=logging.CRITICAL,
            preload=[_WORKER_SETUP],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        if port is not None:
            notify(f"Dashboard: {cluster.dashboard_link}")
        yield client


@contextlib.contextmanager
def _main_hidden_from_workers() -> Iterator[None]:
    """Keep new workers from running the user's script, which may lack a `__main__` guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)  # multiprocessing imports no module of this name
    try:
        yield
    finally:
        main.__spec__ = spec


@contextlib.contextmanager
def _existing(settings: Mapping[str, Any]) -> Iterator[Client]:
    from distributed import Client, Security

    security, timeout = _security(settings), settings.get("timeout", 5)
    address = _address(settings, "tls" if security else "tcp")
    if security and not address.startswith("tls://"):
        raise InputError(
            f"cluster.tls is set, so cluster.address must start with tls://: {address}"
        )
    authority = (security or Security()).get_tls_config_for_role("client")["ca_file"]
    if address.startswith("tls://") and not authority:
        raise InputError(f"cluster.address {address} needs cluster.tls.ca_file, .cert and .key")
    try:
        _greet(address, security or Security(), timeout)
        client = Client(address, security=security, timeout=timeout, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        reason = str(cause.__cause__ or cause) or f"no answer in {timeout:g} s"
        raise InputError(
            f"cluster.address: cannot reach a Dask scheduler at {address} ({reason}). "
            "Check that it is running, and that the address and the TLS settings are its own"
        ) from None
    with client:
        yield client


def _greet(address: str, security: Security, timeout: float) -> None:
    """Shake hands once. A `Client` would wait for ever on a port that accepts and says nothing."""
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    from distributed.comm.core import connect as open_comm

    async def shake_hands() -> None:
        options = security.get_connection_args("client")
        comm = await asyncio.wait_for(open_comm(address, timeout, **options), timeout + 1)
        await comm.close()

    with ThreadPoolExecutor(1) as thread:  # the caller's may have a loop, as in a notebook
        thread.submit(asyncio.run, shake_hands()).result()


def _address(settings: Mapping[str, Any], protocol: str) -> str:
    from distributed.comm.addressing import parse_address, parse_host_port

    address = settings.get("address")
    if not address:
        # Dask itself would wait for ever for a file that is missing.
        file = settings["scheduler_file"]
        try:
            address = json.loads(Path(file).expanduser().read_text())["address"]
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"cluster.scheduler_file {file} gives no address: {error}") from None
    try:
        scheme, place = parse_address(address if "://" in address else f"{protocol}://{address}")
        host, port = parse_host_port(place, _SCHEDULER_PORT)
        if not host or not 0 < port < 65536:
            raise ValueError(address)
    except ValueError:
        raise InputError(f"cluster.address must be tcp://HOST:PORT, not {address!r}") from None
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def _security(settings: Mapping[str, Any]) -> Security | None:
    from distributed import Security

    files: dict[str, str] = {}
    for key, file in (settings.get("tls") or {}).items():
        if file is not None:
            path = Path(str(file)).expanduser().absolute()
            if not path.is_file():
                raise InputError(f"cluster.tls.{key} {file} is not a file")
            roles = [""] if key == "ca_file" else ["client_", "scheduler_", "worker_"]
            files |= {f"tls_{role}{key}": str(path) for role in roles}
    return Security(require_encryption=True, **files) if files else None
