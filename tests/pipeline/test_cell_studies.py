"""Studies over K, mixes, traffic, discounts, fading and assumed links."""

import json
import math

import pytest
import xarray as xr
from planted_faults import MIX
from stores import counts

from arqcube.kernels import Downlink, InputError, evaluate, fading_channel
from arqcube.pipeline import load_study, open_cube, plan_study, run_study
from arqcube.pipeline.cli import main
from arqcube.pipeline.query.rows import select

GRID = {"p": 0.9, "r": 0.2, "N": 4, "delay": 1, "policy": "greedy", "horizon": 4}


def run(store, *overrides, **grid):
    study = {"grid": GRID | grid, "tolerance": 3e-3, "cluster": "none"}
    return run_study(study, overrides, store=store, progress=False)


def test_a_store_gains_a_dimension_when_a_study_uses_it(tmp_path):
    run(tmp_path)
    assert not {"K", "mix", "discount"} & set(open_cube(tmp_path).dims)
    summary = run(tmp_path, K=[1, 2, 5], discount=[1, 0.9])
    assert (*counts(summary), summary.undefined) == (5, 1, 0, 2)
    assert counts(run(tmp_path, K=2, mix=MIX)) == (1, 0, 0)
    cube = xr.open_zarr(tmp_path / "cube.zarr").load()
    link = Downlink(0.9, [0.2, 0.2, 0.05, 0.05], delay={"per_user": [1, 1, 2, 2]}, K=2)
    assert cube["value"].sel(K=2, mix="two", discount=1).item() == evaluate(link, "greedy", 4).value
    alike = evaluate(Downlink(0.9, 0.2, 4, 1, K=2), "greedy", 4, discount=0.9).value
    assert cube["value"].sel(K=2, mix="one_class", discount=0.9).item() == pytest.approx(alike)
    assert counts(run(tmp_path, K=2, mix={"again": MIX["two"]})) == (0, 1, 0)
    with pytest.raises(InputError, match="another label"):
        run(tmp_path, mix={"two": {"near": {}, "far": {"r": 0.07}}})


def test_a_starved_class_is_named_and_its_rate_can_be_queried(tmp_path, capsys):
    grid = GRID | {"N": 12, "mix": MIX, "policy": ["greedy", "whittle_fair"], "horizon": "inf"}
    (tmp_path / "a.yaml").write_text(
        json.dumps({"grid": grid, "tolerance": 3e-3, "cluster": "none"})
    )
    store = str(tmp_path / "store")
    assert main(["run", str(tmp_path / "a.yaml"), "--store", store]) == 0
    assert "greedy starves class far" in capsys.readouterr().out
    rows = select(store, ["class_throughput_far=0.001:"], "-jain")
    assert rows["policy"].tolist() == ["whittle_fair"]
    assert 0 < rows["pct_fair"].item() < 5
    assert main(["report", store]) == 0
    assert "use whittle_fair" in (tmp_path / "store/report.html").read_text()
    for ending in ("csv", "parquet", "nc", "mat", "tex"):
        assert main(["export", store, str(tmp_path / f"a.{ending}")]) == 0
    assert "class_throughput_far" in (tmp_path / "a.csv").read_text()


def test_queues_are_stored_reused_and_refined_by_their_own_tolerance(tmp_path):
    grid = {"arrival": [0.05, 0.5, "inf"], "policy": ["max_weight", "genie"], "horizon": "inf"}
    first = run(tmp_path, "latency_tolerance=0.1", **grid)
    assert (first.undefined, first.imprecise, first.unsettled) == (1, 0, 0)
    assert counts(run(tmp_path, "latency_tolerance=0.1", **grid)) == (0, 6, 0)
    assert run(tmp_path, "latency_tolerance=0.005", **grid).computed == 4
    assert select(tmp_path, ["stable=false"])["latency"].tolist() == [math.inf] * 2
    stable = select(tmp_path, ["stable=true"])
    assert (stable["latency_error"] <= 0.005 * stable["latency"]).tolist() == [True, True]
    assert stable["pct_genie"].isna().all()


def test_a_policy_entry_can_assume_another_link(tmp_path):
    entry = {"label": "wrong", "name": "greedy", "assumed": {"p": 0.1, "r": 0.9}}
    run(tmp_path, policy=["greedy", entry])
    wanted = evaluate(
        Downlink(0.9, 0.2, 4, 1), "greedy", 4, assumed=entry["assumed"], tolerance=3e-3
    )
    assert open_cube(tmp_path)["throughput"].sel(policy="wrong").item() == wanted.throughput
    assert counts(run_study(tmp_path, progress=False)) == (0, 2, 0)


def test_a_study_sweeps_the_physics_in_place_of_p_and_r(tmp_path):
    physics = {"speed": ["3km/h", "30 km/h"], "carrier": "2GHz", "slot": "1ms", "margin": "5dB"}
    grid = {k: x for k, x in GRID.items() if k not in "pr"} | physics | {"policy": "genie"}
    run_study({"grid": grid}, store=tmp_path, progress=False)
    (row,) = select(tmp_path, ["speed=30"]).itertuples()
    channel = fading_channel(**physics | {"speed": "30km/h"})
    assert (row.p, row.r) == pytest.approx((channel.p, channel.r))
    assert plan_study(tmp_path).reused == 2


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"K": 0}, "grid.K"),
        ({"delay": {"per_user": [1, 2]}}, "one law for each of N=4"),
        ({"mix": {"m": {"a": {"share": 0}}}}, "share"),
        ({"mix": {"a": {"share": 1}, "b": {"share": 2}}}, "needs a label"),
        ({"p": [0.8, 0.9], "mix": {"m": {"a": {"p": 0.5}}}}, "every class states its own p"),
        ({"arrival": -1}, "negative"),
        ({"arrival": 0.1, "buffer": 0}, "buffer"),
        ({"buffer": 4}, "needs arrival"),
        ({"arrival": 0.1, "traffic": "poison"}, "poisson"),
        ({"speed": "3km/h"}, "follows from speed"),
        ({"policy": {"name": "greedy", "assumed": {"p": 0.5}}}, "needs a label"),
    ],
)
def test_a_bad_cell_is_refused_before_any_work(grid, message):
    with pytest.raises(InputError, match=message):
        load_study({"grid": GRID | grid})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [(["p=0.5,0.6", "grid.P=0.9"], "given twice"), (["seed=0,1,2"], "own 95% interval.*replicate")],
)
def test_overrides_that_would_be_lost_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        load_study({"grid": GRID}, overrides)


def test_nested_aliases_are_refused_at_once(tmp_path):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 15)]
    (tmp_path / "a.yaml").write_text("\n".join(["a0: &a0 [1, 2]", *lines]))
    with pytest.raises(InputError, match="aliases repeat over 50,000"):
        load_study(tmp_path / "a.yaml")


def test_a_query_shows_a_wide_interval_in_place_of_its_midpoint(tmp_path, capsys):
    run(tmp_path, "max_states=1000", p=0.98, r=0.01, N=9, delay=4, policy="optimal", horizon="inf")
    (row,) = select(tmp_path).itertuples()
    assert main(["query", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert f"{math.floor(row.lower * 1000) / 1000:.3f}.." in shown
    assert f"{row.throughput:.6f}" not in shown
