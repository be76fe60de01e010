import csv
import json
import shlex
from pathlib import Path

import pytest

from arqcube.kernels.solvers import grid
from arqcube.pipeline.cli import main

STUDY = "grid: {p: [0.9, 1], r: [0, 0.1], N: 2, delay: 1, policy: [genie, random], horizon: 5}"


@pytest.fixture(autouse=True)
def _beside_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my étude=1.yml").write_text(STUDY)


def command(name, *arguments, capsys, status=0):
    assert main([name, "my étude=1.yml", *arguments]) == status
    return capsys.readouterr()


def counts(text, *keys):
    return [json.loads(text)[key] for key in keys]


def test_plan_and_run_agree_and_a_rerun_reuses(capsys):
    planned = command("plan", "--format=json", capsys=capsys).out
    assert counts(planned, "new", "reused", "stale") == [8, 0, 0]
    assert not Path("results").exists()
    first = command("run", "--format=json", capsys=capsys).out
    assert counts(first, "computed", "reused", "failed", "undefined") == [8, 0, 0, 2]
    assert Path("results/my étude=1/cube.zarr").is_dir()

    assert "Nothing to compute" in command("plan", capsys=capsys).out
    table = command("plan", "grid.N=[2,3]", capsys=capsys).out
    assert "(8 new, 8 reused, 0 stale)" in table
    assert ["3", "1", "genie", "5", "exact", "3"] in [row.split()[:6] for row in table.split("\n")]
    groups = csv.DictReader(command("plan", "N=3", "--format=csv", capsys=capsys).out.splitlines())
    assert sum(int(group["cells"]) for group in groups) == 8
    grown = command("run", "grid.N=[2,3]", "--format=CSV", capsys=capsys).out
    (row,) = csv.DictReader(grown.splitlines())
    assert (row["computed"], row["reused"]) == ("8", "8")


@pytest.mark.slow
def test_the_summary_has_the_finding_and_commands_that_work(capsys):
    point = ["p=0.95", "r=[0.02,0.9]", "N=4", "delay=3", "horizon=9", "cluster.n_workers=1"]
    said = command("run", *point, "policy=optimal,greedy,greedy_spread", capsys=capsys).out
    assert "greedy loses most to the optimum, 13.1%, at p=0.95 r=0.02 N=4 delay=3 horizon=9" in said
    assert "Stored in results/my étude=1" in said
    query, check, _ = (shlex.split(line)[1:] for line in said.split("Next:\n")[1].splitlines())
    assert main(query) == 0
    assert "13.07" in capsys.readouterr().out.splitlines()[1]
    assert main(check) == 0


def test_the_summary_counts_the_cells_that_have_not_settled(capsys, monkeypatch):
    evaluate = grid.evaluate_grid

    def drifting(group, *others):
        found = evaluate(group, *others)
        return found._replace(settled=found.settled & (group.policy.name == "genie"))

    monkeypatch.setattr(grid, "evaluate_grid", drifting)
    said = command("run", "r=0.1", "horizon=inf", "--store=s", capsys=capsys).out
    assert "2 cells did not reach the long run: arqcube query s settled=false" in said
    assert main(["query", "s", "settled=false", "--format=json"]) == 0
    assert [row["policy"] for row in json.loads(capsys.readouterr().out)] == ["random"] * 2


@pytest.mark.slow
def test_failed_cells_are_listed_and_give_status_1(capsys):
    Path("own.py").write_text("def score(belief, p, r, in_flight):\n    return 1 / (p - 0.9)\n")
    overrides = ["policy={_target_: own.score}", "r=0.1", "cluster.n_workers=1", "--format=json"]
    out, err = command("run", *overrides, "--store=s", capsys=capsys, status=1)
    assert counts(out, "computed", "failed") == [1, 1]
    assert "failed: p=0.9 r=0.1 N=2 delay=1 policy=score horizon=5: " in err
    assert main(["query", "s", "status=failed"]) == 0
    assert "raised an error" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("override", "field"),
    [
        ("grid.p=1.5", "grid.p"),
        ("grid.delay=[[0.5,0.4]]", "grid.delay"),
        ("grid.N=0", "grid.N"),
        ("grid.policy=best", "grid.policy"),
        ("grid.users=3", "users"),
        ("start=[0.5,0.5]", "start"),
    ],
)
def test_bad_input_leaves_the_store_untouched(override, field, capsys):
    command("run", "--store=kept", capsys=capsys)

    def content():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    before = content()
    out, err = command("run", override, "--store=kept", capsys=capsys, status=2)
    assert (out, err.count("\n"), err[:7]) == ("", 1, "error: ")
    assert field in err
    assert content() == before
