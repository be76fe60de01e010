"""When stored results are reused, and when they are improved."""

import numpy as np
import pytest
from stores import (
    CELLS,
    assert_same_results,
    contents,
    counts,
    plain_cube,
    run,
    study,
    threaded_client,
)

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.solvers import registry
from arqcube.kernels.solvers.registry import KERNEL_VERSIONS
from arqcube.pipeline import StoreWarning, open_cube, open_table, plan_study

TWO = {"p": [0.8, 0.9], "r": 0.2, "N": 3, "delay": 1, "policy": "greedy", "horizon": 6}
SIMULATED = TWO | {"method": "simulated", "tolerance": 1e-2}
NEW, REUSED = (2, 0, 0), (0, 2, 0)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    with threaded_client() as client:
        yield client


def half_widths(store):
    table = open_table(store)
    return ((table.upper - table.lower) / 2).values


def methods(store):
    return set(open_table(store).method.values)


def plan(store, **changes):
    planned = plan_study(study(**changes), store=store)
    return planned.new, planned.reused, planned.stale


@pytest.mark.parametrize(
    "loose",
    [SIMULATED, TWO | {"policy": "optimal", "horizon": "inf", "tolerance": 1e-2}],
    ids=["simulated", "bounded"],
)
def test_a_tighter_tolerance_improves_and_a_looser_one_reuses(tmp_path, client, loose):
    store, tight = tmp_path / "store", loose | {"tolerance": 2e-4}
    run(store, client, **loose)
    before = half_widths(store)
    assert plan(store, **tight) == (0, 0, 2)
    assert counts(run(store, client, **tight)) == NEW
    assert (half_widths(store) <= 2e-4).all()
    assert half_widths(store).max() < before.max()
    assert counts(run(store, client, **loose)) == counts(run(store, client, **tight)) == REUSED
    run(tmp_path / "direct", client, **tight)
    assert_same_results(store, tmp_path / "direct")


def test_an_imprecise_cell_waits_for_a_larger_budget(tmp_path, client):
    starved = SIMULATED | {"tolerance": 1e-7, "max_slots": 20_000}
    assert run(tmp_path, client, **starved).imprecise == 2
    before = half_widths(tmp_path)
    again = run(tmp_path, client, **starved)
    assert (counts(again), again.imprecise) == (REUSED, 2)
    assert counts(run(tmp_path, client, **starved | {"max_slots": 500_000})) == NEW
    assert (half_widths(tmp_path) < before).all()


def test_a_starved_tight_run_does_not_displace_a_better_result(tmp_path, client):
    run(tmp_path, client, **SIMULATED | {"tolerance": 3e-4})
    before = half_widths(tmp_path)
    run(tmp_path, client, **SIMULATED | {"tolerance": 1e-7, "max_slots": 2_000})
    np.testing.assert_array_equal(half_widths(tmp_path), before)


@pytest.mark.parametrize("first", [{"method": "simulated"}, {"max_states": 2}])
@pytest.mark.parametrize("then", ["auto", "exact"])
def test_an_approximation_gives_way_when_the_exact_solver_can_run(tmp_path, client, first, then):
    run(tmp_path, client, **TWO, **first, tolerance=1e-2)
    assert methods(tmp_path) == {"simulated"}
    assert counts(run(tmp_path, client, **TWO, method=then, tolerance=1e-2)) == NEW
    assert methods(tmp_path) == {"exact"}


def test_auto_reuses_a_simulation_that_it_would_repeat(tmp_path, client):
    run(tmp_path, client, **SIMULATED | {"horizon": "inf"})
    assert counts(run(tmp_path, client, **TWO | {"horizon": "inf"}, tolerance=1e-2)) == REUSED


def test_an_exact_result_serves_any_method_and_says_so(tmp_path, client):
    run(tmp_path, client, **TWO)
    summary = run(tmp_path, client, **SIMULATED)
    assert counts(summary) == REUSED
    assert "2 cells keep the exact results" in summary.notes[0]


def test_a_cell_that_is_too_large_waits_for_more_states_or_another_method(tmp_path, client):
    small = TWO | {"method": "exact", "max_states": 2, "tolerance": 1e-2}
    assert plan_study(study(**small), store=tmp_path).too_large == 2
    assert run(tmp_path, client, **small).too_large == 2
    assert set(plain_cube(tmp_path).status.values.ravel()) == {"too_large"}
    again = run(tmp_path, client, **small)
    assert (counts(again), again.too_large) == (REUSED, 2)
    assert counts(run(tmp_path, client, **small | {"method": "auto"})) == NEW
    assert methods(tmp_path) == {"simulated"}
    assert counts(run(tmp_path, client, **small)) == REUSED
    assert counts(run(tmp_path, client, **small | {"max_states": 10**6})) == NEW
    assert methods(tmp_path) == {"exact"}


