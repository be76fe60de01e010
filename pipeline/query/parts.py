"""A store as the `Parts` that the analysis works through, here or on a cluster."""

import copy
import threading
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import partial
from typing import Any, Self

from numpy.typing import NDArray

from ...analysis.results.cells import Cells, Found
from ..errors import StoreWarning
from ..execution.mapping import Mapper
from ..store.disk.folder import Location
from ..store.tables import StoreReader, TablePart

_MOST_LISTED = 2000  # values of an axis; more are selected by their range
_RECORDING = threading.Lock()  # warnings are recorded for a whole process


class StoreParts:
    """The cells of a store as it was when opened. By default they are read in this process."""

    def __init__(self, store: Location, mapper: Mapper | None = None) -> None:
        self._reader, self._mapper = StoreReader(store), mapper or Mapper(progress=False)
        self.axes, self.attrs = self._reader.axes, self._reader.attrs
        self._where: Mapping[str, Any] | None = None
        self._parts: Sequence[TablePart] | None = None
        self._warned: set[str] = set()

    @property
    def parts(self) -> Sequence[TablePart]:
        if self._parts is None:
            self._parts, told = _heeding(self._reader.parts, self._where)
            self._warn(told)
        return self._parts

    def selected(self, where: Mapping[str, Any]) -> Self:
        """Return the parts of the cells that `where` keeps, as `open_table` reads it."""
        some = copy.copy(self)
        some._where, some._parts = where, None
        return some

    def narrowed(self, wanted: Mapping[str, NDArray[Any]]) -> Self:
        where = {
            axis: slice(values.min(), values.max())
            if len(values) > _MOST_LISTED and values.dtype != object
            else values.tolist()
            for axis, values in wanted.items()
            if len(values) < len(self.axes[axis])
        }
        return self.selected(where) if where else self

    def map(
        self,
        function: Callable[[Cells], Found],
        action: str,
        only: Sequence[int] | None = None,
        ahead: int | None = None,
    ) -> Generator[Found, None, None]:
        """With `ahead`, at most so many parts' results wait in memory for their turn."""
        parts = self.parts if only is None else [self.parts[part] for part in only]
        for found, told in self._mapper.map(partial(_apply, function), parts, action, ahead):
            self._warn(told)
            yield found

    def _warn(self, messages: list[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, StoreWarning, stacklevel=3)


def _heeding(read: Callable[..., Found], *arguments: Any) -> tuple[Found, list[str]]:
    """Return what a reader gives and its warnings, which a worker would keep to itself."""
    with _RECORDING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StoreWarning)
        found = read(*arguments)
    return found, [str(x.message) for x in caught if issubclass(x.category, StoreWarning)]


def _apply(function: Callable[[Cells], Found], part: TablePart) -> tuple[Found, list[str]]:
    table, told = _heeding(part.read)
    return function(Cells(table)), told
