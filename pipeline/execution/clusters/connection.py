"""What the rest of arqcube needs to know of a cluster, whatever its kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"


@dataclass
class Connection:
    """A client. The defaults describe a cluster that someone else has started."""

    client: "Client"
    threads: int = 0  # that the cluster may grow to
    trusted: bool = False  # whether its workers are known to run our installation
    awaited: str = "in the queue for workers"  # what a run without workers is waiting for
    memory_setting: str = "the workers' memory limit (dask worker --memory-limit)"
    check: Callable[[], None] = lambda: None  # raises once no worker is going to come
    last_death: Callable[[], str | None] = lambda: None  # its cause, where that is known

    def why_workers_die(self) -> str:
        """Return the cause of the last death, or else the likely ones, with the way out."""
        return self.last_death() or f"a crash, or too little memory; raise {self.memory_setting}"
