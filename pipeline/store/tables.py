"""A store's cells as a table, in parts that each fit in memory and can be read on any worker."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.results.selection import select_values
from ..errors import StoreWarning
from . import contents
from .cell_table import CellTable, Extras, Selection
from .contents import Contents
from .cube.building import finish_interrupted_swap
from .folder import Folder, Location
from .manifest import Manifest
from .snapshot import read_consistently, read_segments

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class TablePart:
    """All selected cells of some neighbouring points. `cells` is an estimate, for progress.

    It names immutable segments, so a later run never changes what it reads. If that run has merged
    them away, reading raises a `RunError`.
    """

    folder: Folder
    manifest: Manifest
    segments: Sequence[str]
    selection: Selection
    extras: Extras
    horizon_type: np.dtype[Any]
    attrs: dict[str, Any]
    cells: int

    def read(self) -> CellTable:
        """Return the cells as NumPy columns."""
        region = self.selection.region
        results, damaged = read_segments(self.folder, self.manifest, self.segments, region)
        warn_of(self.folder, damaged)
        table = CellTable(results, self.selection)
        table.extras, table.attrs = self.extras, self.attrs
        table.axes["horizon"] = table.axes["horizon"].astype(self.horizon_type)
        return table

    def load(self) -> "xr.Dataset":
        """Return the cells as `open_table` would."""
        return self.read().to_dataset()


class StoreReader:
    """A store as it was when opened. Opening reads its index, and none of its results.

    `axes` is what `read_axes` gives. `cells` is an upper bound, as a cell that was computed twice
    counts twice.
    """

    def __init__(self, store: Location) -> None:
        folder = Folder(store)
        self._contents = read_consistently(folder, Contents)
        self.axes, self.cells = self._contents.axes, self._contents.cells
        self.attrs = self._contents.attrs
        finish_interrupted_swap(folder)

    def parts(self, where: Mapping[str, Any] | None = None) -> list[TablePart]:
        """Return one or more parts, in the table's order. All have the same variables and types."""
        snapshot = self._contents.snapshot
        selection = self._contents.select(select_values(where, self.axes))
        extras, stale = self._contents.find_extras(selection, stale=True)
        # A cell appears once for each label that it has.
        copies = max(map(len, selection.labels.values()), default=1)
        parts = snapshot.divide(selection.region, contents.PART_CELLS // copies)
        extras, notes = extras.fitting(max(size for *_, size in parts))
        warn_of(snapshot.folder, snapshot.damaged, stale, notes, counted=len(parts) == 1)
        endless = np.isinf(selection.region.values.get("horizon", self.axes["horizon"])).any()
        return [
            TablePart(
                snapshot.folder,
                snapshot.manifest,
                names,
                replace(selection, region=region),
                extras,
                np.dtype(np.float64 if endless else np.int64),
                self.attrs,
                size * copies,
            )
            for region, names, size in parts
        ]


def table_parts(store: Location, where: Mapping[str, Any] | None = None) -> list[TablePart]:
    """Return the parts of `open_table(store, where)`."""
    return StoreReader(store).parts(where)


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
