"""Stores that are cut into many segments, chunks and parts, against a cell-by-cell reference."""

import math
import pickle
from itertools import product

import numpy as np
import pytest
import xarray as xr
from stores import CELLS, counts, plain_cube, run, segments, shrink_limits, study, watch_reads

from arqcube.analysis.results.schema import AXES, axes_of
from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.solvers import grid
from arqcube.kernels.solvers.request import Method
from arqcube.pipeline import RunError, StoreWarning, open_cube, open_table, plan_study, read_axes
from arqcube.pipeline.store.tables import StoreReader
from arqcube.pipeline.store.writing import compaction

LAWS = {"now": 0, "zero": 0, "late": 1}
CHOICES = {
    "p": [0.3, 0.5, 0.7, 0.8, 0.9],
    "r": [0.1, 0.2, 0.6],
    "success_on": [0.8, 1.0],
    "success_off": [0.0, 0.25],
    "N": [2, 3],
    "delay": ["now", "zero", "late"],
    "policy": ["genie", "random"],
    "horizon": [2, math.inf],
}
SIX_P = [0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


def some_axes(rng, noisy):
    return {
        axis: [AXES[axis].default]
        if AXES[axis].default is not None and not noisy
        else [values[at] for at in np.unique(rng.integers(len(values), size=len(values) - 1))]
        for axis, values in CHOICES.items()
    }


def by_content(axes):
    return set(product(*(axes | {"delay": [LAWS[x] for x in axes["delay"]]}).values()))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]
)
def test_a_store_that_grows_at_random_shows_each_cell_at_its_own_place(tmp_path, monkeypatch, seed):
    rng, stored, labels = np.random.default_rng(seed), set(), set()
    shrink_limits(monkeypatch, chunk=int(rng.choice([4, 16])))
    monkeypatch.setattr(compaction, "MAX_OVERLAP", 2)
    for step in range(4):
        axes = some_axes(rng, noisy=step >= 2 + seed % 3)
        asked = axes | {"delay": {label: LAWS[label] for label in axes["delay"]}}
        new = by_content(axes) - stored
        assert plan_study(study(**asked), store=tmp_path).new == len(new)
        assert run(tmp_path, **asked).computed == len(new)
        stored, labels = stored | new, labels | set(axes["delay"])
        cube = open_cube(tmp_path)
        xr.testing.assert_identical(plain_cube(tmp_path), cube)
    xr.testing.assert_identical(open_cube(tmp_path, lazy=True).load(), cube)

    table, found = open_table(tmp_path), []
    defaults = {"success_on": 1.0, "success_off": 0.0}
    for row in table.to_dataframe().to_dict("records"):
        found.append(tuple((defaults | row)[axis] for axis in CHOICES))
        p, r, on, off, N, delay, policy, horizon = found[-1]
        link = Downlink(p, r, N, LAWS[delay], success_on=on, success_off=off)
        assert row["throughput"] == pytest.approx(evaluate(link, policy, horizon).throughput)
    expected = [(*x[:5], label, *x[6:]) for x in stored for label in labels if LAWS[label] == x[5]]
    assert sorted(found) == sorted(expected)
    held = (cube.status != "not_requested").values
    np.testing.assert_array_equal(cube.throughput.values[held], table.throughput)

    for where in (None, {"policy": found[0][6], "p": slice(0.5, 0.8)}):
        parts = [pickle.loads(pickle.dumps(x)).load() for x in StoreReader(tmp_path).parts(where)]
        xr.testing.assert_equal(xr.concat(parts, "cell"), open_table(tmp_path, where))
        channel = axes_of(table.coords)[:-4]
        points = [set(zip(*(x[axis].values for axis in channel), strict=True)) for x in parts]
        assert sum(map(len, points)) == len(set().union(*points))


