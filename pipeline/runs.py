"""Planning and running a study against a store."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..analysis.results.schema import AXES, CHANNEL_AXES
from ..kernels.errors import InputError
from ..kernels.warming import compile_seconds
from .errors import after_saving
from .execution.placement import execute
from .execution.progress import Progress
from .execution.recorded import Undropped, names_a_store, recorded_studies
from .execution.shards import Division, parse_shard
from .execution.signals import stopping_on_signals
from .execution.worker import Outcome
from .planning.comparison import Comparison, Only
from .planning.jobs import Job, Workload, describe
from .planning.pieces import Piece
from .planning.request import manifest_of
from .planning.reuse import tally
from .search_path import LibrariesFirst
from .store.cube.building import current_notes
from .store.disk.folder import Folder, Location, refuse_url
from .store.reading.snapshot import Snapshot, read_consistently
from .store.writing.writer import Writer
from .study import Study, load_study
from .summaries import Failure, Plan, RunSummary

if TYPE_CHECKING:
    from distributed import Client

StudyLike = str | Path | Mapping[str, Any] | Study
Answer = TypeVar("Answer")
Counts = TypeVar("Counts", Plan, RunSummary)

LISTED_FAILURES = 1000

_ANNOUNCED_CELLS = 10_000_000
_LAST_WAIT_SECONDS = 5.0  # for another writer, once a run has been told to stop


def plan_study(
    study: StudyLike,
    overrides: Sequence[str] = (),
    *,
    store: Location | None = None,
    shard: str | tuple[int, int] | None = None,
) -> Plan:
    """Say what `run_study` would reuse and compute. This starts no cluster and writes nothing.

    Args:
        study: A shipped name, the path of a YAML file, a mapping with a study file's content, or
            what `load_study` returned.
        overrides: Changes to the study, such as `"grid.N=[2,3]"`.
        store: The results' folder, by default `results/<name>`.
        shard: As for `run_study`.

    Returns:
        The counts of new, reused and stale cells, and a forecast of the cost.

    >>> grid = {"p": [0.8, 0.9], "r": 0.1, "N": 3, "policy": "genie", "horizon": 5}
    >>> plan_study({"grid": grid}, store="results/not_yet").new
    2
    """

    def plan(cells: Comparison) -> Plan:
        solvers: set[str] = set()

        def jobs() -> Iterator[Job]:
            for some, _ in cells.batches():
                solvers.update(job.kernel for job in some)
                yield from some

        groups, folder = describe(jobs(), cells.study.settings), asked[0].folder
        compiling = compile_seconds(solvers)
        too_large = sum(group.cells for group in groups if group.method == "too_large")
        damaged = cells.snapshot.damaged if cells.snapshot else {}
        return Plan(
            store=folder.path,
            new=cells.missing - cells.stale,
            reused=cells.reused,
            stale=cells.stale,
            too_large=cells.tally["too_large"] + too_large,
            groups=groups,
            seconds=compiling + sum(group.seconds for group in groups),
            compile_seconds=compiling,
            peak_bytes=max((group.peak_bytes for group in groups), default=0),
            notes=(
                *cells.notes,
                *_notes_of(cells.only),
                *(f"Segment {x} is damaged ({damaged[x]})." for x in damaged),
            ),
        )

    with LibrariesFirst():
        asked = _requests(study, overrides, store, shard)
        return _summed([_against_store(x.study, x.folder, plan, x.only) for x in asked])


def run_study(
    study: StudyLike,
    overrides: Sequence[str] = (),
    *,
    store: Location | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    shard: str | tuple[int, int] | None = None,
) -> RunSummary:
    """Compute the cells of a study that its store lacks, and bring `cube.zarr` up to date.

    Failed cells are counted, not raised. An interrupt saves what has finished before it goes on.

    Args:
        study: A shipped name, the path of a YAML file, a mapping with a study file's content, or
            what `load_study` returned. A store's folder stands for the studies that it records.
        overrides: Changes to the study, such as `"grid.N=[2,3]"`.
        store: The results' folder, by default `results/<name>`. A URL is refused.
        client: A Dask client to use in place of the study's cluster. It is left open.
        progress: False keeps progress off stderr.
        shard: `"I/N"` computes only the Ith of N shares, counted from 1. `"auto"` takes both from
            SLURM's job array, and `"auto/N"` only I. The last shard to finish in a store builds
            its cube.

    Returns:
        How many cells were computed, reused or failed, and notes on anything unusual.

    >>> grid = {"p": [0.8, 0.9], "r": 0.1, "N": 3, "policy": "genie", "horizon": 5}
    >>> run_study({"grid": grid}, store="results/grown", progress=False).computed
    2
    >>> more = run_study({"grid": grid}, ["grid.N=[3,4]"], store="results/grown", progress=False)
    >>> more.computed, more.reused
    (2, 2)
    """
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise InputError(f"client must be a dask.distributed Client, not {client!r}")
    with LibrariesFirst():
        options: dict[str, Any] = {"client": client, "progress": progress is not False}
        asked = _requests(study, overrides, store, shard)
        for each in asked[1:]:
            _refuse_contradiction(each.study, each.folder)
        done: list[RunSummary] = []
        with after_saving(lambda: any(x.computed or x.failed for x in done)):
            for each in asked:
                done.append(run_loaded(*each, **options))
        return _summed(done)


def run_loaded(
    study: Study,
    folder: Folder,
    only: Only | None = None,
    record: Mapping[str, Any] | None = None,
    *,
    client: "Client | None" = None,
    progress: bool,
    cube: bool = True,
) -> RunSummary:
    """Run a study, or `only` some of its cells. `record` has more entries for the run's record."""
    began = time.perf_counter()
    if (size := sum(block.cells for block in study.blocks)) >= _ANNOUNCED_CELLS:
        Progress(size, shown=progress).say(f"Planning {size:,} cells")
    division = only if isinstance(only, Division) else None
    run = _against_store(study, folder, lambda cells: _Run(cells, folder, division, cube), only)
    notes = run.notes_if_complete()
    if notes is None:
        with stopping_on_signals(), Progress(run.cells.missing, shown=progress) as display:
            notes = run.carry_out(client, display, record or {})
    counted = run.cells.tally
    return RunSummary(
        store=folder.path,
        **run.counts,
        undefined=counted["undefined"],
        too_large=counted["too_large"],
        imprecise=counted["imprecise"],
        failures=tuple(sorted(run.failures, key=_in_order)),
        seconds=time.perf_counter() - began,
        notes=(*run.cells.notes, *_notes_of(only), *notes),
        unsettled=counted["unsettled"],
        undefined_causes=tuple(run.cells.causes.most_common()),
    )


