"""Dropping cells from a store, and bringing them back."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....analysis.results.schema import LABEL_AXES
from ....kernels.arrays import Mask
from ....kernels.errors import InputError
from ....kernels.files import sync_folder, write_atomically
from ..cube.building import withdraw
from ..disk.activity import labels_in_use
from ..disk.folder import SEGMENTS, Folder
from ..disk.last_drop import LastDrop, erase, place_of_dropped
from ..disk.locks import Lock
from ..disk.manifest import Manifest
from ..reading import contents as parts
from ..reading.cell_table import CellTable
from ..reading.contents import Contents
from ..reading.history import Box
from ..reading.snapshot import Snapshot, take_snapshot
from ..rows import segments
from ..rows.index import Summary, summarise
from ..rows.region import Region
from ..rows.results import Results
from ..rows.space import members
from .compaction import write_index, write_segments
from .records import now, record_name, write_manifest, write_record
from .upkeep import (
    Say,
    changing,
    is_tidy,
    refuse_damage,
    refuse_read_only,
    remove_earlier_drops,
    settle,
    tidy_up,
)


class Choice(NamedTuple):
    """The cells that some filters choose.

    `where` has the values that can match on some axes, and `matches` marks the cells in a table.
    `by_axes` says that no filter looks at a result.
    """

    filters: Sequence[str]
    where: Mapping[str, Any]
    matches: Callable[[CellTable], Mask]
    by_axes: bool


class Dropping(NamedTuple):
    """What a drop takes away. `emptied` has the values that leave each axis."""

    cells: int
    emptied: dict[str, list[Any]]
    retired: list[str]
    freed: dict[str, list[str]]
    box: Box


def plan_drop(
    snapshot: Snapshot,
    choice: Choice,
    write: Callable[[Results, Results], None] = lambda kept, gone: None,
) -> Dropping:
    """Go through the segments that may hold matching cells, and pass on their rows in two sets.

    A cell goes with all its results.
    """
    before = Contents(snapshot)
    whole, retired = before.select({}), snapshot.meeting(before.select(choice.where).region)
    after: dict[str, Summary] = {k: x for k, x in snapshot.segments.items() if k not in retired}
    cells = 0
    matched: dict[str, set[Any]] = defaultdict(set)
    spared: dict[str, set[str]] = defaultdict(set)
    shared: dict[str, set[str]] = defaultdict(set)  # labels whose cells another label keeps
    for region, names, _ in snapshot.divide(Region(), parts.PART_CELLS, retired):
        shown = snapshot.read(replace(whole.region, range=region.range))
        table = CellTable(shown, replace(whole, region=region), ordered=False)
        table.attrs = before.attrs
        hit, cell = choice.matches(table), shown.cell[table.rows]
        stays = members(cell, np.unique(cell[~hit]))
        for axis in table.index:
            matched[axis].update(_values(table, axis, hit))
            if axis in LABEL_AXES:
                spared[axis].update(_values(table, axis, ~hit))
                shared[axis].update(_values(table, axis, hit & stays))
        rows, cells = snapshot.read(region, names), cells + int(hit.sum())
        goes = members(rows.cell, np.sort(shown.space.translate(cell[~stays], rows.space)))
        write(kept := rows.take(~goes), rows.take(goes))
        if len(kept):
            after[f"kept {len(after)}"] = summarise(kept)
    refuse_damage(snapshot)
    for name in snapshot.segments.keys() - set(retired):
        for labels in (x for group in after[name].groups for x in before.labels.get(group, ())):
            for axis in LABEL_AXES:
                spared[axis].add(getattr(labels, axis))
    gone = {axis: matched.get(axis, set()) - spared[axis] for axis in LABEL_AXES}
    if any(shared.values()) and not any(shared[axis] & gone[axis] for axis in LABEL_AXES):
        raise InputError(
            "some of these cells are also stored under another label with the same meaning. "
            "Name both labels, or drop all of one label"
        )
    left = replace(snapshot, segments=after, manifest=snapshot.manifest.without(gone))
    # A run in progress keeps its labels, or nothing would show what it saves next.
    in_use = labels_in_use(snapshot.folder)
    freed = {x: sorted(gone[x] - (in_use[x] - shared[x])) for x in LABEL_AXES}
    return Dropping(
        cells=cells,
        emptied=_emptied(before, Contents(left, readable=False)),
        retired=retired,
        freed={axis: labels for axis, labels in freed.items() if labels},
        box=_box(choice.where if choice.by_axes else matched, snapshot.manifest),
    )


def _values(table: CellTable, axis: str, cells: Mask) -> list[Any]:
    return list(table.axes[axis][np.unique(table.index[axis][cells])].tolist())


def _emptied(before: Contents, after: Contents) -> dict[str, list[Any]]:
    emptied = {}
    for axis in before.dims:
        kept = set(after.values[axis].tolist())
        if lost := [value for value in before.axes[axis].tolist() if value not in kept]:
            emptied[axis] = lost
    return emptied


def _box(values: Mapping[str, Any], manifest: Manifest) -> Box:
    """Return values by axis as JSON data, which has no infinity."""
    meanings = manifest.meanings

    def stored(axis: str, value: Any) -> Any:
        if axis in LABEL_AXES:
            return meanings[axis].get(value)
        return float(value) if math.isfinite(value) else str(value)

    return {axis: [stored(axis, x) for x in sorted(some)] for axis, some in values.items()}


def drop_from(folder: Folder, choice: Choice, say: Say) -> Dropping:
    """Drop the matching cells. Until `drop.json` is written, no reader sees any change."""
    refuse_read_only(folder)
    with changing(folder) as lock:
        snapshot, record = take_snapshot(folder), record_name()
        found, kept, saved = _divide_segments(snapshot, choice, record, lock)
        if not found.cells:
            return found
        about = {"command": "drop", "filters": list(choice.filters), "cells": found.cells}
        lineage = {"follows": snapshot.run_names, "box": found.box}
        write_record(folder, record, about | lineage | {"started": now(), "finished": None})
        # A reader that cannot list the folder finds the rows that stay through the index.
        write_index(take_snapshot(folder, snapshot.segments | kept), lock)
        withdraw(folder, lock)
        LastDrop(
            record=record,
            filters=list(choice.filters),
            cells=found.cells,
            emptied=found.emptied,
            labels=snapshot.manifest.to_data(),
            retired=found.retired,
            saved=saved,
            freed=found.freed,
        ).commit(folder, lock)
        settle(folder, lock)
        tidy_up(folder, lock, say)
    return found


def _divide_segments(
    snapshot: Snapshot, choice: Choice, record: str, lock: Lock
) -> tuple[Dropping, dict[str, Summary], list[str]]:
    """Write the rows that stay and those that go, and return both sets of new segments."""
    folder, place = snapshot.folder, place_of_dropped(snapshot.folder, record)
    kept: dict[str, Summary] = {}
    saved: list[str] = []

    def write(staying: Results, going: Results) -> None:
        kept.update(write_segments(folder, snapshot.manifest, staying))
        place.mkdir(parents=True, exist_ok=True)
        saved.extend(name for name, _ in write_segments(folder, snapshot.manifest, going, place))

    found = None
    try:
        found = plan_drop(snapshot, choice, write)
    finally:
        if found is None or not found.cells:
            lock.confirm()
            for name in kept:
                (folder.path / SEGMENTS / name).unlink()
            remove_earlier_drops(folder, lock)
    if found.cells:
        sync_folder(place.parent)
    return found, kept, saved


def interrupted_drop(folder: Folder, filters: Sequence[str]) -> LastDrop | None:
    """Return the last drop if it had these filters, and the store has not been tidied since."""
    drop = LastDrop.read(folder)
    if drop is None or drop.filters != list(filters) or not folder.writable:
        return None
    snapshot = take_snapshot(folder)
    return drop if snapshot.run_names[-1:] == [drop.record] and not is_tidy(snapshot) else None


def undo_last_drop(folder: Folder, say: Say) -> LastDrop:
    """Bring the rows of the last drop back. Results that were added since stay.

    The drop is forgotten last, so an undo that was killed can be repeated.
    """
    drop = _last_drop(folder)
    _restored_manifest(folder, drop)
    _check_saved_rows(folder, drop)
    with changing(folder) as lock:
        drop = _last_drop(folder)
        manifest = _restored_manifest(folder, drop)
        withdraw(folder, lock)
        write_manifest(folder, lock, manifest)
        for name in drop.saved:
            content = (place_of_dropped(folder, drop.record) / name).read_bytes()
            write_atomically(folder.path / SEGMENTS / name, content)
        times = {"started": now(), "finished": now()}
        about = {"command": "undo", "undoes": drop.record, "manifest": manifest.to_data()}
        write_record(folder, record_name(), about | times)
        tidy_up(folder, lock, say)
        erase(folder, lock)
        remove_earlier_drops(folder, lock)
    return drop


def _restored_manifest(folder: Folder, drop: LastDrop) -> Manifest:
    """Return the manifest with the dropped labels, unless one has been given another meaning."""
    stored, former = take_snapshot(folder).manifest, Manifest.from_data(drop.labels, folder.name)
    if former is None:
        raise InputError(f"store {folder.name}: the record of the last drop is damaged")
    for axis, label in former.contradicted_by(stored):
        raise InputError(
            f"the last drop of store {folder.name} cannot be undone, since {axis} {label!r} has "
            "been given another meaning. Compute the dropped cells again under another label"
        )
    return former.extended(stored, folder.name)


def _check_saved_rows(folder: Folder, drop: LastDrop) -> None:
    for name in drop.saved:
        path = place_of_dropped(folder, drop.record) / name
        if not path.is_file() or not segments.is_intact(name, path.read_bytes()):
            raise InputError(
                f"the last drop of store {folder.name} cannot be undone, since {path} is missing "
                "or damaged. Run the study's file again to compute the dropped cells"
            )


def clear_last_drop(folder: Folder, say: Say) -> LastDrop:
    """Delete the rows of the last drop for good."""
    _last_drop(folder)
    with changing(folder) as lock:
        drop = _last_drop(folder)
        if not is_tidy(take_snapshot(folder)):
            tidy_up(folder, lock, say)
        erase(folder, lock)
        remove_earlier_drops(folder, lock)
    return drop


def _last_drop(folder: Folder) -> LastDrop:
    folder.existing_manifest()
    if (drop := LastDrop.read(folder)) is None:
        raise InputError(f"store {folder.name} has no drop to undo or to clear")
    refuse_read_only(folder)
    return drop
