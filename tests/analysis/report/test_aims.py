"""Reports of classes, arrivals, misses, ages, costs and rates, in a real browser."""

import math
import re

import pytest
from browsing import choose, place_of, point_at, readout, ready, traces
from made_cubes import put
from made_results import (
    age_cube,
    cost_cube,
    deadline_cube,
    made_cube,
    measure,
    queue_cube,
    rate_cube,
)
from playwright.sync_api import expect

pytestmark = pytest.mark.slow


def saved(page, figure):
    with page.expect_download() as download:
        page.locator(f"#{figure}").get_by_role("button", name="Download as SVG").click()
    return download.value.path().read_text(encoding="utf-8")


def layout(page, figure, key):
    return page.eval_on_selector(f"#{figure} .plot", f"plot => plot._fullLayout.{key}")


def by_name(page, figure, key):
    return dict(zip(traces(page, figure, "name"), traces(page, figure, key), strict=True))


def test_classes_and_arrivals_with_unstable_and_unsettled_cells(open_report):
    page = open_report(queue_cube())
    assert "whittle_queue" in page.inner_text("#best")
    assert "the genie is no bound" in page.inner_text("#sentences")
    assert page.locator("#classes tr").all_inner_texts()[1:] == [
        "near\t2\t0.2\t2",
        "far\t2\t0.05\t8",
    ]
    assert "far has r=0.05, delay=8" in page.inner_text("#against-arrival p")
    assert page.locator("input[type=range], #map-hint:visible").count() == 0
    assert re.fullmatch(r"Written by arqcube \d.*", page.inner_text("footer"))
    assert by_name(page, "against-classes", "y")["max_weight"] == [5, 15]

    x = by_name(page, "against-arrival", "x")
    assert (x["unstable"], x["had not settled"]) == ([0.3] * 4, [0.2])
    ticks = page.locator("#against-arrival .ytick").all_text_contents()
    assert {"20", "200"} <= set(ticks)
    point_at(page, "against-arrival", 0.3, 100)
    expect(page.locator("#against-arrival .tip")).to_contain_text("arrival=0.3 greedy: unstable")
    picture = saved(page, "against-arrival")
    for text in ("95% intervals", "unstable", "genie (no bound)"):
        assert text in picture

    choose(page, arrival=0.3)  # this chart has only unstable cells
    assert by_name(page, "against-N", "x")["unstable"] == [4, 8] * 4
    page.click("#against-N summary")
    expect(page.locator("#against-N table")).to_contain_text("8max_weightunstable")
    choose(page, cells="had not settled")
    assert "unstable" not in traces(page, "against-arrival", "name")
    page.click("#marked summary")
    assert page.locator("#marked li").all_inner_texts() == [
        f"greedy at N={N}, arrival=0.2: had not settled" for N in (4, 8)
    ]

    page.focus("#sentences li:has-text('worst class') a")
    page.keyboard.press("Enter")
    expect(page.locator("#explore")).to_be_focused()
    assert ready(page).inner_text("#throughput-1 h3") == "Mean latency of whittle_queue, class far"
    assert "whittle_queue, near" in traces(page, "against-arrival", "name")
    near = page.locator("#against-arrival").get_by_role("button", name="class near")
    near.focus()
    page.keyboard.press("Space")
    expect(near).to_have_attribute("aria-pressed", "false")
    expect(near).to_be_focused()
    assert by_name(ready(page), "against-arrival", "visible")["greedy, near"] == "legendonly"

    choose(page, result="Rate of a user, by class")
    assert layout(page, "against-classes", "yaxis.range")[0] >= 0
    assert "class_" not in page.inner_text("#explore")


def test_misses_on_a_phone(open_report):
    page = open_report(deadline_cube(), phone=True)
    assert "whittle_deadline" in page.inner_text("#best")
    y = by_name(page, "against-deadline", "y")
    assert y["none seen: at most this"] == pytest.approx([3e-6])
    assert y["proven bound"][0] == pytest.approx(0.004)
    page.touchscreen.tap(*place_of(page, "against-deadline", 10, 0.1))
    tip = page.locator("#against-deadline .tip")
    expect(tip).to_contain_text("deadline=10")
    assert 0 <= tip.bounding_box()["x"] <= 375 - tip.bounding_box()["width"]
    assert page.evaluate("document.documentElement.scrollWidth") == 375


@pytest.mark.usefixtures("no_regions")
def test_each_objective_and_a_swept_parameter(open_report):
    page = open_report(age_cube())
    assert "fresh(beta=1)" in page.inner_text("#best")
    y = by_name(page, "against-parameter-beta", "y")
    assert (y["fresh"], y["round_robin"], y["optimal"]) == ([12, 10, 11], [15] * 3, [8] * 3)
    assert "49.5% to 88.2%" in readout(choose(page, policy="round_robin"), "pct_subopt")
    choose(page, objective="throughput", result="Throughput")
    assert f"{100 * (1 - 0.375 / 0.725):.4f}%" in readout(page, "pct_subopt")


@pytest.mark.usefixtures("no_regions")
def test_a_cost_goes_below_zero_and_a_chain_has_no_map(open_report):
    page = open_report(cost_cube())
    assert layout(page, "against-cost", "yaxis.range")[0] < -0.5
    page = open_report(rate_cube())
    assert "p=" not in page.inner_text("#findings") + page.inner_text("#explore")
    choose(page, result="Error rate of first attempts")
    assert by_name(page, "against-snr", "y")["greedy"] == pytest.approx([0.1, 0.1])


def test_maps_mark_cells_hide_noise_and_keep_their_zoom(open_report):
    cube = made_cube(
        ["greedy", "genie"], p=[0.7, 0.8], r=[0.1, 0.2], K=[2], arrival=[0.3, math.inf]
    )
    put(cube, 1, policy="genie")
    put(cube, 0.97, 0.05, "simulated", policy="greedy")
    put(cube, 0.99, 0.001, "simulated", policy="greedy", p=0.8, r=0.2)
    measure(cube, {"arrival": 0.3}, offered=1.2, latency=math.inf, stable=0)
    page = open_report(cube)
    assert traces(page, "pct_genie", "z")[0] == [[0, 0], [0, pytest.approx(1)]]
    assert page.is_visible("#map-hint")

    for corner, act in (((0.68, 0.08), page.mouse.down), ((0.82, 0.17), page.mouse.up)):
        point_at(page, "pct_genie", *corner)
        act()
    page.wait_for_function(
        "document.querySelector('#pct_genie .plot').layout.xaxis.range[0] > 0.66"
    )
    zoomed = layout(page, "pct_genie", "xaxis.range")
    page.mouse.click(*place_of(page, "pct_genie", 0.7, 0.1))
    expect(page.locator("#pct_genie .readout")).to_contain_text("At p=0.7, r=0.1")
    assert layout(ready(page), "pct_genie", "xaxis.range") == zoomed
    page.locator("#pct_genie").get_by_role("button", name="Reset axes").click()
    page.wait_for_function(
        "document.querySelector('#pct_genie .plot').layout.xaxis.range[0] < 0.66"
    )

    choose(page, arrival=0.3, result="Mean latency")
    assert page.is_hidden("#pct_genie")
    assert len(by_name(page, "throughput", "x")["unstable"]) == 4

    assert "K=1, not for K=2" in page.inner_text("#region-0 p")
    picture = saved(page, "region-0")
    legend = float(re.search(r'class="legend"[^>]*translate\(([\d.]+)', picture)[1])
    grid = re.findall(r'class="xgrid[^>]*translate\(([\d.]+)', picture)
    assert legend > max(map(float, grid))
