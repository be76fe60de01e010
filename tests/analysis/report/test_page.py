import math
import re

import numpy as np
import pytest
import xarray as xr
from browsing import point_at, ready, traces
from made_cubes import as_table, blank_cube, put
from playwright.sync_api import expect

from arqcube.analysis import pct_genie, pct_subopt, worst_loss, write_report
from arqcube.analysis.report import payload
from arqcube.analysis.results import datasets


@pytest.mark.slow
def test_page_leads_with_findings_and_follows_the_reader(study_cube, open_report):
    page, worst = open_report(study_cube), worst_loss(study_cube)
    assert f"{worst.loss:.3g}%" in page.locator(".card").first.inner_text()
    assert "All hold" in page.inner_text("#verdict")
    assert np.max(traces(page, "pct_subopt", "z")[0]) == pytest.approx(worst.loss)
    assert page.locator("#regions .plot").count() == 2

    delay, mine = study_cube["delay"].values[1], study_cube["policy"].values[3]
    for name, label in {"policy": mine, "N": "3", "delay": delay, "horizon": "inf"}.items():
        page.select_option(f"select[name={name}]", label=label)
    plane = study_cube.sel(N=3, delay=delay, horizon=math.inf)
    for name, metric in (("pct_subopt", pct_subopt), ("pct_genie", pct_genie)):
        np.testing.assert_allclose(traces(ready(page), name, "z")[0], metric(plane, mine).T)

    point_at(page, "pct_subopt", 0.6, 0.3)
    loss = pct_subopt(plane, mine).sel(p=0.6, r=0.3)
    expect(page.locator("#pct_subopt .hovertext")).to_contain_text("optimal: bounded")
    ends = re.search(r"r=0.3([\d.]+)% to ([\d.]+)%", page.text_content("#pct_subopt .hovertext"))
    assert [*map(float, ends.groups())] == pytest.approx(
        [loss.lower.item(), loss.upper.item()], abs=0.001
    )
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#against-N p")).to_contain_text("p=0.6, r=0.3")
    curves = study_cube.sel(p=0.6, r=0.3, delay=delay, horizon=math.inf).transpose("policy", "N")
    np.testing.assert_array_equal(traces(ready(page), "against-N", "y"), curves["throughput"])
    bars = traces(page, "against-N", "error_y.array")
    np.testing.assert_allclose(bars, curves["upper"] - curves["throughput"], rtol=1e-6)

    assert page.inner_text("h1") == "<u>mine</u>"
    assert page.locator("#against-N .legend-keys button").all_text_contents()[3] == mine
    assert page.locator("#against-delay .xtick").all_text_contents() == ["none", delay]
    assert page.locator("main b, main i").count() == 0

    page.locator(".card a").first.click()
    assert np.max(traces(ready(page), "pct_subopt", "z")[0]) == pytest.approx(worst.loss)


@pytest.mark.parametrize(("points", "drawn"), [(300, "scatter"), (14_000, "heatmap")])
@pytest.mark.slow
def test_scattered_cases_are_drawn_without_a_dense_cube(open_report, points, drawn):
    p, r = np.random.default_rng(0).uniform(0.1, 0.9, (2, points))
    cases = {"p": p, "r": r, "N": np.resize([2, 3], points), "horizon": np.resize([5, 9], points)}
    coords = {key: ("cell", values) for key, values in cases.items()}
    table = xr.Dataset({"throughput": ("cell", p)}, coords | {"delay": "late", "policy": "greedy"})
    page = open_report(table)
    assert traces(page, "throughput", "type")[0] == drawn
    assert "No %subopt: add optimal" in page.inner_text("#left-out")
    page.select_option("select[name=N]", label="2")
    assert "N=2, delay=late, horizon=5" in ready(page).inner_text("#throughput p")


@pytest.mark.slow
def test_without_greedy_the_page_opens_on_a_policy_that_can_lose(study_cube, open_report):
    page = open_report(study_cube.isel(policy=[2, 0]).sel(horizon=[4], delay=["none"]))
    assert "loss of optimal to genie" in page.inner_text("#pct_feedback")


