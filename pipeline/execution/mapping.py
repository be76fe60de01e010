"""A function mapped over the parts of a store, in this process or on a cluster."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

from ..errors import RunError
from .clusters.clients import connect
from .clusters.connection import Connection, Demand
from .progress import Progress

if TYPE_CHECKING:
    from distributed import Client

Part = TypeVar("Part")
Result = TypeVar("Result")

_ATTEMPTS = 4  # at a part whose worker dies
_PART_BYTES = 500_000_000  # a guess, which sets how many workers this machine has room for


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


class Mapper:
    """Maps functions in this process, or all on one cluster, which starts when first needed.

    `cluster` comes from `split_cluster`, and gets at most `workers`, by default as many as the
    first map has parts. A `client` takes its place, and is left open.
    """

    def __init__(
        self,
        cluster: Mapping[str, Any] | None = None,
        client: "Client | None" = None,
        progress: bool = True,
        workers: int | None = None,
    ) -> None:
        cluster = None if cluster and cluster.get("kind") == "none" else cluster
        self._cluster, self._client, self._shown, self._workers = cluster, client, progress, workers
        self._connection: Connection | None = None
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def map(
        self,
        function: Callable[[Part], Result],
        parts: Sequence[Part],
        action: str = "Reading",
        ahead: int | None = None,
    ) -> Iterator[Result]:
        """Yield `function(part)` for each part in order, and raise what it raises.

        At most two parts per thread, and one more, are in flight or waiting for their turn, and
        at most `ahead` in all. Progress goes to stderr once the work has taken two seconds.
        """
        progress = Progress(len(parts), shown=self._shown, unit="part", action=action, delayed=True)
        with progress:
            if not parts or (self._cluster is None and self._client is None):
                yield from _here(function, parts, progress)
                return
            if self._connection is None:
                demand = Demand(self._workers or len(parts), peak_bytes=_PART_BYTES)
                opened = connect(self._cluster, self._client, demand, progress)
                self._connection = self._stack.enter_context(opened)
            yield from _there(function, parts, self._connection, progress, ahead or len(parts))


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
    connection: Connection,
    progress: Progress,
    ahead: int,
) -> Iterator[Result]:
    from distributed import KilledWorker

    from .dispatch import Dispatcher

    early: dict[int, Any] = {}
    sent = 0
    with Dispatcher[tuple[int, int]](connection, progress) as dispatcher:
        began = time.monotonic()
        while progress.done < len(parts):
            while sent < min(progress.done + min(dispatcher.capacity, ahead), len(parts)):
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
