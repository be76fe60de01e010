"""Keeping jobs in a batch queue while there is work for them.

Dask's own adaptive scaling goes on counting a job that was cancelled in the queue, or one whose
submission failed. It also judges the work by the tasks in flight, and we keep those few.
"""

import asyncio
import contextlib
import os
import re
import shlex
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ....kernels.errors import InputError
from ...errors import RunError
from .queues import Queue

# All in seconds.
ROUND_SECONDS = 0.25
STATUS_SECONDS = 10.0  # between questions to the queue about one job
FIRST_RETRY_SECONDS = 1.0  # after a failed submission; it doubles with each further one
COMMAND_SECONDS = 120.0  # for a command of the queue to end
IDLE_SECONDS = 60.0  # before a job without work is given up
_LONGEST_RETRY_SECONDS = 60.0
_SILENCE_SECONDS = 30.0  # for a job's lost workers to come back

_ATTEMPTS = 7  # at submitting, which takes a minute
_ATTEMPTS_ONCE_STARTED = 16  # and ten minutes
_FALSE_STARTS = 3

_NO_SUCH_JOB = re.compile(
    "invalid job|unknown job|not exist|has finished|is not found|cannot locate", re.IGNORECASE
)
_BUSY = re.compile(
    "timed? ?out|tempor|try again|unable to contact|busy|connect|credential", re.IGNORECASE
)
_WRONG_JOB = re.compile(
    "invalid|illegal|unknown (queue|resource|option)|unrecogni[sz]ed|no such|does not exist"
    "|configuration is not available|can ?not be satisfied|bad argument"
    "|resource limits|than permitted|mutually exclusive",
    re.IGNORECASE,
)

# These change what the queue's commands print or do, or pass the driver's own allocation on.
_UNWANTED_VARIABLES = re.compile(
    "SQUEUE_|SCANCEL_|LSB_BJOBS_|SLURM_(MEM_PER_|CPUS_PER_TASK|CPU_BIND)"
    "|SBATCH_(TIMELIMIT|MEM_PER_|WAIT$|ARRAY_INX|JOB_NAME|OUTPUT|ERROR)"
)
_OVERRIDING_VARIABLES = {"queue": "SBATCH_PARTITION", "account": "SBATCH_ACCOUNT"}


async def call(command: Sequence[str], named: Sequence[str] = ()) -> str:
    """Return what a command of the queue prints, or raise RuntimeError with its complaint.

    `named` are the settings that the user gave, which the environment must not override.
    """
    dropped = [_OVERRIDING_VARIABLES[key] for key in named]
    environment = {
        name: value
        for name, value in os.environ.items()
        if not _UNWANTED_VARIABLES.match(name) and name not in dropped
    }
    try:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C must not end it halfway, and lose a job's id
        )
    except OSError as error:
        raise RuntimeError(f"`{command[0]}` could not be run: {error.strerror}") from None
    try:
        output, complaint = await asyncio.wait_for(process.communicate(), COMMAND_SECONDS)
    except TimeoutError:
        raise RuntimeError(f"`{command[0]}` timed out after {COMMAND_SECONDS:g} s") from None
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
    if process.returncode:
        reason = " ".join((complaint or output).decode(errors="replace").split())
        raise RuntimeError(reason or f"`{command[0]}` ended with status {process.returncode}")
    return output.decode(errors="replace")


@dataclass
class _Submitted:
    job: Any
    asked_at: float
    busy_at: float
    heard_at: float | None = None  # when one of its workers was last connected
    counted: bool = False  # among the false starts
    state: str = ""


