"""What a store holds, and how far its writers have come."""

import contextlib
import os
from dataclasses import dataclass
from typing import Any

from ..analysis.results.cells import plain
from .display import facts_table, paragraphs, rows_table
from .execution.progress import Progress
from .search_path import LibrariesFirst
from .store.disk.activity import heartbeats
from .store.disk.folder import CUBE, Folder, Location
from .store.disk.last_drop import LastDrop
from .store.reading.census import KEPT_ROWS, Census
from .store.reading.contents import Contents
from .store.reading.snapshot import Snapshot, read_consistently

_OF_A_RUN = ("study", "shard", "started", "finished", "computed", "reused", "failed", "filters")


@dataclass(frozen=True)
class StoreInfo:
    """A store in brief, as `store_info` returns it. All counts are in cells.

    Args:
        store: Its folder or URL.
        format_version: That of its files.
        axes: The values on each axis.
        cells: How many cells it has.
        status: The cells of each status that occurs.
        method: The same by method.
        imprecise: Those that miss the tolerance that they were computed to.
        unsettled: The simulations that did not reach the long run.
        stale: Those whose kernel has changed since.
        bytes: Its size on the disk, or None for a URL.
        runs: Its runs, merges and drops, oldest first. Each has a `command` and a `state`.
        running: For each run in progress: `done`, `left`, `rate` in cells per second, and
            `seconds_left`.
        undoable: The cells that `undo_drop` would bring back.
        notes: Sentences on anything unusual.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": [0.9, 1], "r": 0, "N": 2, "policy": "random", "horizon": 4}
    >>> store_info(run_study({"grid": grid}, store="counted", progress=False).store).status
    {'done': 1, 'undefined': 1}
    """

    store: str
    format_version: int
    axes: dict[str, list[Any]]
    cells: int
    status: dict[str, int]
    method: dict[str, int]
    imprecise: int
    unsettled: int
    stale: int
    bytes: int | None
    runs: tuple[dict[str, Any], ...]
    running: tuple[dict[str, Any], ...]
    undoable: int
    notes: tuple[str, ...]

    @property
    def facts(self) -> dict[str, Any]:
        """The axes and the counts, in the order in which they are shown."""
        names = ("cells", "status", "method", "imprecise", "unsettled", "stale", "bytes")
        return self.axes | {name: getattr(self, name) for name in names}

    def _repr_html_(self) -> str:
        tables = rows_table("Runs", self.runs[::-1]), rows_table("In progress", self.running)
        return facts_table(self.store, self.facts) + "".join(tables) + paragraphs(self.notes)


def store_info(store: Location, *, progress: bool | None = None) -> StoreInfo:
    """Describe a store: its axes, its cells by status and method, and its runs.

    It takes no lock, so it works while a run is writing, and from any host that sees the store.

    Args:
        store: The store's folder, a zip file of it, or its URL.
        progress: False keeps progress off stderr, where a large store has to be counted.

    Returns:
        The description.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": 0.9, "r": 0.1, "N": [2, 3], "policy": "random", "horizon": 4}
    >>> store_info(run_study({"grid": grid}, store="seen", progress=False).store).axes["N"]
    [2, 3]
    """
    with LibrariesFirst():
        return read_consistently(Folder(store), lambda seen: _describe(seen, progress is not False))


def _describe(snapshot: Snapshot, shown: bool) -> StoreInfo:
    folder, contents = snapshot.folder, Contents(snapshot)
    census = Census(contents)
    rows = census.uncounted
    with Progress(rows, shown=shown, action="Counting", delayed=True) as progress:
        for counted in census.count():
            progress.done += counted
            progress.update(progress.seconds * (rows / max(progress.done, 1) - 1), 1)
    if rows > KEPT_ROWS:
        census.keep()
    counts, beats, drop = census.counts, heartbeats(folder), LastDrop.read(folder)
    status, method = (
        {key.split()[1]: x for key, x in counts.items() if key.startswith(word)}
        for word in ("status", "method")
    )
    return StoreInfo(
        folder.name,
        snapshot.manifest.format_version,
        {axis: [plain(axis, x) for x in contents.axes[axis]] for axis in contents.dims},
        sum(status.values()),
        status,
        method,
        counts["imprecise"],
        counts["unsettled"],
        counts["stale"],
        None if folder.url else _size(folder),
        tuple(_run(record, beats.get(name)) for name, record in snapshot.runs.items()),
        tuple(_progress(beat) for beat in beats.values() if not beat["silent"]),
        drop.cells if drop else 0,
        tuple(f"Segment {x} is damaged ({fault})." for x, fault in snapshot.damaged.items()),
    )


def _run(record: dict[str, Any], beat: dict[str, Any] | None) -> dict[str, Any]:
    state = "stopped" if beat is None else "silent" if beat["silent"] else "running"
    about = {"command": record.get("command", "run")}
    about["state"] = "finished" if record.get("finished") else state
    return about | {key: record[key] for key in _OF_A_RUN if key in record}


def _progress(beat: dict[str, Any]) -> dict[str, Any]:
    return {key: x for key, x in beat.items() if key not in ("system", "at", "silent", "labels")}


def _size(folder: Folder) -> int:
    """Return the bytes of all files. The cube's chunks are many, so a sample stands for them."""
    if folder.path.is_file():
        return folder.path.stat().st_size
    total = 0.0
    for place, _, names in os.walk(folder.path):
        step = 1 + len(names) // 200 * (CUBE in place)
        for name in names[::step]:
            with contextlib.suppress(OSError):
                found = os.stat(os.path.join(place, name))  # noqa: PTH116, PTH118
                total += step * found.st_size / found.st_nlink
    return round(total)
