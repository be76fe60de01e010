"""Calls on a Dask cluster, watched so that no wait is silent and a hopeless one ends."""

import asyncio
import contextlib
import queue
import time
import uuid
from collections.abc import Callable, Coroutine
from concurrent import futures
from typing import Any, Generic, NamedTuple, Self, TypeVar

import distributed
from dask.utils import format_bytes
from distributed import Client, Future

from ...kernels.errors import InputError
from ..errors import RunError
from .clusters.connection import Connection
from .progress import Progress
from .versions import PYTHON, guarded, pack, refusal, release

Ticket = TypeVar("Ticket")

CALLS_PER_THREAD = 2
PAUSE_SECONDS = 15.0  # for a paused and idle worker to recover
SILENCE_SECONDS = 120.0  # for the scheduler to answer
HEARTBEAT_SECONDS = 30.0  # without which a worker is said to be silent
PROBE_SECONDS = 20.0  # for a cluster with another Dask to make a trial call
MAX_DEATHS = 16  # of calls in a row, for each thread

_DASK = getattr(distributed, "__version__")  # noqa: B009 (lazy before 2025.11, and not exported)
_TICK_SECONDS = 0.2
_CENSUS_SECONDS = 2.0


class _Call(NamedTuple, Generic[Ticket]):
    ticket: Ticket
    packed: bytes | None


