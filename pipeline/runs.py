"""Planning and running a study against a store."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..analysis.results.schema import AXES, CHANNEL_AXES
from ..kernels.errors import InputError
from .execution.placement import execute
from .execution.progress import Progress
from .execution.signals import stopping_on_signals
from .execution.worker import Outcome
from .planning.comparison import Comparison
from .planning.jobs import Workload, describe
from .planning.pieces import Piece
from .planning.request import manifest_of
from .planning.reuse import tally
from .search_path import LibrariesFirst
from .store.cube.building import current_notes
from .store.folder import Folder, Location, refuse_url
from .store.snapshot import Snapshot, read_consistently
from .store.writer import Writer
from .study import Study, load_study
from .summaries import Failure, Plan, RunSummary

if TYPE_CHECKING:
    from distributed import Client

StudyLike = str | Path | Mapping[str, Any] | Study
Answer = TypeVar("Answer")

LISTED_FAILURES = 1000

_ANNOUNCED_CELLS = 10_000_000
_LAST_WAIT_SECONDS = 5.0  # for another writer, once a run has been told to stop


def plan_study(
    study: StudyLike, overrides: Sequence[str] = (), *, store: Location | None = None
) -> Plan:
    """Say what `run_study` would reuse and compute. This starts no cluster and writes nothing.

    Args:
        study: A shipped name, the path of a YAML file, a mapping with a study file's content, or
            what `load_study` returned.
        overrides: Changes to the study, such as `"grid.N=[2,3]"`.
        store: The results' folder, by default `results/<name>`.

    Returns:
        The counts of new, reused and stale cells, and a forecast of the cost.

    >>> grid = {"p": [0.8, 0.9], "r": 0.1, "N": 3, "policy": "genie", "horizon": 5}
    >>> plan_study({"grid": grid}, store="results/not_yet").new
    2
    """

    def plan(cells: Comparison) -> Plan:
        groups = describe((job for jobs, _ in cells.batches() for job in jobs), loaded.settings)
        too_large = sum(group.cells for group in groups if group.method == "too_large")
        damaged = cells.snapshot.damaged if cells.snapshot else {}
        return Plan(
            store=folder.path,
            new=cells.missing - cells.stale,
            reused=cells.reused,
            stale=cells.stale,
            too_large=cells.tally["too_large"] + too_large,
            groups=groups,
            seconds=sum(group.seconds for group in groups),
            peak_bytes=max((group.peak_bytes for group in groups), default=0),
            notes=(*cells.notes, *(f"Segment {x} is damaged ({damaged[x]})." for x in damaged)),
        )

    with LibrariesFirst():
        loaded, folder = _study_and_folder(study, overrides, store)
        return _against_store(loaded, folder, plan)


def run_study(
    study: StudyLike,
    overrides: Sequence[str] = (),
    *,
    store: Location | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> RunSummary:
    """Compute the cells of a study that its store lacks, and bring `cube.zarr` up to date.

    Failed cells are counted, not raised. An interrupt saves what has finished before it goes on.

    Args:
        study: A shipped name, the path of a YAML file, a mapping with a study file's content, or
            what `load_study` returned.
        overrides: Changes to the study, such as `"grid.N=[2,3]"`.
        store: The results' folder, by default `results/<name>`. A URL is refused.
        client: A Dask client to use in place of the study's cluster. It is left open.
        progress: False keeps progress off stderr.

    Returns:
        How many cells were computed, reused or failed, and notes on anything unusual.

    >>> grid = {"p": [0.8, 0.9], "r": 0.1, "N": 3, "policy": "genie", "horizon": 5}
    >>> run_study({"grid": grid}, store="results/grown", progress=False).computed
    2
    >>> more = run_study({"grid": grid}, ["grid.N=[3,4]"], store="results/grown", progress=False)
    >>> more.computed, more.reused
    (2, 2)
    """
    began, shown = time.perf_counter(), progress is not False
    if client is not None and not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise InputError(f"client must be a dask.distributed Client, not {client!r}")
    with LibrariesFirst():
        loaded, folder = _study_and_folder(study, overrides, store)
        if (size := sum(block.cells for block in loaded.blocks)) >= _ANNOUNCED_CELLS:
            Progress(size, shown=shown).say(f"Planning {size:,} cells")
        run = _against_store(loaded, folder, lambda cells: _Run(cells, folder))
        notes = run.notes_if_complete()
        if notes is None:
            with stopping_on_signals(), Progress(run.cells.missing, shown=shown) as display:
                notes = run.carry_out(client, display)
    counted = run.cells.tally
    return RunSummary(
        store=folder.path,
        **run.counts,
        undefined=counted["undefined"],
        too_large=counted["too_large"],
        imprecise=counted["imprecise"],
        failures=tuple(sorted(run.failures, key=_in_order)),
        seconds=time.perf_counter() - began,
        notes=(*run.cells.notes, *notes),
        unsettled=counted["unsettled"],
    )


def _study_and_folder(
    study: StudyLike, overrides: Sequence[str], store: Location | None
) -> tuple[Study, Folder]:
    if store is not None:
        refuse_url(store)
    if not isinstance(study, Study):
        study = load_study(study, overrides)
    elif overrides:
        raise InputError("overrides cannot change a loaded Study: give them to load_study")
    return study, Folder(Path("results", study.name) if store is None else store)


def _against_store(study: Study, folder: Folder, use: Callable[[Comparison], Answer]) -> Answer:
    manifest = folder.manifest()
    if manifest is None:
        return use(Comparison(study, None))
    manifest.extended(manifest_of(study), folder.name)  # refuses a study that contradicts the store
    return read_consistently(folder, lambda snapshot: use(Comparison(study, snapshot)))


class _Run:
    """The work that a study leaves to do in its store."""

    def __init__(self, cells: Comparison, folder: Folder) -> None:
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
        tidy = not snapshot.damaged and (snapshot.indexed or snapshot.manifest.format_version == 1)
        notes = current_notes(snapshot, self._p) if tidy else None
        if notes is None and not self._folder.writable:
            return ["The store is read-only, so its cube.zarr was not built again."]
        return notes

    def carry_out(self, client: "Client | None", progress: Progress) -> list[str]:
        study, writer = self._study, Writer(self._folder, self._asked, self.cells.snapshot)

        def begin() -> None:
            sources = {label: x.source for label, x in study.policies.items() if x.custom}
            writer.begin({"study": study.name, "config": study.config, "policy_sources": sources})

        def collect(outcomes: list[Outcome]) -> None:
            for piece, results in outcomes:
                writer.add(results)
                progress.done += len(results)
                self.cells.tally.update(tally(results, study.settings))
                if reason := results.recipes[0].reason:
                    room = LISTED_FAILURES - len(self.failures)
                    self.failures.extend(islice(_failures(piece, reason), room))
            writer.flush_if_due()

        try:
            if self._workload:
                execute(study, self._workload, client, begin, collect, writer.flush, progress)
            elif self._relabels(self.cells.snapshot):
                begin()
            else:
                return writer.finish(None, self._p, progress.say)
        except BaseException as error:
            if writer.begun:
                with contextlib.suppress(OSError):
                    writer.finish(None, self._p, progress.say, _LAST_WAIT_SECONDS)
                if not isinstance(error, Exception):
                    progress.say(
                        f"Stopped, with {writer.saved:,} of {self.cells.missing:,} cells saved in "
                        f"{self._folder.name}. Run again to compute the rest."
                    )
            raise
        return writer.finish(self.counts, self._p, progress.say)


def _failures(piece: Piece, reason: str) -> Iterator[Failure]:
    for point, horizon in product(piece.points.tolist(), piece.slots):
        values = dict(zip(CHANNEL_AXES, point, strict=True))
        p, r = values.pop("p"), values.pop("r")
        channel = {axis: value for axis, value in values.items() if value != AXES[axis].default}
        yield Failure(p, r, piece.group.N, piece.delay, piece.policy, horizon, reason, channel)


def _in_order(failure: Failure) -> tuple[Any, ...]:
    channel = (failure.channel.get(x, AXES[x].default) for x in CHANNEL_AXES[2:])
    return failure.p, failure.r, *channel, failure.N, failure.delay, failure.policy, failure.horizon
