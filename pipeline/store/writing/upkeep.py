"""Changing a store without computing: merging others into it, and dropping cells from it."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....analysis.results.schema import LABEL_AXES
from ....kernels.arrays import Mask
from ....kernels.errors import InputError
from ....kernels.files import sync_folder, write_atomically
from ...errors import RunError
from ..disk.folder import RUNS, SEGMENTS, Folder, writing_to
from ..disk.locks import Lock, locked
from ..disk.manifest import Manifest
from ..reading import contents as parts
from ..reading.cell_table import CellTable
from ..reading.contents import Contents
from ..reading.snapshot import Snapshot, take_snapshot
from ..rows import segments
from ..rows.index import Summary, summarise
from ..rows.region import Region
from ..rows.results import Results
from ..rows.space import members
from .compaction import write_segments
from .drops import LastDrop, forget, place_of_dropped, settle
from .writer import Writer, as_json

Say = Callable[[str], None]
Matcher = Callable[[CellTable], Mask]


def _checksum_in(name: str) -> str:
    return name.rpartition("-")[2]


def merge_into(
    folder: Folder, sources: Sequence[Folder], advance: Callable[[int, int], None], say: Say
) -> tuple[int, list[str]]:
    """Copy the segments and records that a store lacks. Return the rows copied, and notes."""
    seen, manifest = [take_snapshot(source) for source in sources], folder.manifest()
    owner = folder.name if manifest else sources[0].name
    for source in seen:
        _refuse_damage(source)
        if not source.folder.url and os.path.realpath(source.folder.path) == os.path.realpath(
            folder.path
        ):
            raise InputError(f"store {folder.name} is both the destination and a source")
        manifest = (manifest or source.manifest).joined(source.manifest, owner, source.folder.name)
    assert manifest is not None
    writer, copied, done = Writer(folder, manifest), 0, 0
    writer.begin({"command": "merge", "sources": [source.name for source in sources]})
    with writing_to(folder):
        known = set(map(_checksum_in, take_snapshot(folder).segments))
        for source in seen:
            for name in list(source.segments):
                if _checksum_in(name) not in known:
                    rows = source.read(Region(), [name])
                    _refuse_damage(source)
                    copy, content = segments.encode(rows, manifest.fixed)
                    if _checksum_in(copy) not in known:
                        write_atomically(folder.path / SEGMENTS / copy, content)
                        writer.knows(copy, summarise(rows))
                        copied += len(rows)
                    known |= {_checksum_in(name), _checksum_in(copy)}
                done += 1
                advance(done, sum(len(x.segments) for x in seen))
            for name, record in source.runs.items():
                if os.path.basename(name) == name and not (folder.path / RUNS / name).exists():  # noqa: PTH119
                    write_atomically(folder.path / RUNS / name, as_json(record))
    return copied, writer.finish({"copied": copied}, say=say)


def _refuse_damage(snapshot: Snapshot) -> None:
    for name, fault in snapshot.damaged.items():
        raise InputError(
            f"segment {name} of store {snapshot.folder.name} is damaged ({fault}). Run its study "
            "again to mend that store first"
        )


class Dropping(NamedTuple):
    """What a drop takes away. `emptied` has the values that leave each axis."""

    cells: int
    left: int
    emptied: dict[str, list[Any]]
    retired: list[str]
    labels: dict[str, set[str]]


def plan_drop(
    snapshot: Snapshot,
    where: Mapping[str, Any],
    matches: Matcher,
    write: Callable[[Results, Results], None] = lambda kept, gone: None,
) -> Dropping:
    """Go through the segments that may hold matching cells, and pass on their rows in two sets.

    `where` has the values that can match on some axes. A cell goes with all its results.
    """
    before = Contents(snapshot)
    whole, retired = before.select({}), snapshot.meeting(before.select(where).region)
    after: dict[str, Summary] = {k: x for k, x in snapshot.segments.items() if k not in retired}
    cells, spared = 0, {axis: set[str]() for axis in LABEL_AXES}
    matched = {axis: set[str]() for axis in LABEL_AXES}
    shared = {axis: set[str]() for axis in LABEL_AXES}  # labels whose cells another label keeps
    for region, names, _ in snapshot.divide(Region(), parts.PART_CELLS, retired):
        shown = snapshot.read(replace(whole.region, range=region.range))
        table = CellTable(shown, replace(whole, region=region), ordered=False)
        table.attrs = before.attrs
        hit, cell = matches(table), shown.cell[table.rows]
        stays = members(cell, np.unique(cell[~hit]))
        for axis in table.index.keys() & set(LABEL_AXES):
            for found, mask in ((matched, hit), (spared, ~hit), (shared, hit & stays)):
                found[axis].update(table.axes[axis][np.unique(table.index[axis][mask])])
        rows, cells = snapshot.read(region, names), cells + int(hit.sum())
        goes = members(rows.cell, np.sort(shown.space.translate(cell[~stays], rows.space)))
        write(kept := rows.take(~goes), rows.take(goes))
        if len(kept):
            after[f"kept {len(after)}"] = summarise(kept)
    _refuse_damage(snapshot)
    for name in snapshot.segments.keys() - set(retired):
        for labels in (x for group in after[name].groups for x in before.labels.get(group, ())):
            for axis in LABEL_AXES:
                spared[axis].add(getattr(labels, axis))
    gone = {axis: matched[axis] - spared[axis] for axis in LABEL_AXES}
    if any(shared.values()) and not any(shared[axis] & gone[axis] for axis in LABEL_AXES):
        raise InputError(
            "some of these cells are also stored under another label with the same meaning. "
            "Name both labels, or drop all of one label"
        )
    left = Contents(
        replace(snapshot, segments=after, manifest=snapshot.manifest.without(gone)), False
    )
    emptied = {
        axis: [x for x in before.axes[axis].tolist() if x not in kept_values]
        for axis in before.dims
        for kept_values in [set(left.values[axis].tolist())]
    }
    return Dropping(cells, left.cells, {k: x for k, x in emptied.items() if x}, retired, gone)


@contextlib.contextmanager
def _changing(folder: Folder, say: Say) -> Iterator[tuple[Writer, Lock]]:
    """Hold the lock for a change, and then bring the index and the cube up to date."""
    writer = Writer(folder, folder.existing_manifest())
    with writing_to(folder), locked(folder.path) as lock:
        settle(folder, lock)
        yield writer, lock
    for note in writer.finish(say=say):
        say(note)


def drop_from(
    folder: Folder, filters: Sequence[str], where: Mapping[str, Any], matches: Matcher, say: Say
) -> Dropping:
    """Drop the matching cells. Until `drop.json` is written, no reader sees any change."""
    with _changing(folder, say) as (writer, lock):
        snapshot, saved, written = take_snapshot(folder), list[str](), list[str]()
        record = f"{segments.unique_name()}.json"

        def write(kept: Results, gone: Results) -> None:
            written.extend(name for name, _ in write_segments(folder, snapshot.manifest, kept))
            (place := place_of_dropped(folder, record)).mkdir(parents=True, exist_ok=True)
            saved.extend(name for name, _ in write_segments(folder, snapshot.manifest, gone, place))

        found = plan_drop(snapshot, where, matches, write)
        if not found.cells:
            for name in written:
                (folder.path / SEGMENTS / name).unlink()
            return found
        sync_folder(place_of_dropped(folder, record).parent)
        labels = snapshot.manifest.to_data()
        writer.record(record, command="drop", filters=list(filters), cells=found.cells)
        LastDrop(
            record, list(filters), found.cells, found.emptied, labels, found.retired, saved
        ).commit(folder, lock)
        writer.write_manifest(snapshot.manifest.without(found.labels), lock)
        settle(folder, lock)
    return found


def undo_last_drop(folder: Folder, say: Say) -> LastDrop:
    """Bring the rows of the last drop back. Results that were added since stay."""
    _last_drop(folder)
    with _changing(folder, say) as (writer, lock):
        drop, stored = _last_drop(folder), folder.existing_manifest()
        if (former := Manifest.from_data(drop.labels, folder.name)) is None:
            raise RunError(f"store {folder.name}: the record of the last drop is damaged")
        writer.write_manifest(
            former.extended(stored, f"{folder.name} before the drop", "it now"), lock
        )
        for name in drop.saved:
            content = (place_of_dropped(folder, drop.record) / name).read_bytes()
            write_atomically(folder.path / SEGMENTS / name, content)
        writer.record(f"{segments.unique_name()}.json", command="undo", undoes=drop.record)
        forget(folder, lock)
    return drop


def clear_last_drop(folder: Folder) -> LastDrop:
    """Delete the rows of the last drop for good."""
    drop = _last_drop(folder)
    with writing_to(folder), locked(folder.path) as lock:
        forget(folder, lock)
    return drop


def _last_drop(folder: Folder) -> LastDrop:
    folder.existing_manifest()
    if (drop := LastDrop.read(folder)) is None:
        raise InputError(f"store {folder.name} has no drop to undo or to clear")
    return drop
