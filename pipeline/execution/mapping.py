"""A function mapped over the parts of a store, in this process or on a cluster."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ..errors import RunError
from .progress import Progress

if TYPE_CHECKING:
    from distributed import Client

    from .clusters.connection import Connection

Part = TypeVar("Part")
Result = TypeVar("Result")

_ATTEMPTS = 4  # at a part whose worker dies


def split_cluster(arguments: Sequence[str]) -> tuple[dict[str, Any] | None, list[str]]:
    """Return the checked settings of any `cluster=` and `cluster.*` arguments, and the others.

    >>> cluster, others = split_cluster(["p=0.9", "cluster.n_workers=2"])
    >>> cluster["kind"], cluster["n_workers"], others
    ('local', 2, ['p=0.9'])
    """
    if not any(argument.lstrip("+~").lower().startswith("cluster") for argument in arguments):
        return None, list(arguments)
    from ..study.loading import load_cluster

    return load_cluster(arguments)


def map_parts(
    function: Callable[[Part], Result],
    parts: Sequence[Part],
    *,
    cluster: Mapping[str, Any] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    action: str = "Reading",
) -> Iterator[Result]:
    """Yield `function(part)` for each part in order, and raise what it raises.

    The work is done in this process, unless there is a `client`, which is left open, or a
    `cluster` from `split_cluster`. At most two parts per thread, and one more, are in flight or
    waiting for their turn. Progress goes to stderr once the work has taken two seconds. Close the
    iterator if you leave it early, so that the cluster stops.
    """
    with Progress(len(parts), shown=progress, unit="part", action=action, delayed=True) as shown:
        if not parts or (cluster is None and client is None):
            yield from _here(function, parts, shown)
            return
        from .clusters.clients import connect

        with connect(cluster, client, workers=len(parts), progress=shown) as connection:
            yield from _there(function, parts, connection, shown)


def _here(
    function: Callable[[Part], Result], parts: Sequence[Part], progress: Progress
) -> Iterator[Result]:
    began = time.monotonic()
    for part in parts:
        yield function(part)
        progress.done += 1
        progress.update(_seconds_left(began, progress.done, len(parts)), 1)


def _there(
    function: Callable[[Part], Result],
    parts: Sequence[Part],
    connection: "Connection",
    progress: Progress,
) -> Iterator[Result]:
    from distributed import KilledWorker

    from .dispatch import Dispatcher

    early: dict[int, Any] = {}
    sent = 0
    with Dispatcher[tuple[int, int]](connection, progress) as dispatcher:
        began = time.monotonic()
        while progress.done < len(parts):
            while sent < min(progress.done + dispatcher.capacity, len(parts)):
                dispatcher.submit((sent, 1), function, parts[sent])
                sent += 1
            if ended := dispatcher.poll():
                (index, attempt), answer = ended
                if not isinstance(answer, KilledWorker):
                    early[index] = answer
                elif attempt < _ATTEMPTS:
                    dispatcher.submit((index, attempt + 1), function, parts[index])
                else:
                    raise RunError(f"workers keep dying: {connection.why_workers_die()}")
            while progress.done in early:
                answer = early.pop(progress.done)
                if isinstance(answer, BaseException):
                    raise answer
                yield answer
                progress.done += 1
            left = _seconds_left(began, progress.done, len(parts))
            progress.update(left * dispatcher.threads, dispatcher.threads)


def _seconds_left(began: float, done: int, parts: int) -> float:
    return (time.monotonic() - began) * (parts - done) / max(done, 1)
