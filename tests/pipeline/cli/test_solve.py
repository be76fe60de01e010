import json

import pytest

from arqcube.kernels import Downlink, evaluate, evaluation
from arqcube.pipeline.cli import main, solving
from arqcube.pipeline.cli.solving import for_table


def solve(line, capsys):
    assert main(["solve", *line.split(), "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "line",
    [
        "p=0.9 r=0.1 N=3 delay=[0.5,0.5] horizon=5",
        "P=0,9 R=1/10 n=3 Delay=[0.5 0.5] horizon=05 policy=Optimal",
        "p=[0.9,0.9,0.9] r=1e-1 delay={uniform:[0,1]} horizon=5 start=steady",
    ],
)
def test_solve_is_evaluate(line, capsys):
    expected = evaluate(Downlink(0.9, 0.1, 3, [0.5, 0.5]), "optimal", 5)
    assert solve(line, capsys) == {
        **{"p": 0.9, "r": 0.1, "N": 3, "delay": "uniform 0..1", "policy": "optimal", "horizon": 5},
        **{key: getattr(expected, key) for key in ("value", "throughput", "lower", "upper")},
        "method": "exact",
    }


def test_several_policies_and_the_long_run(capsys):
    genie, random = solve("p=0.9 r=0.1 N=2 horizon=inf policy=genie,random", capsys)
    assert (genie["horizon"], genie["value"]) == ("inf", None)
    assert (genie["throughput"], random["throughput"]) == pytest.approx((0.7, 0.5))


@pytest.mark.parametrize(
    ("noise", "fields", "throughput"),
    [
        ("success_on=0.8 success_off=0.3", {"success_on": 0.8, "success_off": 0.3}, 0.55),
        ("success_on=[0.8,0.6]", {"success_on": [0.8, 0.6], "success_off": [0, 0]}, 0.35),
        ("success_on=1", {}, 0.5),
    ],
)
def test_the_noise_is_printed_only_where_there_is_some(noise, fields, throughput, capsys):
    row = solve(f"p=0.9 r=0.1 N=2 horizon=3 policy=random {noise}", capsys)
    assert {key: row[key] for key in row if key.startswith("success")} == fields
    assert row["throughput"] == pytest.approx(throughput)


def test_a_long_run_that_has_not_settled_is_shown_as_such(monkeypatch, capsys):
    real = evaluation.solve

    def drifting(problem, policy, *others):
        grid = real(problem, policy, *others)
        return grid._replace(settled=grid.settled & (policy.name == "genie"))

    monkeypatch.setattr(evaluation, "solve", drifting)
    line = "solve p=0.9 r=0.1 N=2 horizon=inf policy=random,genie --format json"
    assert main(line.split()) == 0
    output, errors = capsys.readouterr()
    assert "warning: the long run was not reached: policy 'random'" in errors
    assert [row["settled"] for row in json.loads(output)] == [False, True]


@pytest.mark.slow
def test_a_policy_from_the_working_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("def best(belief, p, r, in_flight):\n    return belief\n")
    own, greedy = solve("p=0.9 r=0.1 N=3 delay=1 horizon=5 policy=own.best,greedy", capsys)
    assert (own["policy"], own["value"]) == ("best", pytest.approx(greedy["value"], abs=1e-12))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("p=1.5", "p must lie in [0, 1], not 1.5"),
        ("success_off=2", "success_off must lie in [0, 1], not 2"),
        ("success_on=0.2 success_off=0.3", "success_on must be at least success_off"),
        ("N=0", "N must be"),
        ("delay=[0.5,0.4]", "sums to 0.9"),
        ("policy=gredy", "'greedy'"),
        ("horizn=3", "'horizon'"),
        ("horizon=0", "horizon must be"),
        ("horizon=1:30", "'1:30'"),
        ("tolerance=no", "tolerance must be"),
        ("weights=[1]", "weights must"),
        ("method=exact max_states=2", "max_states"),
    ],
)
def test_bad_input_is_one_line_and_status_2(change, named, capsys):
    given = dict(word.split("=") for word in f"p=0.9 r=0.1 N=3 delay=1 horizon=5 {change}".split())
    assert main(["solve", *(f"{key}={value}" for key, value in given.items())]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert named in err


@pytest.mark.parametrize("more", [[], ["assumed={p: 0.8}"]])
def test_a_later_policy_is_refused_before_the_first_is_solved(more, monkeypatch, capsys):
    monkeypatch.setattr(solving, "evaluate", lambda *_, **__: pytest.fail("it began to solve"))
    assert main(["solve", "p=0.9", "r=0.1", "N=3", "horizon=5", "policy=[greedy,olla]", *more]) == 2
    assert "olla" in capsys.readouterr().err


def test_a_bounded_age_is_shown_by_its_ends():
    row = {"objective": "aoi", "method": "bounded", "lower": None, "upper": None}
    (shown,) = for_table([row | {"aoi": 49.25, "aoi_lower": 42.5, "aoi_upper": 56.0}])
    assert shown["aoi"] == "42.500..56.000"
