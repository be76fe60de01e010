"""A store's cells as a table, in parts that each fit in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.results.schema import axes_of
from ...analysis.results.selection import select_values
from .folder import Folder, Location
from .labelled import Labelled
from .layout import Layout
from .readers import open_table

if TYPE_CHECKING:
    import xarray as xr


class CellTable:
    def __init__(self, cells: Labelled) -> None:
        order = np.lexsort([cells.index[name] for name in axes_of(cells.index)][::-1])
        self.axes, self.attrs = cells.coordinates, cells.attrs
        self.index = {name: at[order] for name, at in cells.index.items()}
        self._columns = {x.name: x.data for x in Layout(cells, dense=False).variables()}
        for name in ("method", "status"):
            self._columns[name] = getattr(cells.results, name)[cells.rows[order]]
        self.variables = tuple(self._columns)

    def __len__(self) -> int:
        return len(self.index["p"])

    def column(self, name: str) -> Any:
        return self._columns[name]


@dataclass(frozen=True)
class TablePart:
    store: Location
    where: dict[str, Any]
    cells: int

    def read(self) -> CellTable:
        return CellTable(Labelled(Folder(self.store).snapshot(), self.where))

    def load(self) -> "xr.Dataset":
        return open_table(self.store, self.where)


class StoreReader:
    def __init__(self, store: Location) -> None:
        cells = Labelled(Folder(store).snapshot())
        self._store, self.axes, self.attrs = store, cells.coordinates, cells.attrs
        self.cells = len(cells.rows)

    def parts(self, where: Mapping[str, Any] | None = None) -> list[TablePart]:
        return [TablePart(self._store, select_values(where, self.axes), self.cells)]


def table_parts(store: Location, where: Mapping[str, Any] | None = None) -> list[TablePart]:
    return StoreReader(store).parts(where)
