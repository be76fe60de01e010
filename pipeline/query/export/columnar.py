"""CSV and Parquet, through Arrow."""

import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from .source import Source, is_text

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def _table(part: pd.DataFrame, text: Callable[[str], str] = str) -> pa.Table:
    columns = {}
    for name, column in part.items():
        if is_text(column):
            codes, labels = pd.factorize(column)
            written = pa.array([text(label) for label in labels], pa.large_string())
            columns[name] = written.take(pa.array(codes, mask=codes < 0))
        else:
            columns[name] = pa.array(column, from_pandas=True)
    return pa.table(columns)


def _without_formula(label: str) -> str:
    return f"'{label}" if label.startswith(_FORMULA) else label


def _heading(name: str) -> str:
    """Arrow would quote every name, which readers that know no quotes then keep."""
    text = _without_formula(name)
    return text if re.fullmatch(r"[\w.%=-]+", text) else '"' + text.replace('"', '""') + '"'


def write_csv(source: Source, path: Path) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False)
    with path.open("wb") as file:
        for part in source.parts():
            if not file.tell():
                file.write(f"{','.join(map(_heading, part.columns))}\n".encode())
            pyarrow.csv.write_csv(_table(part, _without_formula), file, options)


def write_parquet(source: Source, path: Path) -> None:
    attributes = {"PANDAS_ATTRS": json.dumps(source.context)}
    with path.open("wb") as file, contextlib.ExitStack() as closing:
        writer = None
        for part in source.parts():
            table = _table(part).replace_schema_metadata(attributes)
            if writer is None:
                # Looking for repeats among results that all differ takes most of the time.
                repeating = [x for x in part if x in source.axes or is_text(part[x])]
                writer = pyarrow.parquet.ParquetWriter(file, table.schema, use_dictionary=repeating)
                closing.enter_context(writer)
            writer.write_table(table)
