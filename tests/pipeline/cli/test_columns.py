import numpy as np
import pytest

from arqcube.pipeline.cli import columns
from arqcube.pipeline.cli.output import Format, print_rows
from arqcube.pipeline.query.layout import Layout
from arqcube.pipeline.query.sorting import take

ROWS = {
    "p": np.array([0.1, 1.0, 1e-7, 0.1]),
    "N": np.array([2, 30, 2, 2]),
    "delay": np.array(["=1+1", 'a,"b"\n', "é %s", ""], dtype=object),
    "horizon": np.array([5, np.inf, 5, 7]),
    "pct_genie": np.array([np.nan, -np.inf, 1 / 3, 2e-9]),
    "settled": np.array([True, False, True, True]),
}


@pytest.mark.parametrize("format", [Format.CSV, Format.JSON])
@pytest.mark.parametrize("count", [0, 4])
def test_columns_print_as_rows_do(format, count, capsys, monkeypatch):
    monkeypatch.setattr(columns, "_PAGE_ROWS", 2)
    lists = {name: values.tolist() for name, values in ROWS.items()} | {
        "horizon": [5, np.inf, 5, 7]
    }
    rows = [{name: values[row] for name, values in lists.items()} for row in range(count)]
    print_rows(rows, format, list(ROWS))
    expected = capsys.readouterr().out
    cuts = [slice(0), slice(min(count, 3)), slice(3, count)]
    columns.print_columns((take(ROWS, cut) for cut in cuts), format, Layout())
    assert capsys.readouterr().out == expected
