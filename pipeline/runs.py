"""Planning and running a study against a store."""

import contextlib
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ..kernels.errors import InputError
from .execution.placement import execute
from .execution.progress import Progress
from .execution.worker import Outcome
from .planning.jobs import describe, make_jobs
from .planning.pieces import Piece
from .planning.request import Request
from .planning.reuse import find_reuse, tally
from .store import cube
from .store.folder import Folder, Location, Snapshot
from .store.writer import Writer
from .study import Study, load_study
from .summaries import Failure, Plan, RunSummary

if TYPE_CHECKING:
    from distributed import Client

StudyLike = str | Path | Mapping[str, Any] | Study

LISTED_FAILURES = 1000


def plan_study(
    study: StudyLike, overrides: Sequence[str] = (), *, store: Location | None = None
) -> Plan:
    """Say what `run_study` would reuse and compute. This starts no cluster and writes nothing."""
    work = _Work(study, overrides, store)
    groups = describe(work.jobs, work.study.settings)
    damaged = work.snapshot.damaged if work.snapshot else {}
    return Plan(
        store=work.folder.path,
        new=work.missing - work.stale,
        reused=work.reused,
        stale=work.stale,
        too_large=work.tally["too_large"] + sum(g.cells for g in groups if g.method == "too_large"),
        groups=groups,
        seconds=sum(group.seconds for group in groups),
        peak_bytes=max((group.peak_bytes for group in groups), default=0),
        notes=(
            *work.notes,
            *(f"Segment {name} is damaged ({why})." for name, why in damaged.items()),
        ),
    )


def run_study(
    study: StudyLike,
    overrides: Sequence[str] = (),
    *,
    store: Location | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> RunSummary:
    """Compute the cells of a study that its store lacks, and bring `cube.zarr` up to date.

    `study` is a shipped name, the path of a YAML file, or a mapping with a study file's content.
    `overrides` are Hydra's, such as `"grid.N=[2,3]"`. `store` is a folder, by default
    `results/<name>`. A Dask `client` takes the place of the study's cluster, and is left open.
    Progress goes to stderr unless `progress` is False.

    Failed cells are counted, not raised. An interrupt saves what has finished before it goes on.
    """
    began = time.perf_counter()
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise InputError(f"client must be a dask.distributed Client, not {client!r}")
    work = _Work(study, overrides, store)
    failures: list[Failure] = []
    notes = work.notes_if_settled()
    if notes is None:
        with _sigterm_as_exit(), Progress(work.missing, shown=progress is not False) as shown:
            notes = _carry_out(work, client, shown, failures)
    return RunSummary(
        store=work.folder.path,
        **work.counts,
        undefined=work.tally["undefined"],
        too_large=work.tally["too_large"],
        imprecise=work.tally["imprecise"],
        failures=tuple(sorted(failures, key=lambda failure: tuple(vars(failure).values()))),
        seconds=time.perf_counter() - began,
        notes=(*work.notes, *notes),
    )


class _Work:
    """A study held against its store."""

    def __init__(self, study: StudyLike, overrides: Sequence[str], store: Location | None) -> None:
        if not isinstance(study, Study):
            study = load_study(study, overrides)
        elif overrides:
            raise InputError("overrides cannot change a loaded Study: give them to load_study")
        self.study = study
        self.folder = Folder(Path("results", study.name) if store is None else store)
        self.snapshot: Snapshot | None = None
        self.relabels = True
        if manifest := self.folder.manifest():
            self.relabels = (
                manifest.extended(study, self.folder.path) != self.folder.manifest_file()
            )
            self.snapshot = self.folder.snapshot()
        request = Request(study)
        reuse = find_reuse(request, self.snapshot)
        self.missing, self.stale = len(reuse.missing), reuse.stale
        self.reused = request.labelled - self.missing
        self.tally: Counter[str] = reuse.tally
        self.notes = reuse.notes
        self.jobs = make_jobs(request.pieces(reuse.missing), study.settings)

    @property
    def counts(self) -> dict[str, Any]:
        failed = self.tally["failed"]
        return {"computed": self.missing - failed, "reused": self.reused, "failed": failed}

    def notes_if_settled(self) -> list[str] | None:
        """Return notes on the cube if there is nothing at all to write, and else None."""
        if self.jobs or self.relabels or self.snapshot is None:
            return None
        notes = None if self.snapshot.damaged else cube.current_notes(self.folder, self.snapshot)
        if notes is None and not self.folder.writable:
            return ["The store is read-only, so its cube.zarr was not built again."]
        return notes


def _carry_out(
    work: _Work, client: "Client | None", progress: Progress, failures: list[Failure]
) -> list[str]:
    writer = Writer(work.folder, work.study, work.snapshot)
    work.snapshot = None  # the writer lets go of it when memory matters most

    def collect(outcomes: list[Outcome]) -> None:
        for piece, results in outcomes:
            writer.add(results)
            progress.done += len(results)
            work.tally.update(tally(results, work.study.settings))
            if reason := results.recipes[0].reason:
                failures.extend(islice(_failures(piece, reason), LISTED_FAILURES - len(failures)))
        writer.flush_if_due()

    try:
        if work.jobs:
            execute(work.study, work.jobs, client, writer.begin, collect, writer.flush, progress)
        elif work.relabels:
            writer.begin()
    except BaseException as error:
        if writer.begun:
            with contextlib.suppress(OSError):
                writer.finish()
            if not isinstance(error, Exception):
                progress.say(
                    f"Stopped, with {writer.saved:,} of {work.missing:,} cells saved in "
                    f"{work.folder.path}. Run again to compute the rest."
                )
        raise
    work.jobs.clear()
    return writer.finish(**work.counts)


def _failures(piece: Piece, reason: str) -> Iterator[Failure]:
    for point, horizon in product(piece.points.tolist(), piece.slots):
        place = point.real, point.imag, piece.group.N, piece.delay, piece.policy, horizon
        yield Failure(*place, reason)


@contextlib.contextmanager
def _sigterm_as_exit() -> Iterator[None]:
    """Let SIGTERM unwind the run as Ctrl-C does, unless the program has its own handler."""

    def stop(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
