"""Merging stores, and dropping cells from one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..kernels.errors import InputError
from .display import facts_table, paragraphs
from .execution.progress import Progress
from .execution.signals import stopping_on_signals
from .notation import split_arguments
from .query.rows import matcher
from .search_path import LibrariesFirst
from .store.disk.folder import Folder, Location, refuse_url
from .store.reading.contents import Contents
from .store.reading.snapshot import read_consistently
from .store.writing import dropping, merging, upkeep


@dataclass(frozen=True)
class MergeSummary:
    """What `merge_stores` did.

    Args:
        store: The destination.
        sources: The stores that were read.
        copied: The results that were copied. A cell that several sources have counts for each.
        notes: Sentences on anything unusual.

    >>> MergeSummary(Path("all"), ("a", "b"), 12, ()).copied
    12
    """

    store: Path
    sources: tuple[str, ...]
    copied: int
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        facts = {"sources": self.sources, "copied": self.copied}
        return facts_table(f"Merged into {self.store}", facts) + paragraphs(self.notes)


@dataclass(frozen=True)
class DropSummary:
    """What `drop_cells` did or would do, or what `undo_drop` or `clear_drop` was about.

    Args:
        store: The store's folder.
        filters: The drop's filters.
        cells: How many cells they match.
        emptied: The values that are left without any cell, by axis.
        action: "would drop", "dropped", "restored" or "cleared".

    >>> DropSummary(Path("mine"), ("N=3",), 12, {"N": [3]}, "dropped").emptied
    {'N': [3]}
    """

    store: Path
    filters: tuple[str, ...]
    cells: int
    emptied: dict[str, list[Any]]
    action: str

    def _repr_html_(self) -> str:
        return facts_table(str(self.store), {self.action: self.cells, "emptied": self.emptied})


def merge_stores(
    store: Location, sources: Sequence[Location], *, progress: bool | None = None
) -> MergeSummary:
    """Add the results of some stores to another. Of a cell's results, the better one counts.

    Args:
        store: The destination's folder. It is made if need be.
        sources: Folders, zip files or URLs, of any format version. They are never changed.
        progress: False keeps progress off stderr.

    Returns:
        How many results were copied.

    Raises:
        InputError: If a label has two meanings, the fixed settings differ, or a source is damaged.
            Nothing is written.

    >>> from arqcube.pipeline import read_axes, run_study
    >>> grid = {"p": 0.9, "r": 0.1, "policy": "random", "horizon": 4}
    >>> parts = [run_study({"grid": grid}, [f"N={N}"], store=f"n{N}") for N in (2, 3)]
    >>> read_axes(merge_stores("both", [part.store for part in parts]).store)["N"]
    array([2, 3])
    """
    refuse_url(store)
    listed = [sources] if isinstance(sources, str | Path) else list(sources)
    if not listed:
        raise InputError("merge needs at least one source, as in: arqcube merge all part1 part2")
    folder, folders = Folder(store), [Folder(source) for source in listed]
    shown = Progress(
        len(folders), shown=progress is not False, unit="store", action="Merging", delayed=True
    )

    def advance(done: int, total: int) -> None:
        shown.done = done * len(folders) // total
        shown.update(shown.seconds * (total - done) / done, 1)

    with LibrariesFirst(), stopping_on_signals(), shown:
        copied, notes = merging.merge_into(folder, folders, advance, shown.say)
    return MergeSummary(folder.path, tuple(x.name for x in folders), copied, tuple(notes))


def drop_cells(
    store: Location, filters: Sequence[str], *, confirm: bool = False, progress: bool | None = None
) -> DropSummary:
    """Remove the cells that pass some filters, and the axis values that are left empty.

    Args:
        store: The store's folder.
        filters: One or more, as for `arqcube query`, such as `"N=3"` or `"status=failed"`.
        confirm: Without it nothing is changed, and the result says what would go.
        progress: False keeps progress off stderr.

    Returns:
        How many cells go, and which axis values. `undo_drop` brings them back.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": 0.9, "r": 0.1, "N": [2, 3], "policy": "random", "horizon": 4}
    >>> store = run_study({"grid": grid}, store="thinned", progress=False).store
    >>> drop_cells(store, ["N=3"], confirm=True).emptied
    {'N': [3]}
    """
    refuse_url(store)
    listed = (filters,) if isinstance(filters, str) else tuple(filters)
    if not listed:
        raise InputError("drop needs a filter, such as N=3. To drop everything, delete the folder")
    folder, say = Folder(store), Progress(0, shown=progress is not False).say
    with LibrariesFirst(), stopping_on_signals():
        interrupted = dropping.interrupted_drop(folder, listed) if confirm else None
        try:
            choice = _choice(folder, listed)
            found = read_consistently(folder, lambda seen: dropping.plan_drop(seen, choice))
        except InputError:
            if interrupted is None:  # or else its filters name values that it has taken away
                raise
            found = None
        if interrupted and not (found and found.cells):
            upkeep.bring_up_to_date(folder, say)
            return DropSummary(
                folder.path, listed, interrupted.cells, interrupted.emptied, "dropped"
            )
        assert found is not None
        if confirm and found.cells:
            found = dropping.drop_from(folder, choice, say)
    action = "dropped" if confirm else "would drop"
    return DropSummary(folder.path, listed, found.cells, found.emptied, action)


def _choice(folder: Folder, filters: Sequence[str]) -> dropping.Choice:
    where, matches = matcher(filters, read_consistently(folder, Contents).axes)
    by_axes = len(where) == len(list(split_arguments(filters)))
    return dropping.Choice(filters, where, matches, by_axes)


def undo_drop(store: Location) -> DropSummary:
    """Bring back the cells of a store's last drop.

    Args:
        store: The store's folder.

    Returns:
        The drop that was undone.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": 0.9, "r": 0.1, "N": [2, 3], "policy": "random", "horizon": 4}
    >>> store = run_study({"grid": grid}, store="restored", progress=False).store
    >>> drop_cells(store, ["N=3"], confirm=True).cells, undo_drop(store).cells
    (1, 1)
    """
    refuse_url(store)
    with LibrariesFirst(), stopping_on_signals():
        drop = dropping.undo_last_drop(folder := Folder(store), Progress(0, shown=True).say)
    return DropSummary(folder.path, tuple(drop.filters), drop.cells, drop.emptied, "restored")


def clear_drop(store: Location) -> DropSummary:
    """Free the disk space of a store's last drop, which can then no longer be undone.

    Args:
        store: The store's folder.

    Returns:
        The drop that was cleared.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": 0.9, "r": 0.1, "N": [2, 3], "policy": "random", "horizon": 4}
    >>> store = run_study({"grid": grid}, store="cleared", progress=False).store
    >>> drop_cells(store, ["N=3"], confirm=True).cells, clear_drop(store).action
    (1, 'cleared')
    """
    refuse_url(store)
    with LibrariesFirst(), stopping_on_signals():
        drop = dropping.clear_last_drop(folder := Folder(store), Progress(0, shown=True).say)
    return DropSummary(folder.path, tuple(drop.filters), drop.cells, drop.emptied, "cleared")
