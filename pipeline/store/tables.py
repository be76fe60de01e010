"""A store's cells as a table, in parts that each fit in memory and can be read on any worker."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.results.selection import select_values
from ..errors import StoreWarning
from ..search_path import LibrariesFirst
from .cube.building import finish_interrupted_swap
from .disk.folder import Folder, Location
from .disk.manifest import Manifest
from .reading import contents
from .reading.cell_table import CellTable, Selection
from .reading.contents import Contents
from .reading.shown import Extras
from .reading.snapshot import Snapshot, read_consistently, read_segments

if TYPE_CHECKING:
    import xarray as xr

_MEASURES_PER_ROW = 12  # numbers that take as much memory as a row without measures


@dataclass(frozen=True)
class TablePart:
    """All selected cells of some neighbouring points. `cells` is an estimate, for progress.

    It names immutable segments, so a later run never changes what it reads. If that run has merged
    them away, reading raises a `RunError`. `extras` and `horizon_type` are those of the whole
    table, or None where this part is the whole.
    """

    folder: Folder
    manifest: Manifest
    segments: Sequence[str]
    selection: Selection
    attrs: dict[str, Any]
    cells: int
    extras: Extras | None = None
    horizon_type: np.dtype[Any] | None = None

    def read(self) -> CellTable:
        """Return the cells as NumPy columns."""
        region = self.selection.region
        results, damaged = read_segments(self.folder, self.manifest, self.segments, region)
        warn_of(self.folder, damaged)
        table = CellTable(results, self.selection)
        table.attrs = self.attrs
        if self.extras is None:
            table.extras, notes = table.extras.fitting(len(table))
            warn_of(self.folder, {}, table.stale, notes)
        else:
            table.extras = self.extras
            table.axes["horizon"] = table.axes["horizon"].astype(self.horizon_type)
        return table

    def load(self) -> "xr.Dataset":
        """Return the cells as `open_table` would."""
        table = self.read()
        with LibrariesFirst():
            return table.to_dataset()


class StoreReader:
    """A store as it was when opened. Opening reads its index, and none of its results.

    `axes` is what `read_axes` gives. `cells` is an upper bound, as a cell that was computed twice
    counts twice.
    """

    def __init__(self, store: Location | Snapshot) -> None:
        if isinstance(store, Snapshot):
            self._contents = Contents(store)
        else:
            self._contents = read_consistently(Folder(store), Contents)
        self.axes, self.cells = self._contents.axes, self._contents.cells
        self.attrs = self._contents.attrs
        finish_interrupted_swap(self._contents.snapshot.folder)

    def whole(self, where: Mapping[str, Any] | None = None) -> TablePart:
        """Return the cells that `where` keeps as one part, however many they are."""
        snapshot = self._contents.snapshot
        warn_of(snapshot.folder, snapshot.damaged)  # first, as it may be why a value is not there
        selection = self._contents.select(select_values(where, self.axes))
        names = snapshot.meeting(selection.region)
        return TablePart(
            snapshot.folder, snapshot.manifest, names, selection, self.attrs, self.cells
        )

    def parts(self, where: Mapping[str, Any] | None = None) -> list[TablePart]:
        """Return one or more parts, in the table's order. All have the same variables and types."""
        whole, snapshot = self.whole(where), self._contents.snapshot
        selection, known = whole.selection, set(snapshot.damaged)
        extras, stale = self._contents.find_extras(selection, stale=True)
        # A cell appears once for each label that it has, and takes more room with its measures.
        copies = max(map(len, selection.labels.values()), default=1)
        rows = contents.PART_CELLS // (copies * (1 + extras.measured // _MEASURES_PER_ROW))
        parts = snapshot.divide(selection.region, rows)
        extras, notes = extras.fitting(max(size for *_, size in parts))
        damaged = {name: fault for name, fault in snapshot.damaged.items() if name not in known}
        warn_of(snapshot.folder, damaged, stale, notes, counted=len(parts) == 1)
        endless = np.isinf(selection.region.values.get("horizon", self.axes["horizon"])).any()
        return [
            replace(
                whole,
                segments=names,
                selection=replace(selection, region=region),
                cells=size * copies,
                extras=extras,
                horizon_type=np.dtype(np.float64 if endless else np.int64),
            )
            for region, names, size in parts
        ]


def warn_of(
    folder: Folder,
    damaged: Mapping[str, str],
    stale: int = 0,
    notes: Sequence[str] = (),
    *,
    counted: bool = True,
) -> None:
    """Warn of damaged segments and stale cells. Unless `counted`, more cells may be stale."""
    messages = [
        f"segment {name} of store {folder.name} is damaged ({fault}), so its cells are "
        "missing: run the study again to recompute them"
        for name, fault in damaged.items()
    ]
    if stale:
        messages.append(
            f"{'' if counted else 'at least '}{stale:,} cells of store {folder.name} are stale, as "
            "their kernel has changed since: run the study again to recompute them"
        )
    for message in (*messages, *notes):
        warnings.warn(message, StoreWarning, stacklevel=3)