def test_per_user_throughputs_can_be_asked_for_later(tmp_path, client):
    both = SIMULATED | {"N": [2, 3]}
    run(tmp_path, client, **both)
    assert "user_throughput" not in open_cube(tmp_path)
    assert counts(run(tmp_path, client, **both, per_user=True)) == (4, 0, 0)
    assert run(tmp_path, client, **both, per_user=True).computed == 0
    assert run(tmp_path, client, **both).computed == 0

    link = Downlink(0.9, 0.2, N=2, delay=1)
    direct = evaluate(link, "greedy", 6, method="simulated", tolerance=1e-2, per_user=True)
    for cube in (open_cube(tmp_path), plain_cube(tmp_path)):
        assert cube.user_throughput.dims == (*cube.value.dims, "user")
        cell = cube.sel(p=0.9, N=2).squeeze()
        np.testing.assert_array_equal(cell.user_throughput, [*direct.user_throughput, np.nan])
        assert cell.user_error == direct.user_error
        assert cube.user_throughput.sel(N=3).notnull().all()
    table = open_table(tmp_path, {"p": 0.9, "N": 2})
    assert tuple(table.user_throughput.values[0]) == direct.user_throughput


def test_per_user_throughputs_sit_beside_an_exact_result(tmp_path, client):
    run(tmp_path, client, **TWO)
    assert counts(run(tmp_path, client, **SIMULATED, per_user=True)) == NEW
    table = open_table(tmp_path)
    assert methods(tmp_path) == {"exact"}
    np.testing.assert_allclose(table.user_throughput.sum("user"), table.throughput, atol=0.05)


def test_a_raised_kernel_version_makes_its_results_stale(tmp_path, client, monkeypatch):
    mixed = TWO | {"policy": ["greedy", "genie"]}
    run(tmp_path, client, **mixed)
    monkeypatch.setitem(KERNEL_VERSIONS, "exact", KERNEL_VERSIONS["exact"] + 1)
    assert plan(tmp_path, **mixed) == (0, 2, 2)
    with pytest.warns(StoreWarning, match="2 cells .* are stale"):
        assert open_table(tmp_path).value.notnull().all()
    assert counts(run(tmp_path, client, **mixed)) == (2, 2, 0)
    assert plan(tmp_path, **mixed) == (0, 4, 0)


def test_a_change_to_one_policy_leaves_the_others_results_good(tmp_path, client, monkeypatch):
    mixed, raised = TWO | {"policy": ["greedy", "whittle"]}, KERNEL_VERSIONS["exact"] + 1
    run(tmp_path, client, **mixed)
    monkeypatch.setitem(KERNEL_VERSIONS, "exact", raised)
    monkeypatch.setitem(registry._NARROW_CHANGES, "exact", ((raised, "whittle"),))
    assert plan(tmp_path, **mixed) == (0, 2, 2)
    with pytest.warns(StoreWarning, match="2 cells .* are stale"):
        open_table(tmp_path)
    assert counts(run(tmp_path, client, **mixed)) == (2, 2, 0)
    monkeypatch.setitem(KERNEL_VERSIONS, "exact", raised + 1)
    assert plan(tmp_path, **mixed) == (0, 0, 4)


def test_a_custom_policy_is_recomputed_when_its_source_changes(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = tmp_path / "store"
    own = TWO | {"policy": ["greedy", {"_target_": "rules.score", "label": "mine"}]}

    def with_score(expression):
        source = f"def score(belief, p, r, in_flight):\n    return {expression}\n"
        (tmp_path / "rules.py").write_text(source)
        planned, summary = plan(store, **own), run(store, client, **own)
        value = plain_cube(store).value
        return planned, counts(summary), value.sel(policy="mine") - value.sel(policy="greedy")

    *first, gain = with_score("belief")
    assert first == [(4, 0, 0), (4, 0, 0)]
    assert abs(gain).max() < 1e-12
    *changed, gain = with_score("-belief")
    assert changed == [(0, 2, 2), (2, 2, 0)]
    assert gain.max() < -0.1
    *back, gain = with_score("belief")
    assert back == [(0, 4, 0), (0, 4, 0)]
    assert abs(gain).max() < 1e-12


def test_a_plan_names_the_methods_and_writes_nothing(tmp_path):
    run(tmp_path)
    before = contents(tmp_path)
    assert plan(tmp_path, N=[2, 3, 4]) == (CELLS // 2, CELLS, 0)
    wide = {"p": 1, "r": [0, 0.2], "policy": ["optimal", "greedy"], "horizon": [4, "inf"]}
    planned = plan_study(study(**TWO | wide), store=tmp_path)
    assert {(g.policy, g.method, g.horizon, g.cells) for g in planned.groups} == {
        ("greedy", "exact", (4,), 1),
        ("greedy", "simulated", (np.inf,), 1),
        ("greedy", "undefined", (4, np.inf), 2),
        ("optimal", "exact", (4,), 1),
        ("optimal", "bounded", (np.inf,), 1),
        ("optimal", "undefined", (4, np.inf), 2),
    }
    assert planned.seconds > 0
    assert planned.peak_bytes > 0
    assert contents(tmp_path) == before
