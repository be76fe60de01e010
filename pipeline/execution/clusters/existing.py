"""A Dask scheduler that is already running."""

import asyncio
import contextlib
import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from distributed import Client, Security
from distributed.comm.addressing import parse_address, parse_host_port
from distributed.comm.core import connect

from ....kernels.errors import InputError
from .connection import Connection, read_security

_SCHEDULER_PORT = 8786


@contextlib.contextmanager
def existing_cluster(settings: Mapping[str, Any]) -> Iterator[Connection]:
    """Yield a connection to a scheduler, and leave that running."""
    security, timeout = read_security(settings), settings.get("timeout", 5)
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
    try:
        yield Connection(client)
    finally:
        with contextlib.suppress(OSError):  # a scheduler that has gone silent
            client.close(timeout)


def _greet(address: str, security: Security, timeout: float) -> None:
    """Shake hands once. A `Client` would wait for ever on a port that accepts and says nothing."""

    async def shake_hands() -> None:
        options = security.get_connection_args("client")
        comm = await asyncio.wait_for(connect(address, timeout, **options), timeout + 1)
        await comm.close()

    with ThreadPoolExecutor(1) as thread:  # the caller's may have a loop, as in a notebook
        thread.submit(asyncio.run, shake_hands()).result()


def _address(settings: Mapping[str, Any], protocol: str) -> str:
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