class Dispatcher(Generic[Ticket]):
    """Submits calls, each under a ticket of the caller's, and hands back their answers."""

    def __init__(self, connection: Connection, progress: Progress) -> None:
        self.threads = 0
        self.connection, self._progress = connection, progress
        self._client: Client = connection.client
        self._release = release()
        self._name = f"arqcube-{uuid.uuid4().hex}"
        self._calls: dict[Future[Any], _Call[Ticket]] = {}
        self._answers: queue.SimpleQueue[tuple[Future[Any], Any]] = queue.SimpleQueue()
        self._submitted = self._deaths = 0
        self._accepted = False
        self._census: futures.Future[Any] | None = None
        self._asked_at = -_CENSUS_SECONDS
        self._paused_at: dict[str, float] = {}
        self._heartbeats: dict[str, tuple[float, float]] = {}  # by the scheduler's clock, and ours

    def __enter__(self) -> Self:
        """Refuse a cluster that cannot take our work. Each call checks workers that join later."""
        self._count(self._wait(self._ask_scheduler("identity"), "the Dask scheduler"))
        self._asked_at = time.monotonic()
        if not self.connection.trusted:
            try:
                self._make_trial_call(self._check_installations())
            except BaseException:
                self.__exit__()
                raise
        self._accepted = True
        return self

    def __exit__(self, *_: object) -> None:
        # The client may be the user's, and must not go on with our work.
        for future in self._calls:
            future.release()

    def __len__(self) -> int:
        return len(self._calls)

    @property
    def planned_threads(self) -> int:
        """An adaptive cluster grows only when it sees work for more threads than it has."""
        return max(self.threads, self.connection.threads, 1)

    @property
    def capacity(self) -> int:
        """The calls that may be in flight at a time."""
        return CALLS_PER_THREAD * self.planned_threads + 1

    def submit(self, ticket: Ticket, function: Callable[..., Any], *arguments: object) -> None:
        self._send(_Call(ticket, pack(function, *arguments)))

    def poll(self) -> tuple[Ticket, Any] | None:
        """Wait a moment for a call to end. Its answer is its result, or else its error."""
        self._watch()
        try:
            future, answer = self._answers.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            return None
        if (call := self._calls.pop(future, None)) is None:
            return None  # it was taken from a paused worker
        future.release()
        if isinstance(answer, futures.CancelledError):
            raise _scheduler_lost(answer)
        if isinstance(answer, distributed.KilledWorker):
            self._count_death()
        if isinstance(answer, BaseException):
            return call.ticket, answer
        found, result = answer
        if found is not None:
            error = refusal("a worker that joined", found)
            raise RunError(f"{error} What had finished is saved.") if self._accepted else error
        self._deaths = 0
        return call.ticket, result

    def _send(self, call: _Call[Ticket]) -> None:
        self._submitted += 1
        future = self._client.submit(
            *guarded(self._release, call.packed),
            key=(self._name, self._submitted),
            priority=-self._submitted,
            fifo_timeout="1 day",
        )
        self._calls[future] = call
        future.add_done_callback(self._fetch)

    def _fetch(self, future: "Future[Any]") -> None:
        """Runs in Dask's callback thread: fetching can wait for a worker, and flushes must not."""
        try:
            answer = future.result()
        except BaseException as error:
            answer = error
        self._answers.put((future, answer))

    def _count_death(self) -> None:
        self._deaths += 1
        if self._deaths > MAX_DEATHS * self.planned_threads:
            raise RunError(
                f"workers keep dying, and no work gets done ({self.connection.why_workers_die()}). "
                "What had finished is saved."
            )

    def _start(self, question: Callable[[], Coroutine[Any, Any, Any]]) -> "futures.Future[Any]":
        """Ask on the client's own loop. Its blocking methods wait for ever on a frozen peer."""
        if self._client.status != "running":
            raise _scheduler_lost(OSError(f"the client is {self._client.status}"))

        async def ask() -> Any:
            return await question()

        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(ask(), loop.asyncio_loop)

    def _ask_scheduler(self, question: str, **options: object) -> "futures.Future[Any]":
        scheduler = self._client.scheduler
        return self._start(lambda: getattr(scheduler, question)(**options))

    def _wait(self, asked: "futures.Future[Any]", whom: str) -> Any:
        began = time.monotonic()
        while not futures.wait([asked], _TICK_SECONDS).done:
            self._go_on_waiting(asked, whom, began)
        return _reply(asked)

    def _go_on_waiting(self, asked: "futures.Future[Any]", whom: str, since: float) -> None:
        if time.monotonic() - since > SILENCE_SECONDS:
            asked.cancel()
            raise RunError(
                f"no answer from {whom} in {SILENCE_SECONDS:g} s. Restart the cluster and run "
                "again: what had finished is saved."
            )
        self._progress.waiting(f"for {whom} to answer", since)

    def _check_installations(self) -> set[str]:
        """Refuse another Python or arqcube, and return the other versions of Dask in use."""
        scheduler = self._wait(self._ask_scheduler("versions"), "the Dask scheduler")["packages"]
        python = "Python " + ".".join(scheduler["python"].split(".")[:2])
        if python != PYTHON:
            raise refusal("the scheduler", python)
        check = guarded(self._release)
        asked = self._start(lambda: self._client.run(*check, on_error="ignore"))
        for worker, (found, _) in self._wait(asked, "every worker").items():
            if found is not None:
                raise refusal(f"worker {worker}", found)
        asked = self._ask_scheduler("broadcast", msg={"op": "versions"}, on_error="ignore")
        workers = [found["packages"] for found in self._wait(asked, "every worker").values()]
        return {found["distributed"] for found in (scheduler, *workers)} - {_DASK}

    def _make_trial_call(self, other_dasks: set[str]) -> None:
        """Wait for a worker to answer. Dask's versions may or may not understand each other."""
        call: _Call[Any] = _Call(None, None)
        since = time.monotonic()
        self._send(call)
        while len(self):
            if not self.threads:
                since = time.monotonic()
            self._progress.waiting("for a worker to be free", since)
            if ended := self.poll():
                answer = ended[1]
            elif other_dasks and time.monotonic() - since > PROBE_SECONDS:
                answer = TimeoutError(f"no answer in {PROBE_SECONDS:g} s")
            else:
                continue
            if isinstance(answer, distributed.KilledWorker):
                self._send(call)
            elif answer is not None:
                theirs = ", ".join(sorted(other_dasks)) or _DASK
                raise InputError(
                    f"cluster: a trial call failed ({type(answer).__name__}: {answer}). The "
                    f"cluster has Dask {theirs}, and this process has {_DASK}."
                )

    def _watch(self) -> None:
        if self._census is None:
            if time.monotonic() - self._asked_at > _CENSUS_SECONDS or not self.threads:
                self._asked_at = time.monotonic()
                self._census = self._ask_scheduler("identity")
        elif self._census.done():
            cluster, self._census = _reply(self._census), None
            self._count(cluster)
        elif self._client.status != "running":
            raise _scheduler_lost(OSError(f"the client is {self._client.status}"))
        else:
            self._go_on_waiting(self._census, "the Dask scheduler", self._asked_at)
        self.connection.check()
        if self._paused_at and not self.threads:
            since = max(self._paused_at.values())
            self._progress.waiting("for workers that are paused at their memory limit", since)
        elif not self.threads:
            self._progress.waiting(self.connection.awaited())
        elif self._heartbeats:
            since, worker = min((heard, at) for at, (_, heard) in self._heartbeats.items())
            if self._asked_at - since > HEARTBEAT_SECONDS:
                self._progress.waiting(f"for worker {worker} to answer, or Dask to drop it", since)

    def _count(self, cluster: dict[str, Any]) -> None:
        """Count the threads that can work.

        Near its memory limit a worker pauses, and keeps its calls. Unless it is still computing,
        nothing is going to free that memory.
        """
        now, workers = time.monotonic(), cluster["workers"]
        before, self._heartbeats = self._heartbeats, {}
        for address, worker in workers.items():
            seen, heard = before.get(address, (None, now))
            self._heartbeats[address] = (
                worker["last_seen"],
                heard if seen == worker["last_seen"] else now,
            )
        self._paused_at = {
            address: self._paused_at.get(address, now)
            for address, worker in workers.items()
            if worker["status"] == "paused"
            and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        self.threads = sum(w["nthreads"] for at, w in workers.items() if at not in self._paused_at)
        stuck = [at for at, since in self._paused_at.items() if now - since >= PAUSE_SECONDS]
        if stuck and len(stuck) == len(workers):
            worker = workers[stuck[0]]
            raise RunError(
                f"every worker is paused for want of memory: {stuck[0]} holds "
                f"{format_bytes(worker['metrics']['memory'])} of its limit of "
                f"{format_bytes(worker['memory_limit'])}. Raise {self.connection.memory_setting}, "
                "and run again: what had finished is saved."
            )
        if stuck and self._calls:
            self._take_calls_from(stuck)

    def _take_calls_from(self, workers: list[str]) -> None:
        held = self._wait(self._ask_scheduler("processing", workers=workers), "the Dask scheduler")
        keys = {tuple(key) for keys in held.values() for key in keys}
        for future in [future for future in self._calls if future.key in keys]:
            self._send(self._calls.pop(future))
            future.release()


def _reply(asked: "futures.Future[Any]") -> Any:
    with contextlib.suppress(futures.CancelledError):
        try:
            return asked.result()
        except (OSError, RuntimeError) as error:
            raise _scheduler_lost(error) from error
    raise _scheduler_lost(futures.CancelledError())


def _scheduler_lost(error: BaseException) -> RunError:
    return RunError(
        f"lost the Dask scheduler ({str(error) or type(error).__name__}). What had finished is "
        "saved: run again to compute the rest."
    )
