"""The way to a cluster: this machine, a scheduler that is already running, or a job queue.

Dask is imported only when a connection is opened, since a run with nothing to do needs none.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...search_path import LibrariesFirst
from ..progress import Progress
from .connection import Connection, Demand
from .dask_setup import own_dask

if TYPE_CHECKING:
    from distributed import Client


@contextlib.contextmanager
def connect(
    cluster: Mapping[str, Any] | None, client: "Client | None", demand: Demand, progress: Progress
) -> Iterator[Connection]:
    """Yield the user's `client`, or else a connection for a study's `cluster` settings.

    What is started here is stopped on leaving, and nothing else is.
    """
    if client is not None:
        yield Connection(client)
        return
    settings = cluster or {}
    kind = settings.get("kind", "local")
    with LibrariesFirst(), contextlib.ExitStack() as stack:
        if kind == "local":
            from .local import local_cluster

            opened = local_cluster(settings, demand, progress)
        elif kind == "existing":
            stack.enter_context(own_dask())
            from .existing import existing_cluster

            opened = existing_cluster(settings)
        else:
            stack.enter_context(own_dask())
            from .jobqueue import queue_cluster

            opened = queue_cluster(settings, demand, progress)
        yield stack.enter_context(opened)