def _notes_of(only: Only | None) -> tuple[str, ...]:
    return only.notes if isinstance(only, Undropped) else ()


class _Asked(NamedTuple):
    study: Study
    folder: Folder
    only: Only | None
    record: dict[str, Any]


def _requests(
    study: StudyLike, overrides: Sequence[str], store: Location | None, shard: object
) -> list[_Asked]:
    """Return the one study that is asked for, or those that a store records."""
    share = None if shard is None else parse_shard(shard)
    if store is not None:
        refuse_url(store)
    if isinstance(study, str | Path) and names_a_store(study):
        if share:
            raise InputError("shard needs a study: a store's records change while shards run")
        refuse_url(study if store is None else store)
        source, folder = Folder(study), Folder(study if store is None else store)
        return [
            _Asked(
                x,
                folder,
                Undropped(source, drops.values()) if drops else None,
                {"configs": configs, "thinned": bool(drops), "drops": list(drops)},
            )
            for x, configs, drops in recorded_studies(source, overrides)
        ]
    if not isinstance(study, Study):
        study = load_study(study, overrides)
    elif overrides:
        raise InputError("overrides cannot change a loaded Study: give them to load_study")
    folder = Folder(Path("results", study.name) if store is None else store)
    return [_Asked(study, folder, Division(study, share) if share else None, {})]


def _summed(parts: list[Counts]) -> Counts:
    first, totals = parts[0], {}
    for name in (x.name for x in dataclasses.fields(first) if x.name != "store"):
        values = [getattr(part, name) for part in parts]
        totals[name] = max(values) if name == "peak_bytes" else sum(values[1:], values[0])
    return dataclasses.replace(first, **totals)


def _against_store(
    study: Study, folder: Folder, use: Callable[[Comparison], Answer], only: Only | None
) -> Answer:
    if folder.manifest() is None:
        return use(Comparison(study, None, only))

    def compare(snapshot: Snapshot) -> Answer:
        snapshot.manifest.extended(manifest_of(study), folder.name)  # refuses a contradiction
        return use(Comparison(study, snapshot, only))

    return read_consistently(folder, compare)


def _refuse_contradiction(study: Study, folder: Folder) -> None:
    _against_store(study, folder, lambda _: None, None)


