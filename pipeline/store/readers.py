"""Reading a store. All readers load from the segments, so a later run never changes their data."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ...kernels.errors import InputError
from ..errors import StoreWarning
from . import cube
from .folder import Folder, Location
from .labelled import Labelled
from .layout import Layout, Variable

if TYPE_CHECKING:
    import xarray as xr


def open_cube(store: Location) -> "xr.Dataset":
    """Load a store as a dense dataset over p, r, N, delay, policy and horizon.

    Cells that no study asked for hold NaN and the status `not_requested`. If `cube.zarr` is
    missing, damaged or behind the segments, it is built again where the store can be written to.
    """
    folder = Folder(store)
    cells = _read(folder, None)
    if refusal := cells.cube_refusal:
        raise InputError(f"the cube of store {folder.path} is {refusal}. Use open_table instead.")
    # With a damaged segment, the old cube may hold the only copy of some numbers.
    snapshot = cells.snapshot
    if folder.writable and not snapshot.damaged and cube.current_notes(folder, snapshot) is None:
        with contextlib.suppress(OSError), folder.locked(wait=False):
            cube.rebuild(folder, folder.snapshot(snapshot))
    return _dataset(cells, dense=True)


def open_table(store: Location, where: Mapping[str, Any] | None = None) -> "xr.Dataset":
    """Load the cells that were asked for along one dimension, `cell`, in the cube's order.

    `where` keeps some of them. For each axis that it names it gives one value, a list of values or
    a `slice`, which includes both ends: `{"policy": "greedy", "p": slice(0.5, 0.8)}`.
    """
    return _dataset(_read(Folder(store), where), dense=False)


def read_axes(store: Location) -> dict[str, NDArray[Any]]:
    """Return the values on each of the cube's six axes, and `delay_law` beside `delay`."""
    cells = Labelled(Folder(store).snapshot())
    return cells.coordinates


def _read(folder: Folder, where: Mapping[str, Any] | None) -> Labelled:
    snapshot = folder.snapshot()
    if folder.writable and cube.swap_was_interrupted(folder):
        with contextlib.suppress(OSError), folder.locked(wait=False):
            cube.finish_swap(folder)
    for name, fault in snapshot.damaged.items():
        _warn(
            f"segment {name} of store {folder.path} is damaged ({fault}), so its cells are "
            "missing: run the study again to recompute them"
        )
    cells = Labelled(snapshot, where)
    if stale := cells.stale:
        _warn(
            f"{stale:,} cells of store {folder.path} are stale, as their kernel has changed "
            "since: run the study again to recompute them"
        )
    return cells


def _warn(message: str) -> None:
    warnings.warn(message, StoreWarning, stacklevel=4)


def _dataset(cells: Labelled, *, dense: bool) -> "xr.Dataset":
    import xarray as xr

    def wrap(variable: Variable) -> xr.Variable:
        # Without fastpath, xarray passes object arrays through pandas, which copies each string.
        return xr.Variable(variable.dims, variable.data, variable.attrs, fastpath=True)

    layout = Layout(cells, dense=dense)
    for note in layout.notes:
        _warn(note)
    return xr.Dataset(
        {variable.name: wrap(variable) for variable in layout.variables()},
        coords={variable.name: wrap(variable) for variable in layout.coordinates()},
        attrs=cells.attrs,
    )
