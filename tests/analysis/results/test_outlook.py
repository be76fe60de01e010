"""The findings are true of the cells that they speak of."""

import math

import numpy as np
import pytest
from made_cubes import as_table, put, unsettle
from made_results import age_cube, cost_cube, deadline_cube, made_cube, measure, queue_cube

from arqcube.analysis import pct_genie, pct_subopt, write_report
from arqcube.analysis.results import datasets
from arqcube.analysis.results.outlook import Outlook, outlook_of, telling_loss
from arqcube.analysis.results.ranking import Contest


def outlook(cube):
    whole = Outlook()
    for part in datasets.DatasetParts(cube).map(lambda x: outlook_of(x, x.finished), ""):
        whole.add(part)
    return whole


def said(cube):
    varied = [axis for axis, size in cube.sizes.items() if size > 1]
    return "\n".join(x.sentence(varied) for x in outlook(cube).findings())


def test_the_best_policy_its_lead_the_reversal_and_the_worst_class():
    best, reversal, worst, *troubles, genie = said(queue_cube()).splitlines()
    assert best.startswith("mean latency: whittle_queue is surely best in 4 of 8 settings")
    assert "max_weight by 20.0 ± 1.9% (8.00 ± 0.10 against 10.00 ± 0.10 slots)" in best
    assert "reverses in 2 of 8" in reversal
    assert reversal.endswith("(125 ± 1 against 100 ± 1 slots) at N=4, arrival=0.15")
    assert "the worst class is far" in worst
    assert troubles[1:] == [
        "under max_weight the queues of class far are unstable (at N=4, arrival=0.3)",
        "under max_weight the queues of class near and class far are unstable "
        "(at N=8, arrival=0.3)",
    ]
    assert "the genie is no bound" in genie


@pytest.mark.parametrize("seed", range(4))
def test_the_counts_are_those_of_a_plain_loop_however_the_cube_is_cut(seed, monkeypatch):
    random, policies = np.random.default_rng(seed), ["a", "b", "c"]
    cube = made_cube(policies, p=list(np.linspace(0.1, 0.9, 60)), arrival=[0.1])
    latency = random.choice([5, 6, 7, 9, math.inf, math.nan], (60, 3))
    error, settled = random.choice([0, 0.2, 1.1], (60, 3)), random.random((60, 3)) > 0.1
    put(cube, 0.4, 0.01, "simulated")
    unsettle(cube)
    shape = cube["throughput"].shape
    cube["settled"][:] = settled.reshape(shape)
    measure(
        cube, {}, offered=0.4, latency=latency.reshape(shape), latency_error=error.reshape(shape)
    )
    expected = np.zeros((3, 3), dtype=int)
    for x, half, sure in zip(latency, error, settled, strict=True):
        known = [i for i in range(3) if sure[i] and not math.isnan(x[i])]
        for i in known if len(known) > 1 and min(x[known]) < math.inf else ():
            wins = [x[i] + half[i] < x[j] - half[j] for j in known if j != i]
            beaten = any(x[j] + half[j] < x[i] - half[i] for j in known)
            expected[i] += [1, all(wins) and sure.all(), beaten]
    standings = outlook(cube).ranking.standings[Contest("latency")]
    assert [list(standings[x][:3]) for x in policies] == expected.tolist()
    whole = said(cube)
    monkeypatch.setattr(datasets, "PART_CELLS", 20)
    assert said(cube) == whole


def test_overlapping_intervals_name_no_winner_and_stability_is_told():
    cube = made_cube(["greedy", "max_weight"], arrival=[0.1])
    put(cube, 0.4, 0.01, "simulated")
    measure(cube, {}, offered=0.4, stable=1, latency=10, latency_error=1)
    measure(cube, {"policy": "greedy"}, latency=11.9)
    assert said(cube).splitlines() == [
        "mean latency: max_weight and greedy are level with the best in the one setting, as far as "
        "the intervals tell",
        "the queues are stable in all 2 cells of the long run",
    ]


def test_a_lead_over_all_that_had_settled_is_neither_sure_nor_a_tie():
    cube = made_cube(["greedy", "max_weight", "whittle_queue"], arrival=[0.1])
    put(cube, 0.4, 0.01, "simulated")
    measure(cube, {}, offered=0.4, stable=1, latency=20, latency_error=1)
    measure(cube, {"policy": "whittle_queue"}, latency=10)
    unsettle(cube, policy="greedy")
    assert said(cube).startswith(
        "mean latency: whittle_queue leads all that had settled in the one"
    )


def test_the_worst_class_is_told_where_the_intervals_part_the_classes():
    cube = made_cube(["max_weight"], classes=True, arrival=[0.1, 0.3], deadline=[40.0])
    put(cube, 0.4, 0.01, "simulated")
    measure(cube, {}, offered=0.4, missed=0.1, class_missed=[0.01, 0.2], class_missed_error=0.005)
    measure(cube, {"arrival": 0.3}, missed=1, class_missed=[1, 1])
    assert "the worst class is far (surely so in 1 of 2 settings)" in said(cube)


