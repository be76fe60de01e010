"""`query`, `check` and `report` on real stores that are read in many parts."""

import functools
import gc
import http.server
import json
import threading
import weakref

import dask
import numpy as np
import pytest
import stores
import xarray as xr

from arqcube.analysis import check_bounds, pct_genie, pct_subopt, write_report
from arqcube.kernels.solvers import grid
from arqcube.pipeline import StoreWarning, load_study, open_cube, open_table
from arqcube.pipeline.cli import main
from arqcube.pipeline.query import sorting
from arqcube.pipeline.query.highlights import highlights
from arqcube.pipeline.query.parts import StoreParts
from arqcube.pipeline.query.rows import Query, select
from arqcube.pipeline.store import tables
from arqcube.pipeline.store.reading import contents

NOISY = {"p": [0.6, 0.7, 0.9], "success_on": [0.8, 0.9], "success_off": [0.0, 0.2]}
COMMANDS = [
    "query --format csv",
    "query",
    "query policy=random success_on=0.8 pct_genie=5: --format json",
    "query --limit 70 --format csv",
    "query --sort -pct_genie,delay --format csv",
    "query --sort policy,-horizon --limit 45 --format csv",
    "check --format json",
]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts") / "store"
    study = {"grid": stores.GRID | NOISY}
    with stores.threaded_client() as client, pytest.MonkeyPatch.context() as patch:
        stores.shrink_limits(patch, chunk=64, segment=64, batch=1000)
        stores.run_study(study, store=folder, client=client, progress=False)
    return folder


@pytest.fixture
def split(monkeypatch):
    def split_():
        monkeypatch.setattr(contents, "PART_CELLS", 50)
        monkeypatch.setattr(sorting, "MEMORY_ROWS", 60)
        monkeypatch.setattr(sorting, "BLOCK_ROWS", 8)

    return split_


def printed(capsys, line, store, *more):
    command, *arguments = line.split()
    assert main([command, str(store), *arguments, *map(str, more)]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("line", COMMANDS)
def test_parts_print_what_the_whole_prints(store, split, capsys, line):
    assert len(StoreParts(store).parts) == 1
    whole = printed(capsys, line, store)
    assert whole.count("\n") > 40
    split()
    assert len(StoreParts(store).parts) >= 8
    assert printed(capsys, line, store) == whole


def test_the_commands_agree_with_python_on_the_whole_table(store, split, capsys, tmp_path):
    table = open_table(store)
    expected = write_report(table, tmp_path / "whole.html", title="store").read_bytes()
    split()
    np.testing.assert_array_equal(select(store).pct_genie, pct_genie(table, None))
    checks = json.loads(printed(capsys, "check --format json", store))["checks"]
    assert [tuple(x.values())[:5] for x in checks] == list(check_bounds(table).checks.values())
    printed(capsys, "report --out", store, tmp_path / "parts.html")
    assert (tmp_path / "parts.html").read_bytes() == expected


def test_rows_stream_and_a_limit_stops_the_reading(store, split, monkeypatch):
    split()
    read, reads = tables.TablePart.read, []
    monkeypatch.setattr(tables.TablePart, "read", lambda part: reads.append(part) or read(part))
    next(Query(store).columns())
    assert len(reads) == 1
    assert len(select(store, limit=3)) == 3
    assert len(reads) == 2
    assert len(select(store, ["p=0.9", "r=0.1", "success_on=0.8", "success_off=0"])) == 16
    assert sum(len(read(part)) for part in reads[2:]) == 16


@pytest.mark.parametrize("line", ["query --sort pct_genie --limit 3", "check", "report"])
def test_a_part_is_freed_before_the_next_is_read(store, split, monkeypatch, capsys, line):
    """The command line all but stops the garbage collector, so no cycle may hold a part."""
    split()
    read, alive, most = tables.TablePart.read, weakref.WeakSet(), []

    def watched(part):
        most.append(len(alive))
        alive.add(table := read(part))
        return table

    monkeypatch.setattr(tables.TablePart, "read", watched)
    gc.disable()
    try:
        printed(capsys, line, store)
    finally:
        gc.enable()
    assert len(most) >= 8
    assert max(most) == 0


def test_metrics_stay_lazy_on_a_lazy_store(store):
    def forbid(*_, **__):
        raise AssertionError("a metric computed a lazy cube")

    with dask.config.set(scheduler=forbid):
        loss = pct_genie(open_cube(store, lazy=True), "random")
    assert loss.chunks is not None
    xr.testing.assert_equal(loss.compute(), pct_genie(open_cube(store), "random"))
    assert check_bounds(open_cube(store, lazy=True)) == check_bounds(open_cube(store))


@pytest.mark.slow
def test_a_store_is_read_from_a_url(store, capsys, tmp_path, monkeypatch):
    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=store.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/store"
            for line in ("query p=0.9 --format csv", "check"):
                assert printed(capsys, line, url) == printed(capsys, line, store)
            monkeypatch.chdir(tmp_path)
            assert printed(capsys, "report", url) == "report.html\n"
            assert "<h1>store</h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")
        finally:
            server.shutdown()


