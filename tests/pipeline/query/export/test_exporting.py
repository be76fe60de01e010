import csv
import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

from arqcube.pipeline import open_cube, run_study
from arqcube.pipeline.cli import main
from arqcube.pipeline.query.export import latex
from arqcube.pipeline.query.rows import select

FORMULA, MARKUP = "=1+1", r'é 5% & \input{x}_~^#<--", $'
STUDY = {
    "grid": {
        "p": [0.7, 1],
        "r": [0, 0.123456789012345],
        "N": [2],
        "delay": {FORMULA: 0, MARKUP: [0.5, 0.5], "007": 1},
        "policy": ["optimal", "greedy", "genie"],
        "horizon": [3, "inf"],
    },
    "tolerance": 0.02,
    "per_user": True,
    "max_states": 5000,
    "max_slots": 10**6,
    "cluster": {"n_workers": 1},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "a=b é"
    assert not run_study(STUDY, store=path).failed
    return path


def export(store, path, *arguments):
    assert main(["export", str(store), str(path), *arguments]) == 0
    return path


def assert_same(columns, frame):
    for name in frame:
        numeric = pd.api.types.is_numeric_dtype(frame[name])
        kind = float if numeric else object
        np.testing.assert_array_equal(np.array(columns[name], kind), frame[name].to_numpy(kind))


def test_csv_keeps_every_digit_and_holds_no_formula(store, tmp_path):
    with export(store, tmp_path / "a.CSV").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    frame = select(store)
    assert {"done", "undefined"} <= set(frame["status"])
    frame["delay"] = frame["delay"].replace(FORMULA, "'" + FORMULA)
    texts = ("method", "reason")
    for row in rows:
        row["rests_on_simulation"] = {"false": "0", "true": "1"}[row["rests_on_simulation"]]
    assert_same(
        {x: [row[x] or ("" if x in texts else "nan") for row in rows] for x in frame}, frame
    )


def test_parquet_has_the_rows_of_query_and_the_laws(store, tmp_path):
    arguments = ["policy=Greedy", "p=0.6:0.8", "--sort", "-pct_genie", "--limit", "5"]
    read = pd.read_parquet(export(store, tmp_path / "a.parquet", *arguments))
    assert len(read) == 5
    assert_same(read, select(store, arguments[:2], "-pct_genie", 5))
    assert json.loads(read.attrs["delay_laws"])[MARKUP] == [0.5, 0.5]


def test_netcdf_is_the_cube_or_a_ranked_table(store, tmp_path):
    cube = open_cube(store)
    read = xr.load_dataset(export(store, tmp_path / "a.nc"))
    for name in ("p", "delay", "horizon", "value", "throughput", "lower", "method", "status"):
        assert read[name].dims == cube[name].dims
        np.testing.assert_array_equal(read[name], cube[name])
    holes = xr.load_dataset(export(store, tmp_path / "a.nc", "status=done"))
    assert set(holes["status"].sel(p=1, r=0).values.ravel()) == {"not_requested"}
    ranked = xr.load_dataset(export(store, tmp_path / "a.nc", "--sort", "-throughput"))
    assert_same(ranked, select(store, sort="-throughput"))


def test_mat_has_a_column_vector_for_each_column(store, tmp_path):
    read, frame = loadmat(export(store, tmp_path / "a.mat")), select(store)
    assert (read["N"].shape, read["N"].dtype) == ((len(frame), 1), np.float64)
    cells = {name: read[name][:, 0] for name in frame}
    assert_same(
        {k: ["".join(x) for x in v] if v.dtype == object else v for k, v in cells.items()}, frame
    )


def test_latex_escapes_labels_and_rounds_intervals_outward(store, tmp_path):
    text = export(store, tmp_path / "a.tex").read_text(encoding="utf-8")
    assert (
        r"é 5\% \& \textbackslash{}input\{x\}\_\textasciitilde{}\textasciicircum{}\#\textless{}-{}-"
    ) in text
    assert "$N$~=~2." in text
    export(store, tmp_path / "a.tex", "--columns", "throughput,lower,upper")
    tables = (tmp_path / "a.tex").read_text(encoding="utf-8").split(r"\begin{tabular}")[1:]
    rows = [
        x[:-3].split(" & ") for table in tables for x in table.split("\\hline\n")[2].splitlines()
    ]
    for row, (_, cell) in zip(rows, select(store).iterrows(), strict=True):
        _, r, _, _, horizon, *numbers = row
        assert float(r) == cell["r"]
        assert horizon == ("3" if cell["horizon"] == 3 else r"$\infty$")
        if math.isnan(cell["throughput"]):
            assert numbers == ["--"] * 3
            continue
        throughput, lower, upper = (float(x.removesuffix(r"\rlap{*}")) for x in numbers)
        last_place = max(cell["upper"] - cell["lower"], 1e-6)
        assert throughput == pytest.approx(cell["throughput"], abs=0.51 * last_place)
        assert -1e-12 <= cell["lower"] - lower < last_place
        assert -1e-12 <= upper - cell["upper"] < last_place


@pytest.mark.parametrize(
    ("name", "filters", "message"),
    [
        ("old.cvs", [], "Did you mean '.csv'?"),
        ("old.csv", ["p=0.71"], "0.7"),
        ("old.csv", ["p=0.7", "status=undefined"], "nothing was written"),
        ("old.tex", [], "72 rows or more are too many"),
    ],
)
def test_a_refusal_leaves_the_old_file(
    store, tmp_path, capsys, monkeypatch, name, filters, message
):
    monkeypatch.setattr(latex, "MAX_ROWS", 50)
    (tmp_path / name).write_text("old")
    assert main(["export", str(store), str(tmp_path / name), *filters]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_store_is_not_written_into(store, capsys):
    assert main(["export", str(store), str(store / "cube.zarr" / "a.csv")]) == 2
    assert "inside the store" in capsys.readouterr().err