def test_a_question_reads_only_the_segments_of_its_points(tmp_path, monkeypatch):
    shrink_limits(monkeypatch, segment=32, batch=64)
    run(tmp_path, p=SIX_P)
    assert len(segments(tmp_path)) == 6
    reads = watch_reads(monkeypatch)

    def segments_read(use):
        reads.clear()
        use()
        return len({name for name in reads if name.endswith(".npz")})

    assert segments_read(lambda: read_axes(tmp_path)) == 0
    assert segments_read(lambda: StoreReader(tmp_path).parts()) == 0
    assert segments_read(lambda: open_table(tmp_path, {"p": 0.6, "r": 0.1})) == 1
    assert segments_read(lambda: plan_study(study(), store=tmp_path)) == 2
    assert segments_read(lambda: run(tmp_path, p=0.6)) == 1
    assert segments_read(lambda: run(tmp_path, p=0.65)) == 1
    assert max(len(part.read()) for part in StoreReader(tmp_path).parts()) <= 32


def test_runs_that_each_add_to_every_point_are_sorted_by_point(tmp_path, monkeypatch):
    shrink_limits(monkeypatch, chunk=64, segment=12)
    monkeypatch.setattr(compaction, "MAX_OVERLAP", 2)
    for N in range(2, 8):
        run(tmp_path, p=SIX_P, N=N, delay=0, policy="genie", horizon=3)
    reads = watch_reads(monkeypatch)
    assert open_table(tmp_path, {"p": 0.6, "r": 0.1}).N.values.tolist() == [*range(2, 8)]
    # Of the six runs' segments, two may overlap, and a neighbour may share the p and the r.
    assert sum(name.endswith(".npz") for name in reads) <= 2 + 1
    assert not (tmp_path / "merged").exists()


def test_parts_keep_to_the_store_that_was_opened_or_say_that_it_has_gone(tmp_path, monkeypatch):
    run(tmp_path)
    reader, before = StoreReader(tmp_path), open_table(tmp_path)
    run(tmp_path, p=0.8)
    [part] = reader.parts()
    xr.testing.assert_identical(part.load(), before)
    monkeypatch.setattr(compaction, "MAX_SMALL_SEGMENTS", 2)
    run(tmp_path, p=0.85)
    with pytest.raises(RunError, match=r"later run.*open it again"):
        part.load()


def test_a_part_names_a_segment_that_has_gone_missing(tmp_path):
    run(tmp_path, p=0.7)
    run(tmp_path)
    lost = segments(tmp_path)[0]
    lost.unlink()
    with pytest.warns(StoreWarning, match=f"{lost.name}.*it is missing"):
        assert set(StoreReader(tmp_path).parts()[0].load().p.values) == {0.9}
    assert counts(run(tmp_path)) == (CELLS // 2, CELLS // 2, 0)


def test_an_unsettled_cell_is_recorded_counted_and_tried_with_more_slots(tmp_path, monkeypatch):
    shrink_limits(monkeypatch)
    evaluate_grid = grid.evaluate_grid

    def drifting(group, points, horizons, settings):
        found = evaluate_grid(group, points, horizons, settings)
        found.method[:] = Method.SIMULATED
        found.settled[points.p == 0.9] = settings.max_slots > 1000
        return found

    monkeypatch.setattr(grid, "evaluate_grid", drifting)
    few = {"policy": "genie", "max_slots": 1000}
    summaries = [run(tmp_path, **few) for _ in range(2)]
    assert [(x.computed, x.unsettled) for x in summaries] == [(32, 16), (0, 16)]
    for cube in (open_cube(tmp_path), plain_cube(tmp_path)):
        assert (cube.settled == (cube.p != 0.9)).all()
    assert all("settled" in part.load() for part in StoreReader(tmp_path).parts())
    assert "settled" not in open_table(tmp_path, {"p": 0.7})
    again = run(tmp_path, **few | {"max_slots": 2000})
    assert (again.computed, again.unsettled) == (16, 0)
    assert "settled" not in plain_cube(tmp_path)