def test_a_policy_cannot_win_on_latency_by_dropping_packets():
    cube = made_cube(["greedy", "max_weight"], arrival=[0.1], buffer=[5.0])
    put(cube, 0.4, 0.01, "simulated")
    measure(cube, {}, offered=0.4, latency=10, dropped=0.001, dropped_error=0.0005)
    measure(cube, {"policy": "greedy"}, latency=5, dropped=0.2)
    assert said(cube).startswith("share dropped: max_weight is surely best")
    assert "under greedy the share dropped is 20%" in said(cube)


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ({"load_bound": 0.8, "backlog_growth": 0.01}, "a finite horizon hides an overload"),
        ({"backlog_growth": 0.12}, "ends with 30% of the packets still waiting"),
        ({"load_bound": 2, "backlog_growth": 0.01}, ""),
    ],
)
def test_a_finite_horizon_may_hide_an_overload(values, told):
    cube = made_cube(["greedy", "max_weight"], arrival=[0.1], horizon=[100])
    put(cube, 0.3, 0.01, "simulated")
    measure(cube, {}, offered=0.4, latency=10, **values)
    assert told in said(cube)
    assert bool(told) == ("overload" in said(cube)) != ("mean latency" in said(cube))


def test_no_policy_is_advised_where_it_starves_too():
    cube = made_cube(["greedy", "whittle_fair", "mine"], classes=True)
    put(cube, 0.5, 0.01, "simulated")
    measure(cube, {}, min_share=1, class_share=1)
    measure(cube, {"policy": "greedy"}, min_share=0, class_share=[2, 0])
    assert "greedy starves class far" in said(cube)
    assert "use whittle_fair" in said(cube)
    measure(cube, {"policy": "whittle_fair"}, min_share=0, class_share=[2, 0])
    assert "use whittle_fair" not in said(cube)
    assert said(cube).count("use mine") == 2


def test_the_best_for_the_cell_need_not_be_best_for_its_worst_class():
    cube = made_cube(["greedy", "whittle_fair"], classes=True)
    for policy, rates in {"greedy": [0.4, 0.01], "whittle_fair": [0.2, 0.1]}.items():
        put(cube, 2 * sum(rates), policy=policy)
        measure(cube, {"policy": policy}, class_throughput=rates)
    assert "throughput: greedy is surely best" in said(cube)
    assert "rate of a user in the worst class: whittle_fair is surely best" in said(cube)


def test_each_aim_has_its_own_winner():
    assert said(deadline_cube()).startswith("share of deadlines missed: whittle_deadline is surely")
    assert "mean age: fresh(beta=1) is surely best" in said(age_cube())
    assert "throughput: round_robin is surely best" in said(age_cube())


@pytest.mark.parametrize("form", [lambda x: x, lambda x: x.chunk(1), as_table])
def test_for_ages_less_is_better(form):
    cube = form(age_cube().sel(N=[4], objective=["aoi"]))
    loss = pct_subopt(cube, "round_robin").compute()
    # The optimum lies from 8 to 10, and the age of round robin from 14.95 to 15.05.
    found = [x.item() for x in (loss, loss.lower, loss.upper)]
    assert found == pytest.approx([100 * (15 / 9 - 1), 49.5, 88.125])
    assert pct_genie(cube, "round_robin").compute().item() == pytest.approx(100 * (15 / 8.5 - 1))


def test_the_youngest_policy_sharpens_the_upper_end_of_the_optimum():
    cube = age_cube().sel(N=[4], objective=["aoi"])
    measure(cube, {"policy": "optimal"}, aoi=14, aoi_upper=20)
    loss = pct_subopt(cube, "round_robin")
    assert loss.sharpened_by.item() == "fresh(beta=1)"
    assert loss.lower.item() == pytest.approx(100 * (14.95 / 10.05 - 1))


def test_net_of_a_cost_a_loss_may_pass_100_and_an_optimum_of_0_has_none():
    cube = cost_cube()
    np.testing.assert_allclose(pct_subopt(cube, "random").squeeze(), [37.5, 150, math.nan])
    put(cube, 0.2, 0.1, "bounded", policy="optimal", cost=0.6)
    loss = pct_subopt(cube.drop_sel(policy="greedy"), "random").sel(cost=0.6)
    assert [loss.lower.item(), loss.upper.item()] == pytest.approx([400 / 3, 200])


def test_no_metric_rests_on_the_genie_with_arrivals():
    assert pct_genie(queue_cube(), None).isnull().all()


def test_a_median_loss_has_an_interval(tmp_path, monkeypatch):
    monkeypatch.setattr("arqcube.analysis.report.regions._MAX_REGIONS", 0)
    cube = made_cube(["greedy", "genie"], N=[2, 3, 4])
    put(cube, 1, policy="genie")
    for N, throughput in {2: 0.9, 3: 0.8, 4: 0.5}.items():
        put(cube, throughput, 0.005, "simulated", policy="greedy", N=N)
    text = write_report(cube, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "median loss 20%<small> (19.5% to 20.5%)" in text


def test_no_finding_rests_on_the_genie_for_ages():
    cells = datasets.selected_cells(age_cube(), {"N": 4})[0]
    found = dict(
        zip(cells.along("objective"), telling_loss(cells, "round_robin", "genie").loss, strict=True)
    )
    assert math.isnan(found["aoi"])
    assert found["throughput"] == pytest.approx(100 * (1 - 0.375 / 0.7125))
