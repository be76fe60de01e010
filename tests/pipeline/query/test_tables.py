"""The columns, pivots, digits and captions of `query` and `export`."""

import csv
import json
import math

import numpy as np
import pandas as pd
import pytest

from arqcube.pipeline import run_study
from arqcube.pipeline.cli import main
from arqcube.pipeline.cli.columns import print_columns
from arqcube.pipeline.cli.output import Format
from arqcube.pipeline.query.export.latex import write_latex
from arqcube.pipeline.query.export.source import Source
from arqcube.pipeline.query.layout import Layout
from arqcube.pipeline.query.rows import select

NAN, INF = math.nan, math.inf
AXES = {
    "arrival": np.array([0.1, 0.2]),
    "policy": np.array(["genie", "max_weight"], "O"),
    "mix": np.array(["two"], "O"),
    "mix_classes": np.array(['{"near": {}, "far": {"delay": 8}}'], "O"),
}
ROWS = {
    name: np.array(values, "O" if isinstance(values[0], str) else None)
    for name, values in {
        "p": [0.9] * 4,
        "mix": ["two"] * 4,
        "arrival": [0.1, 0.1, 0.2, 0.2],
        "policy": ["genie", "max_weight"] * 2,
        "throughput": [0.4, 0.4, 0.7, 0.8],
        "method": ["simulated"] * 4,
        "settled": [True, True, True, False],
        "jain": [0.99] * 4,
        "latency": [49.812, 42.93, INF, 612.3],
        "latency_error": [0.41, 0.152, NAN, 54.0],
        "latency_p99": [83.0, 70.0, INF, 900.0],
        "latency_p99_error": [2.0, 0.0, NAN, 40.0],
        "dropped": [0.0] * 4,
        "stable": [1.0, 1.0, 0.0, NAN],
        "offered": [0.4, 0.4, 0.8, 0.8],
        "class_latency_near": [3.312, 4.0, 5.0, 6.0],
        "class_latency_far": [96.31, 81.86, INF, NAN],
        "class_latency_error_near": [0.04, 0.5, 0.5, 0.5],
        "class_latency_error_far": [0.8, 0.7, NAN, NAN],
        "class_stable_near": [1.0] * 4,
        "class_stable_far": [1.0, 1.0, 0.0, NAN],
    }.items()
}


def table(capsys, rows=ROWS, **options):
    print_columns([rows], Format.TABLE, Layout(axes=AXES, **options))
    body, _, caption = capsys.readouterr().out.partition("\n\n")
    return [line.split() for line in body.splitlines()], caption


def test_with_arrivals_a_table_is_about_latency(capsys):
    (head, first, _, unstable, _), caption = table(capsys)
    assert " ".join(head) == (
        "arrival policy latency latency_p99 stable class_latency_near class_latency_far settled"
    )
    assert first[2:] == ["49.8±0.5", "83±2", "True", "3.31", "96.3", "True"]
    assert unstable[2:] == ["unstable", "unstable", "False", "5.0", "unstable", "True"]
    assert caption.startswith("p=0.9, mix=two\nfar has delay=8\n")
    assert "the genie is no bound" in caption


def test_with_deadlines_the_misses_lead_and_none_seen_has_an_upper_end(capsys):
    misses = {
        "missed": np.array([1.04e-5, 0, 1, 0.2]),
        "missed_error": np.array([2e-6, 3e-6, 0, 0.05]),
    }
    (head, *rows), _ = table(capsys, ROWS | misses)
    assert head[2] == "missed"
    assert [row[2] for row in rows] == ["(1.04±0.20)e-5", "(0..3)e-6", "1", "0.20±0.05"]


def test_a_result_by_class_expands_and_has_its_intervals_on_request(capsys):
    (head, first, *_), _ = table(capsys, columns=("class_latency",), intervals=True)
    assert dict(zip(head[2:], first[2:], strict=True)) == {
        "class_latency_near": "3.31±0.05",
        "class_latency_far": "96.3±0.9",
    }


def test_a_pivot_shows_the_aim_and_marks_what_had_not_settled(capsys):
    rows, caption = table(capsys, pivot="policy")
    assert rows == [
        ["arrival", "genie", "max_weight"],
        ["0.1", "49.8±0.5", "42.93±0.16"],
        ["0.2", "unstable", "610±60*"],
    ]
    assert caption.startswith("latency at p=0.9")
    assert "* had not settled" in caption


def test_latex_has_one_table_with_words_classes_and_a_caption(tmp_path):
    source = Source(lambda: iter([pd.DataFrame(ROWS)]), AXES, False, {}, Layout(axes=AXES))
    write_latex(source, tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text()
    assert text.count(r"\begin{tabular}") == 1
    for piece in ("$p$~=~0.9", "is no bound", "mean latency", "near & far", r"$83\pm2$", "& yes &"):
        assert piece in text


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    grid = {"p": [0.8, 0.9], "r": 0.1, "N": [2, 3], "delay": 1, "horizon": 5}
    study = {"grid": grid | {"policy": ["genie", "random"]}, "cluster": "none"}
    folder = tmp_path_factory.mktemp("tables") / "store"
    run_study(study, store=folder, progress=False)
    run_study(study, ["N=4", "policy=random"], store=folder, progress=False)
    return folder


def query(store, line, capsys):
    assert main(["query", str(store), *line.split()]) == 0
    return capsys.readouterr().out


def test_a_pivot_is_that_of_pandas_in_every_format(store, capsys, tmp_path):
    expected = select(store).pivot(index=["p", "N"], columns="policy", values="throughput")
    rows = json.loads(query(store, "--pivot Policy --format json", capsys))
    assert main(["export", str(store), str(tmp_path / "a.parquet"), "--pivot", "policy"]) == 0
    for found in (pd.DataFrame(rows), pd.read_parquet(tmp_path / "a.parquet")):
        numbers = found[["throughput[genie]", "throughput[random]"]].to_numpy(float)
        np.testing.assert_array_equal(numbers, expected)
    limited = query(store, "--pivot N --sort best --limit 1 --format json", capsys)
    (best,) = json.loads(limited)
    assert (best["p"], best["policy"], best["throughput[N=4]"]) == (0.9, "genie", None)


def test_columns_and_digits_shape_data_too(store, capsys):
    line = "N=3 --columns policy,%genie --digits 2 --format csv"
    head, *rows = csv.reader(query(store, line, capsys).splitlines())
    assert head == ["p", "policy", "pct_genie"]
    assert [float(x[2]) for x in rows] == [
        float(f"{x:.2g}") for x in select(store, "N=3").pct_genie
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("query --columns thruput", "Did you mean 'throughput'"),
        ("query --columns missed", "the store has no 'missed'"),
        ("query --columns value,,lower", "must name results"),
        ("query --pivot polcy", "Did you mean 'policy'"),
        ("query --pivot arrival", "must be an axis of the store"),
        ("query --digits 0", "digits"),
        ("export a.mat --pivot N", "write it as .csv"),
    ],
)
def test_bad_options(store, line, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, *arguments = line.split()
    assert main([command, str(store), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