class _Run:
    """The work that a study leaves to do in its store."""

    def __init__(
        self, cells: Comparison, folder: Folder, division: Division | None, cube: bool
    ) -> None:
        self._division, self._cube = division, cube
        self.cells, self._folder, self._study = cells, folder, cells.study
        self.failures: list[Failure] = []
        self._workload = Workload()
        for jobs, make_again in cells.batches():
            self._workload.add(jobs, make_again)
        self._asked = manifest_of(self._study)
        self._p = np.unique(np.concatenate([block.p for block in self._study.blocks]))

    @property
    def counts(self) -> dict[str, Any]:
        cells, failed = self.cells, self.cells.tally["failed"]
        return {"computed": cells.missing - failed, "reused": cells.reused, "failed": failed}

    def _relabels(self, snapshot: Snapshot | None) -> bool:
        if snapshot is None:
            return True
        wanted = snapshot.manifest.extended(self._asked, self._folder.name)
        return wanted != self._folder.manifest_file()

    def notes_if_complete(self) -> list[str] | None:
        """Return notes on the cube if there is nothing at all to write, and else None."""
        snapshot = self.cells.snapshot
        if snapshot is None or self._workload or self._relabels(snapshot):
            return None
        if self._division and str(self._division.shard) not in self._finished_shards(snapshot):
            return None
        tidy = not snapshot.damaged and (snapshot.indexed or snapshot.manifest.format_version == 1)
        notes = current_notes(snapshot, self._p) if tidy else None
        if notes is None and not self._folder.writable:
            return ["The store is read-only, so its cube.zarr was not built again."]
        return notes

    def _finished_shards(self, snapshot: Snapshot) -> set[str]:
        return self._division.finished(snapshot.runs.values()) if self._division else set()

    def _is_last(self, snapshot: Snapshot) -> bool:
        """Whether every shard of the division, if there is one, has finished."""
        shards = self._division.shard.shards if self._division else 0
        return len(self._finished_shards(snapshot)) >= shards

    def carry_out(
        self, client: "Client | None", progress: Progress, record: Mapping[str, Any]
    ) -> list[str]:
        writer = Writer(self._folder, self._asked, self.cells.snapshot, tidies=self._cube)
        with contextlib.closing(writer), after_saving(lambda: bool(writer.saved)):
            return self._carry_out(writer, client, progress, record)

    def _carry_out(
        self,
        writer: Writer,
        client: "Client | None",
        progress: Progress,
        record: Mapping[str, Any],
    ) -> list[str]:
        study = self._study

        def begin() -> None:
            sources = {label: x.source for label, x in study.policies.items() if x.custom}
            about = {"study": study.name} | (self._division.entries if self._division else {})
            shown = {key: value for key, value in about.items() if key != "division"}
            writer.begin(
                {**about, "config": study.config, "policy_sources": sources, **record},
                lambda: shown | progress.state(),
            )

        def collect(outcomes: list[Outcome]) -> None:
            for piece, results in outcomes:
                writer.add(results)
                progress.done += len(results)
                self.cells.tally.update(counts := tally(results, study.settings))
                if counts["undefined"]:
                    self.cells.causes += piece.undefined_causes()
                if reason := results.recipes[0].reason:
                    room = LISTED_FAILURES - len(self.failures)
                    self.failures.extend(islice(_failures(piece, reason), room))
            writer.flush_if_due()

        try:
            if self._workload:
                execute(study, self._workload, client, begin, collect, writer.flush, progress)
            elif self._relabels(self.cells.snapshot) or self._division:
                begin()
            else:
                return writer.finish(None, self._p, progress.say, is_last=self._is_last)
        except BaseException as error:
            if writer.begun:
                with contextlib.suppress(OSError):
                    writer.finish(None, self._p, progress.say, _LAST_WAIT_SECONDS, self._is_last)
                if not isinstance(error, Exception):
                    progress.say(
                        f"Stopped, with {writer.saved:,} of {self.cells.missing:,} cells saved in "
                        f"{self._folder.name}. Run again to compute the rest."
                    )
            raise
        return writer.finish(self.counts, self._p, progress.say, is_last=self._is_last)


def _failures(piece: Piece, reason: str) -> Iterator[Failure]:
    for point, horizon in product(piece.points.tolist(), piece.slots):
        values = dict(zip(CHANNEL_AXES, point, strict=True))
        p, r = values.pop("p"), values.pop("r")
        channel = {axis: value for axis, value in values.items() if value != AXES[axis].default}
        N, delay, policy = piece.labels[:3]
        yield Failure(p, r, N, delay, policy, horizon, reason, channel, piece.labels.optional())


def _in_order(failure: Failure) -> tuple[Any, ...]:
    channel = (failure.channel.get(x, AXES[x].default) for x in CHANNEL_AXES[2:])
    return failure.p, failure.r, *channel, failure.N, failure.delay, failure.policy, failure.horizon
