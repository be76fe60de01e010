"""What the rest of arqcube needs to know of a cluster, whatever its kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ....kernels.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Security

LOOPBACK = "127.0.0.1"

BARE_WORKER_BYTES = 100_000_000
COMPILING_WORKER_BYTES = 260_000_000


class Demand(NamedTuple):
    """What some work asks of a cluster."""

    workers: int  # the most that it can keep busy
    base_bytes: int = BARE_WORKER_BYTES  # that a worker holds before it computes anything
    peak_bytes: int = 0  # that the largest task is forecast to add

    @property
    def worker_bytes(self) -> int:
        """Enough memory for one worker, with a margin."""
        return round(1.25 * self.base_bytes) + self.peak_bytes


@dataclass
class Connection:
    """A client. The defaults describe a cluster that someone else has started."""

    client: "Client"
    threads: int = 0  # that the cluster may grow to
    trusted: bool = False  # whether its workers are known to run our installation
    memory_setting: str = "the workers' memory limit (dask worker --memory-limit)"
    awaited: Callable[[], str] = lambda: "in the queue for workers"  # while there are none
    check: Callable[[], None] = lambda: None  # raises once no worker is going to come
    last_death: Callable[[], str | None] = lambda: None  # its cause, where that is known

    def why_workers_die(self) -> str:
        """Return the cause of the last death, or else the likely ones, with the way out."""
        return self.last_death() or f"a crash, or too little memory: see {self.memory_setting}"


def megabytes(count: float) -> str:
    """Write a size as the memory settings take it."""
    return f"{-int(-count // 1e6)}MB"


def read_security(settings: Mapping[str, Any]) -> "Security | None":
    """Return the credentials that `cluster.tls` names, if it names any."""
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
