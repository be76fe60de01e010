"""The report as a reader meets it: by link, by keyboard, on a phone, and as saved figures."""

import math

import numpy as np
import pytest
from browsing import choose, place_of, point_at, readout, ready, traces
from made_cubes import as_table, blank_cube, put
from playwright.sync_api import expect

from arqcube.pipeline import open_cube, run_study

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_regions")]

ODD = "a&b=c #?+% <i>"


@pytest.fixture
def mixed_cube():
    """Exact results for two users. For twenty, a wide optimum and simulations."""
    cube = blank_cube(
        p=[0.7, 0.8, 0.9],
        r=[0.1, 0.2],
        N=[2, 20],
        delay={ODD: 4},
        policy=["optimal", "greedy", "mine", "genie"],
        horizon=[math.inf],
    )
    for p in cube["p"].values:
        for r in cube["r"].values:
            base = p / 2 + r
            put(cube, base, p=p, r=r, N=2)
            put(cube, base + 0.1, 0.1, "bounded", p=p, r=r, N=20, policy="optimal")
            put(cube, base + 0.02, 0.001, "simulated", p=p, r=r, N=20, policy="greedy")
            put(cube, base + 0.15, 0.001, "simulated", p=p, r=r, N=20, policy="mine")
            put(cube, base + 0.3, p=p, r=r, N=20, policy="genie")
    return cube


def shown(page):
    return ready(page).inner_text("#throughput h3"), readout(page, "throughput")


def test_the_address_holds_the_view(mixed_cube, open_report):
    page = open_report(mixed_cube)
    first = shown(page)
    second = shown(choose(page, policy="genie"))
    page.locator("#against-N .legend-keys button").nth(2).click()
    page.wait_for_url("**hide=mine")
    third = shown(choose(page, N=2))
    assert len({first, second, third}) == 3
    assert traces(page, "against-N", "visible") == [True, True, "legendonly", True]

    page.click("nav >> text=Checks")
    page.reload()
    assert shown(page) == third
    assert traces(page, "against-N", "visible")[2] == "legendonly"
    assert page.is_hidden("#missing")
    page.go_back()
    page.go_back()
    assert shown(page) == second
    assert page.input_value("select[name=N]") == "1"
    page.go_back()
    page.go_back()
    assert shown(page) == first

    tab = page.context.new_page()
    tab.goto(page.locator(".card:has-text('one-bit feedback') a").evaluate("link => link.href"))
    assert readout(ready(tab), "pct_feedback").startswith("At p=0.7, r=0.1: 13.33% to 20.14%")
    expect(tab.locator("#pct_feedback")).to_be_in_viewport()
    assert tab.is_hidden("#pct_subopt")
    assert tab.is_hidden("#pct_genie")
    assert tab.is_hidden("#missing")
    tab.goto(tab.url.split("#")[0] + "#explore?p=0.88&policy=<b>&N=x")
    expect(tab.locator("#missing")).to_contain_text("no p=0.88, N=x, policy=<b>")
    assert "p=0.9," in shown(tab)[1]


def test_values_methods_and_intervals_are_read_by_keyboard(mixed_cube, open_report):
    page = open_report(mixed_cube)
    assert shown(page)[1] == "At p=0.7, r=0.1: 0.47000 (0.46900 to 0.47100); simulated"
    page.focus("#throughput .plot")
    page.keyboard.press("ArrowUp")
    page.focus("input[name=p]")
    page.keyboard.press("ArrowRight")
    assert page.get_attribute("input[name=p]", "aria-valuetext") == "0.8"
    assert page.get_attribute("input[name=r]", "aria-valuetext") == "0.2"
    assert shown(choose(page, policy="optimal"))[1] == "At p=0.8, r=0.2: 0.600 to 0.800; bounded"
    assert traces(page, "against-N", "y")[0] == pytest.approx([0.6, 0.6])  # never the middle
    page.focus("#against-N summary")
    page.keyboard.press("Enter")
    expect(page.locator("#against-N table")).to_contain_text("20optimal0.600 to 0.800, bounded")

    point_at(page, "against-N", 2.1, 0.61)
    for policy in mixed_cube["policy"].values:  # the four curves meet here
        expect(page.locator("#against-N .tip")).to_contain_text(f"{policy}: 0.600000")

    choose(page, policy="greedy", N=2)
    assert page.is_hidden("#pct_subopt .plot")
    assert "no loss shows at any point" in page.inner_text("#pct_subopt")
    assert "0.0000%; greedy: exact, optimal: exact" in readout(page, "pct_subopt")