def test_only_a_cluster_may_follow_the_store_of_check(store, capsys):
    assert main(["check", str(store), "p=0.9"]) == 2
    assert "cluster=local" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cluster_gives_the_same_results(store, split, capsys, tmp_path):
    split()
    cluster = "cluster=local", "cluster.n_workers=1"
    for line in (COMMANDS[0], COMMANDS[-1]):
        assert printed(capsys, line, store, *cluster) == printed(capsys, line, store)
    printed(capsys, "report --out", store, tmp_path / "here.html")
    printed(capsys, "report --out", store, tmp_path / "there.html", *cluster)
    assert (tmp_path / "here.html").read_bytes() == (tmp_path / "there.html").read_bytes()


def test_a_damaged_segment_is_told_once(tmp_path, split):
    with stores.threaded_client() as client:
        stores.run(tmp_path / "store", client)
        stores.run(tmp_path / "store", client, N=[4])
    segment = stores.segments(tmp_path / "store")[0]
    segment.write_bytes(segment.read_bytes()[:100])
    split()
    with pytest.warns(StoreWarning, match="damaged") as told:
        select(tmp_path / "store")
    assert len(told) == 1


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """An optimum that a tiny budget leaves wide, and a good policy from another study.

    The good policy's simulation at p=0.8 is recorded as one that had not settled.
    """
    folder = tmp_path_factory.mktemp("wide") / "store"
    axes = {"p": [0.8, 0.9], "r": 0.01, "N": 20, "delay": 4, "horizon": "inf"}
    study = {"grid": axes | {"policy": ["optimal", "greedy"]}, "tolerance": 3e-3, "max_states": 500}
    solve = grid._solve

    def drifting(parts, *arguments):
        found = solve(parts, *arguments)
        for problem, rows in parts:
            found.settled[rows[problem.p[:, 0] == 0.8]] = False
        return found

    with stores.threaded_client() as client, pytest.MonkeyPatch.context() as patch:
        options = {"store": folder, "client": client, "progress": False}
        stores.run_study(study, **options)
        patch.setattr(grid, "_solve", drifting)
        stores.run_study(study, ["policy=whittle_delay"], **options)
    return folder, load_study(study)


@pytest.mark.slow
def test_a_policy_that_is_filtered_out_still_sharpens_the_optimum(wide, capsys):
    store, study = wide
    rows = json.loads(printed(capsys, "query policy=greedy --format json", store))
    assert rows[0]["sharpened_by"] != rows[1]["sharpened_by"] == "whittle_delay"
    assert rows[1]["rests_on_simulation"] is True
    assert rows[1]["pct_subopt_lower"] == pytest.approx(100 * (1 - 0.1965 / 0.3069), abs=2.5)
    assert rows[1]["pct_subopt"] == pct_subopt(open_cube(store)).sel(p=0.9).item()
    (highlight,) = highlights(study, store).losses
    assert f"{rows[1]['pct_subopt']:.3g}%" in highlight.sentence
    assert highlight.sentence.endswith("at least whittle_delay; rests on a simulation)")


@pytest.mark.slow
def test_a_cell_that_had_not_settled_is_shown(wide, capsys):
    header, row, _, caption = printed(capsys, "query settled=false", wide[0]).splitlines()
    shown = dict(zip(header.split(), row.split(), strict=True))
    assert (shown["policy"], shown["settled"]) == ("whittle_delay", "False")
    assert caption.startswith("p=0.8, ")
    assert "the simulation had not settled" in printed(capsys, "check", wide[0])