class Scaler:
    """Submits, replaces and cancels jobs, on the event loop of the cluster's scheduler."""

    def __init__(
        self,
        cluster: Any,
        queue: Queue,
        settings: Mapping[str, Any],
        max_jobs: int,
        say: Callable[[str], None],
    ) -> None:
        self._cluster, self._queue, self._settings, self._say = cluster, queue, settings, say
        self._max_jobs = max_jobs
        self._jobs: dict[str, _Submitted] = {}
        self._started = self._stopping = False
        self._names = self._refusals = self._false_starts = 0
        self._retry_at = 0.0

    def __enter__(self) -> Self:
        self._keeping = self._on_loop(self._keep())
        return self

    def __exit__(self, *_: object) -> None:
        """Let a submission that is under way end, so that its job can be cancelled too."""
        self._stopping = True
        with contextlib.suppress(Exception):
            self._keeping.result(STATUS_SECONDS)
        self._keeping.cancel()
        cancelling = self._on_loop(self._cancel(list(self._jobs)))
        try:
            cancelling.result(STATUS_SECONDS)
        except TimeoutError:
            self._say("Waiting for the queue to cancel the jobs")
            cancelling.result()

    def check(self) -> None:
        """Raise the reason, if the queue has turned out to give no workers."""
        if self._keeping.done():
            self._keeping.result()

    def awaited(self) -> str:
        """Say what a run without workers is waiting for."""
        jobs = list(self._jobs.values())
        if not jobs:
            return "for the queue to accept a job"
        state = f"; job {jobs[0].job.job_id} is {jobs[0].state}" if jobs[0].state else ""
        return f"in the queue for workers{state}"

    def _on_loop(self, coroutine: Any) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._cluster.loop.asyncio_loop)

    async def _keep(self) -> None:
        scheduler = self._cluster.scheduler
        while not self._stopping:
            await self._review()
            unfinished = sum(t.state not in ("memory", "erred") for t in scheduler.tasks.values())
            # The driver holds back the rest of the work, so any backlog stands for all of it.
            wanted = not self._started or unfinished > len(scheduler.workers)
            fewest = min(self._settings["min_jobs"], self._max_jobs)
            await self._cancel(self._idle(wanted)[: max(len(self._jobs) - fewest, 0)])
            enough = len(self._jobs) >= (self._max_jobs if wanted else fewest)
            if enough or time.monotonic() < self._retry_at:
                await asyncio.sleep(ROUND_SECONDS)
            else:
                await self._submit()

    def _workers(self) -> dict[str, list[Any]]:
        """Return the connected workers by job. In a job of several, a name ends in a number."""
        found: dict[str, list[Any]] = {}
        for worker in self._cluster.scheduler.workers.values():
            name = str(worker.name)
            job = name if name in self._jobs else name.rpartition("-")[0]
            found.setdefault(job, []).append(worker)
        return found

    def _idle(self, wanted: bool) -> list[str]:
        now, workers = time.monotonic(), self._workers()
        for name, submitted in self._jobs.items():
            if wanted or any(x.processing or x.has_what for x in workers.get(name, ())):
                submitted.busy_at = now
        return [name for name, job in self._jobs.items() if now - job.busy_at > IDLE_SECONDS]

    async def _submit(self) -> None:
        self._names += 1
        name, spec = f"arqcube{self._names}", self._cluster.new_spec
        scheduler = self._cluster.scheduler
        job = spec["cls"](scheduler.contact_address or scheduler.address, name, **spec["options"])
        try:
            await job.start()
        except (RuntimeError, ValueError) as error:
            self._refused(" ".join(str(error).split()))
        else:
            self._jobs[name] = _Submitted(job, time.monotonic(), time.monotonic())
            self._refusals = 0

    def _refused(self, reason: str) -> None:
        """Wait longer each time. While other jobs are there, the run can do without this one."""
        kind = self._settings["kind"]
        wrong = _WRONG_JOB.search(reason) and not _BUSY.search(reason)
        if wrong and not self._jobs and not self._started:
            raise InputError(f"cluster={kind} refused the job: {reason}")
        self._refusals += 1
        if not self._jobs and self._refusals >= (
            _ATTEMPTS_ONCE_STARTED if self._started else _ATTEMPTS
        ):
            raise RunError(f"cluster={kind} refused a job {self._refusals} times: {reason}")
        delay = min(FIRST_RETRY_SECONDS * 2 ** min(self._refusals - 1, 10), _LONGEST_RETRY_SECONDS)
        self._retry_at = time.monotonic() + delay
        if self._refusals == 1 or not self._jobs:
            self._say(f"The queue did not take a job ({reason}). Trying again in {delay:g} s.")

    async def _review(self) -> None:
        """Drop the jobs that have ended, so that they are replaced."""
        for name, submitted in list(self._jobs.items()):
            if self._stopping:
                return
            if name in self._workers():
                submitted.heard_at, submitted.state = time.monotonic(), ""
                self._started, self._false_starts = True, 0
            elif await self._has_ended(submitted):
                await self._cancel([name])
                if submitted.heard_at is None and not submitted.counted:
                    self._count_false_start(submitted.job.job_id)

    async def _has_ended(self, submitted: _Submitted) -> bool:
        """Ask the queue now and then. No answer is not a sign that the job has ended."""
        now, heard_at = time.monotonic(), submitted.heard_at
        if heard_at is not None and now - heard_at > _SILENCE_SECONDS:
            return True
        command = self._settings["status_command"] or self._queue.status_command
        interval = STATUS_SECONDS if heard_at is None else STATUS_SECONDS / 10
        if not command or now - submitted.asked_at < interval:
            return False
        submitted.asked_at = now
        program, *arguments = shlex.split(command)
        if Path(program).name == "squeue":
            arguments[:0] = submitted.job.cluster_options
        try:
            listed = await call([program, *arguments, submitted.job.job_id])
        except RuntimeError as error:
            return bool(_NO_SUCH_JOB.search(str(error)))
        listed = re.sub(r"(?m)^CLUSTER: .*", "", listed).strip()  # squeue's heading
        submitted.state = listed if len(listed) <= 60 and "\n" not in listed else ""
        return not listed or bool(re.search(self._queue.ended, listed, re.MULTILINE))

    def _count_false_start(self, job_id: str) -> None:
        # Jobs that were in the queue together, and may have been cancelled together, count once.
        for submitted in self._jobs.values():
            submitted.counted = True
        self._false_starts += 1
        logs = self._settings["log_directory"] or "the working folder"
        message = f"job {job_id} ended before a worker connected; its log is in {logs}"
        self._say(message)
        if self._false_starts >= _FALSE_STARTS and not self._cluster.scheduler.workers:
            raise RunError(
                f"{message}. The nodes need this Python with arqcube, enough cluster.memory, and "
                "a route to this machine (cluster.interface or cluster.host)"
            )

    async def _cancel(self, names: list[str]) -> None:
        await asyncio.gather(*(self._jobs.pop(name).job.close() for name in names))
