import json

import numpy as np
import pytest
from stores import threaded_client

from arqcube.kernels import Downlink, InputError, evaluate
from arqcube.pipeline import run_study
from arqcube.pipeline.cli import main
from arqcube.pipeline.query.rows import select

GRID = {
    "p": {"start": 0.7, "stop": 0.9, "step": 0.1},
    "r": [0.1, 0.3],
    "N": [3, 4],
    "delay": {"instant": 0, "late": [0, 1], "a,b": [0.5, 0.5]},
    "policy": ["optimal", "greedy", "genie"],
    "horizon": 5,
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("query") / "store"
    with threaded_client() as client:
        run_study({"grid": GRID}, store=folder, client=client, progress=False)
    run_study({"grid": GRID}, ["policy=random", "horizon=inf"], store=folder, progress=False)
    return folder


def test_metrics_stand_beside_the_values_though_their_references_are_filtered_out(store):
    (row,) = select(store, ["p=0.9", "r=0.1", "N=4", "delay=late", "policy=greedy"]).itertuples()
    link = Downlink(0.9, 0.1, 4, 1)
    optimal, greedy, genie = (evaluate(link, policy, 5).value for policy in GRID["policy"])
    assert row.value == pytest.approx(greedy)
    assert row.pct_subopt == pytest.approx(100 * (optimal - greedy) / optimal)
    assert row.pct_genie == pytest.approx(100 * (genie - greedy) / genie)
    assert row.pct_genie > row.pct_subopt > 0


@pytest.mark.parametrize(
    ("filters", "condition"),
    [
        ("p=0.80 n=3,4", "p == 0.8"),
        ("r=3e-1", "r == 0.3"),
        ("r=0.30000000000000004", "r == 0.3"),
        ("p=0,7;0,9", "p != 0.8"),
        ("p=[0.7 0.9]", "p != 0.8"),
        ("p=0.7 p=0.9", "p != 0.8"),
        ("p=0.5:0.8", "p <= 0.8"),
        ("p=0.75: r=:0.2", "p >= 0.8 and r == 0.1"),
        ("horizon=inf", "policy == 'random'"),
        ("horizon=6:", "policy == 'random'"),
        ("delay=a,b", "delay == 'a,b'"),
        ("delay=LATE,instant", "delay != 'a,b'"),
        ("delay=[0,1]", "delay == 'late'"),
        ("delay=0,1", "delay != 'a,b'"),
        ("delay={uniform:[0,1]}", "delay == 'a,b'"),
        ("policy=[Greedy,genie] method=exact", "policy in ['greedy', 'genie']"),
        ("pct_subopt=0.1:", "pct_subopt >= 0.1"),
    ],
)
def test_filters_keep_what_pandas_keeps(store, filters, condition):
    expected = select(store).query(condition).reset_index(drop=True)
    assert len(expected)
    assert select(store, filters.split()).equals(expected)


def test_the_ten_worst_points_are_one_command(store, capsys):
    line = "policy=greedy --sort -pct_subopt --limit 10 --format json"
    assert main(["query", str(store), *line.split()]) == 0
    losses = sorted(select(store, ["policy=greedy"]).pct_subopt, reverse=True)
    assert [row["pct_subopt"] for row in json.loads(capsys.readouterr().out)] == losses[:10]


@pytest.mark.parametrize("sort", ["pct_genie", "%genie:desc"])
def test_rows_without_a_value_come_last(store, sort):
    missing = select(store, sort=sort).pct_genie.isna().to_numpy()
    assert np.array_equal(missing, np.arange(144) >= 108)


def test_sorting_by_several_columns(store):
    expected = select(store).sort_values(["N", "delay"], ascending=[False, True], kind="stable")
    assert select(store, sort="-n,delay").equals(expected.reset_index(drop=True))


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ("p=0.85", "p=0.85 is not in the store; the nearest are 0.8 and 0.9"),
        ("N=3,9", "N=9 is not in the store; the nearest is 4"),
        ("p=0.1:0.5", "the nearest is 0.7"),
        ("policy=gredy", "Did you mean 'greedy'"),
        ("delay=[0,0,1]", "which has"),
        ("horizn=5", "Did you mean 'horizon'"),
        ("p=0.7:0.9:0.1", "LOW:HIGH"),
        ("p=high", "p must be a finite number"),
        ("r=0,1", "ambiguous"),
        ("greedy", "must look like"),
    ],
)
def test_bad_filters(store, filters, message):
    with pytest.raises(InputError, match=message):
        select(store, [filters])


@pytest.mark.parametrize("arguments", ["--sort loss", "--limit -1", "p=2"])
def test_bad_arguments_give_status_2(store, arguments):
    assert main(["query", str(store), *arguments.split()]) == 2


def test_the_table_leaves_out_idle_columns_and_says_when_nothing_matches(store, capsys):
    assert main(["query", str(store), "policy=random"]) == 0
    header, *_, caption = capsys.readouterr().out.splitlines()
    assert header.split() == ["p", "r", "N", "delay", "policy", "throughput", "method"]
    assert caption == "horizon=inf"
    assert main(["query", str(store), "policy=greedy", "horizon=inf", "--format=json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == []
    assert "No stored cell" in err