def test_a_saved_figure_stands_alone(mixed_cube, open_report):
    page = open_report(mixed_cube)
    page.get_by_role("button", name="Download as SVG").first.focus()
    with page.expect_download() as saved:
        page.keyboard.press("Enter")
    name = "pct_subopt-loss-of-greedy-to-optimal-N=20-delay=a-b=c-i-horizon=inf.svg"
    assert saved.value.suggested_filename == name
    picture = saved.value.path().read_text(encoding="utf-8")
    for text in ("%subopt: loss of greedy to optimal", "N=20, delay=a&amp;b", "to optimal (%)"):
        assert text in picture
    assert page.locator("#pct_subopt path.point").count() == 2
    assert 'class="point"' not in picture


def test_on_a_phone(mixed_cube, open_report):
    page = open_report(mixed_cube, phone=True)
    hidden = """() => [...document.querySelectorAll("td, select, .plot, .card")]
        .filter(x => x.getBoundingClientRect().right > 375).length"""
    assert page.evaluate(hidden) == 0

    page.touchscreen.tap(*place_of(page, "throughput", 0.9, 0.2))
    expect(page.locator("#throughput .readout")).to_contain_text("At p=0.9, r=0.2: 0.67")
    expect(page.locator("#throughput .hovertext")).to_contain_text("0.67")
    choose(page, policy="genie")
    expect(page.locator("#throughput .hovertext")).to_have_count(0)

    x, y = place_of(page, "throughput", 0.7, 0.1)
    state = "[scrollY, document.querySelector('#throughput .plot').layout.xaxis.range]"
    top, extent = page.evaluate(state)
    touch = page.context.new_cdp_session(page)
    for step, event in enumerate(["touchStart", *["touchMove"] * 5, "touchEnd"]):
        fingers = [] if event == "touchEnd" else [{"x": x + 3 * step, "y": y - 30 * step}]
        touch.send("Input.dispatchTouchEvent", {"type": event, "touchPoints": fingers})
    page.wait_for_function("top => scrollY > top + 50", arg=top)
    assert page.evaluate(state)[1] == extent
    assert "p=0.9, r=0.2" in shown(page)[1]


def test_a_violated_check_leads_to_its_cell(mixed_cube, open_report):
    put(mixed_cube, 0.99, p=0.8, r=0.2, N=2, policy="mine")
    page = open_report(mixed_cube)
    assert "cannot be right" in page.inner_text("#verdict.bad")
    assert "below_optimal" in page.locator("#checks tr.bad code").all_inner_texts()
    assert "no result of whittle_delay" in page.text_content("#idle li:has-text('index_no_delay')")
    page.click("#checks li a:has-text('below_optimal')")
    assert shown(page) == ("Throughput of mine", "At p=0.8, r=0.2: 0.990000; exact")


def test_a_refined_store_is_a_grid_with_dots(refined_cube, open_report):
    page = open_report(as_table(refined_cube))
    assert traces(page, "pct_subopt", "type")[:2] == ["heatmap", "scatter"]
    assert np.isfinite(np.array(traces(page, "pct_subopt", "z")[0], dtype=float)).all()
    assert len(traces(page, "pct_subopt", "x")[1]) == 4
    assert readout(page, "pct_subopt").startswith("At p=0.875, r=0.125")
    assert page.is_hidden("#against-N")  # this point was computed for one N
    assert "p=0.9, r=0.1" in readout(choose(page, N=2), "pct_subopt")
    assert page.is_visible("#against-N .plot")


def test_a_store_with_arrivals_opens_on_its_latency(open_report, tmp_path):
    grid = {"p": 0.8, "r": 0.2, "N": 2, "arrival": [0.1, 0.2, 0.5], "policy": "max_weight"}
    study = {"grid": grid | {"horizon": "inf"}, "cluster": "none"}
    page = open_report(open_cube(run_study(study, store=tmp_path / "s", progress=False).store))
    text = page.inner_text("body").lower()
    assert "latency against arrival" in text
    assert "no policy is stable beyond" in text
