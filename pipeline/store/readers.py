"""Reading a store: from a folder, a zip file or a URL."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.errors import InputError
from ...kernels.solvers.request import STATUSES, Status
from ..search_path import LibrariesFirst
from .cube.building import finish_interrupted_swap, mend
from .cube.layout import CubeLayout
from .disk.folder import Folder, Location
from .reading.contents import Contents
from .reading.shown import as_shown, cube_coordinates, make_dataset
from .reading.snapshot import Snapshot, read_consistently
from .tables import StoreReader, warn_of

if TYPE_CHECKING:
    import xarray as xr

MAX_LOADED_CELLS = 200_000_000


def open_cube(store: Location, *, lazy: bool = False) -> "xr.Dataset":
    """Open a store as a dense dataset over p, r, N, delay, policy and horizon.

    Any other axis, such as `success_on`, `K` or `mix`, is a dimension once a study has used it.
    Cells that no study asked for hold NaN and the status `not_requested`.

    Args:
        store: The store's folder, a zip file of it, or its URL.
        lazy: If False, load all of it, and build `cube.zarr` again if that is missing, damaged or
            out of date and the store can be written to. If True, return Dask-backed variables,
            which read only the chunks that a computation needs. They give the numbers of the cube
            that was opened, or raise `RunError` if a chunk is damaged or has been replaced.

    Returns:
        The variables `value`, `throughput`, `lower`, `upper`, `method` and `status`, and the
        optional ones that some cell has.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": [0.8, 0.9], "r": 0.1, "N": 2, "policy": "random", "horizon": 4}
    >>> store = run_study({"grid": grid}, store="results/two", progress=False).store
    >>> open_cube(store)["throughput"].sel(p=0.9).item()
    0.5
    >>> float(open_cube(store, lazy=True)["value"].max().compute())
    2.0
    """
    folder = Folder(store)

    def read(snapshot: Snapshot) -> tuple[CubeLayout, dict[str, Any]]:
        layout = CubeLayout(Contents(snapshot), count_stale=True)
        if layout.refusal:
            raise InputError(
                f"the cube of store {folder.name} is {layout.refusal}. Use open_table instead."
            )
        if not lazy:
            return layout, _load(layout)
        from .cube.lazy import lazy_variables

        return layout, lazy_variables(layout)

    with LibrariesFirst():
        finish_interrupted_swap(folder)
        layout, variables = read_consistently(folder, read)
        snapshot, attrs = layout.contents.snapshot, layout.contents.attrs
        warn_of(folder, snapshot.damaged, layout.stale, layout.notes, counted=layout.stale_is_whole)
        if not lazy:
            mend(snapshot, has_rivals=_has_rivals(layout, variables))
        coordinates = cube_coordinates(layout.contents.axes)
        return make_dataset(layout.dims, variables, coordinates, layout.extras, attrs)


def _has_rivals(layout: CubeLayout, variables: Mapping[str, Any]) -> bool:
    """Whether the store has more results than cells."""
    cells = np.count_nonzero(variables["status"] != STATUSES[Status.NOT_REQUESTED])
    return bool(layout.contents.cells > cells)


def _load(layout: CubeLayout) -> dict[str, NDArray[Any]]:
    if (cells := math.prod(layout.shape)) > MAX_LOADED_CELLS:
        raise InputError(
            f"the cube of store {layout.contents.snapshot.folder.name} has {cells:,} cells, and at "
            f"most {MAX_LOADED_CELLS:,} are loaded at once. Use open_cube(store, lazy=True)."
        )
    variables = {x: np.empty(layout.shape_of(x), layout.type_of(x)) for x in layout.variables}
    for box in layout.boxes(layout.slab):
        for name, values in layout.read(box).items():
            variables[name][box] = as_shown(name, values)
    return variables


def open_table(store: Location, where: Mapping[str, Any] | None = None) -> "xr.Dataset":
    """Load the cells that were asked for along one dimension, `cell`, in the cube's order.

    Only the segments that hold the selected cells are read.

    Args:
        store: The store's folder, a zip file of it, or its URL.
        where: For some axes, one value, a `slice` that includes both ends, or a list of these.
            Labels match in any letter case, and a delay can be given by its law. A label or a
            number that the store does not have is an error.

    Returns:
        The variables of `open_cube`, with each axis as a coordinate along `cell`.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": [0.7, 0.8, 0.9], "r": 0.1, "N": 2, "policy": "random", "horizon": 4}
    >>> store = run_study({"grid": grid}, store="results/three", progress=False).store
    >>> open_table(store, {"policy": "Random", "p": slice(0.8, None)})["p"].values
    array([0.8, 0.9])
    """
    return read_consistently(Folder(store), lambda seen: StoreReader(seen).whole(where).load())


def read_axes(store: Location) -> dict[str, NDArray[Any]]:
    """Return the values on each of the cube's axes, without reading its results.

    Args:
        store: The store's folder, a zip file of it, or its URL.

    Returns:
        An array for each dimension, in the cube's order, and what the labels stand for, such as
        `delay_law` beside `delay`.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": 0.9, "r": 0.1, "N": [3, 2], "policy": "random", "horizon": 4}
    >>> read_axes(run_study({"grid": grid}, store="results/users", progress=False).store)["N"]
    array([2, 3])
    """
    return read_consistently(Folder(store), Contents).axes
