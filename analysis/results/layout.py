"""The two layouts of stored results: the dense cube, and the table along `cell`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...kernels.arrays import Ints
from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest

AXES = ("p", "r", "N", "delay", "policy", "horizon")
SETTING_AXES = ("p", "r", "N", "delay", "horizon")


def require_results(data: object) -> None:
    """Refuse anything but a cube, a table or a slice of one."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"cube must be a Dataset from open_cube or open_table, not {type(data).__name__}"
        )
    if "throughput" not in data:
        raise InputError("cube has no variable 'throughput'")
    if "policy" not in data.coords:
        raise InputError("cube has no coordinate 'policy'")


def policies_of(data: xr.Dataset) -> list[str]:
    """Return the policy labels, in order of first appearance."""
    return [str(label) for label in pd.unique(labels(data["policy"].values).ravel())]


def find_label(field: str, label: object, known: list[str]) -> str:
    """Return the known label that a user means, in any letter case."""
    text = str(label)
    matches = [text] if text in known else [x for x in known if x.lower() == text.lower()]
    if len(matches) != 1:
        raise InputError(
            f"{field} {show(label)} is not among the results, which have "
            f"{', '.join(known) or 'none'}.{suggest(label, known)}"
        )
    return matches[0]


def labels(values: NDArray[Any]) -> NDArray[Any]:
    """Return text as objects, whichever string type it came in, and numbers as they are."""
    return values.astype(object) if values.dtype.kind in "UST" else values


def number_rows(columns: Iterable[NDArray[Any]], rows: int) -> Ints:
    """Give equal rows equal numbers, counting from 0 in order of first appearance."""
    number, kinds = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        code, distinct = pd.factorize(labels(column))
        if kinds * len(distinct) >= 2**63:
            number, kinds = pd.factorize(number)[0], rows
        number, kinds = number * len(distinct) + code, kinds * len(distinct)
    numbered: Ints = pd.factorize(number)[0]
    return numbered