@pytest.mark.slow
def test_a_large_store_is_thinned_around_the_worst_loss(study_cube, open_report, monkeypatch):
    monkeypatch.setattr(payload, "MAX_CELLS", 150)
    page = open_report(as_table(study_cube))
    assert "The charts keep one value of p in 2" in page.inner_text("#left-out")
    shown = np.max(traces(page, "pct_subopt", "z")[0])
    assert shown == pytest.approx(worst_loss(study_cube).loss)


def test_violations_and_unfinished_cells_are_told(study_cube, tmp_path):
    cube = study_cube.sel(p=[0.8], r=[0.3], N=[2], delay=["none"], horizon=[4]).copy(deep=True)
    put(cube, 0.99, policy="greedy")
    put(cube, math.nan, policy="optimal")
    cube["status"].loc[{"policy": "optimal"}] = "failed"
    text = write_report(cube, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2 violated" in text
    assert "two_users at p=0.8, r=0.3, N=2, delay=none, policy=greedy, horizon=4" in text
    assert "Cells that failed, which the next run tries again: 1." in text
    assert "No curve against N or delay or horizon" in text


def test_a_store_without_results_gets_a_page_that_says_so(tmp_path):
    cube = blank_cube(p=[1.0], r=[0.0], N=[2], delay={"0": 0}, policy=["greedy"], horizon=[3])
    assert "no finished cells" in write_report(cube, tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(ValueError, match=r"out must end in \.html"):
        write_report(cube, tmp_path / "report.pdf")


@pytest.mark.slow
def test_the_noisy_axes_get_selectors_and_curves(noisy_cube, open_report):
    page = open_report(noisy_cube)
    chosen = {"success_on": 0.7, "success_off": 0.3, "N": 3, "delay": "late"}
    for name, value in chosen.items():
        page.select_option(f"select[name={name}]", label=str(value))
    plane = noisy_cube.sel(chosen).squeeze()
    np.testing.assert_allclose(traces(ready(page), "pct_genie", "z")[0], pct_genie(plane).T)
    assert traces(page, "against-success_on", "x")[0] == [0.7, 1]
    assert "not proven for noisy channels" in page.text_content("#checks")


@pytest.mark.slow
def test_the_maps_are_sharpened_and_mark_what_had_not_settled(wide_cube, open_report):
    page = open_report(wide_cube)
    np.testing.assert_allclose(
        traces(page, "pct_subopt", "z")[0][0], pct_subopt(wide_cube).squeeze()
    )
    hover = traces(page, "pct_subopt", "text")[0][0][0]
    assert hover == (
        "p=0.9, r=0.01<br><b>33.33% to 42.86%</b><br>greedy: exact, optimal: bounded"
        "<br>the optimum is at least mine<br>rests on a simulation"
    )
    page.select_option("select[name=policy]", label="mine")
    assert traces(ready(page), "pct_subopt", "x")[-1] == [0.95]


def test_the_page_says_what_a_policy_recovers_and_what_had_not_settled(
    wide_cube, tmp_path, monkeypatch
):
    monkeypatch.setattr("arqcube.analysis.report.regions._MAX_REGIONS", 0)
    text = write_report(wide_cube, tmp_path / "report.html").read_text(encoding="utf-8")
    # From 0.2 to 0.31 of the way to 0.325; at least from 0.2 to 0.3 of the way to 0.35.
    assert "What mine recovers" in text
    assert ">66.7% to 100%<" in text
    assert "the optimum is at least mine; rests on a simulation" in text
    assert "Simulations that had not settled: 1." in text


@pytest.mark.parametrize("most", [pytest.param(payload.MAX_CELLS, marks=pytest.mark.slow), 60])
def test_a_page_made_from_parts_is_that_of_the_whole(noisy_cube, tmp_path, monkeypatch, most):
    monkeypatch.setattr(payload, "MAX_CELLS", most)
    noisy = noisy_cube.sel(success_on=[0.7])
    whole = write_report(as_table(noisy), tmp_path / "whole.html").read_bytes()
    monkeypatch.setattr(datasets, "PART_CELLS", 20)
    assert write_report(noisy.chunk(p=1), tmp_path / "parts.html").read_bytes() == whole
    assert b"bounds alone" in whole
