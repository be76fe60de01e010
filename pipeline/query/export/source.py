"""What a format is given to write."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd
from numpy.typing import NDArray

from ....kernels.errors import InputError
from ..layout import Layout


class Source(NamedTuple):
    """Rows, a part at a time, so that a large store never has to fit in memory."""

    parts: Callable[[], Iterator[pd.DataFrame]]  # none is empty, and all have the same columns
    axes: dict[str, NDArray[Any]]  # all the store's values, in the order of the rows
    ranked: bool  # whether a sort or a limit chose the rows
    context: dict[str, str]  # the delay laws and the store's fixed settings, as JSON
    layout: Layout = Layout()  # for a format that is read by people

    def whole(self, most: int, what: str) -> pd.DataFrame:
        """Return all rows, for a format that takes at most so many."""
        kept, rows = [], 0
        for part in self.parts():
            kept.append(part)
            if (rows := rows + len(part)) > most:
                raise InputError(
                    f"{rows:,} rows or more are too many for {what}, which takes {most:,}: "
                    "add filters or a limit, or write .parquet"
                )
        return pd.concat(kept, ignore_index=True)


def is_text(column: pd.Series | pd.Index) -> bool:
    return not (pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column))
