from dataclasses import replace

import numpy as np
import pytest

from arqcube.kernels import Downlink, evaluate, load_scheduler, make_scheduler
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.ranking.building import index_tables
from arqcube.kernels.schedulers.saving.archive import read_archive, write_archive

TEMPERED = POLICIES["whittle_delay"]
PLAIN = replace(TEMPERED, tempered=False)
SPREAD = {"uniform": [0, 6]}


@pytest.mark.parametrize("delay", [1, 3, {"uniform": [0, 3]}])
def test_two_identical_users_get_the_optimum(delay):
    link = Downlink(0.9, 0.02, 2, delay)
    ours, plain, best = (evaluate(link, x, 20).value for x in (TEMPERED, PLAIN, "optimal"))
    assert ours == pytest.approx(best, rel=1e-12)
    assert plain <= best + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        Downlink(0.9, 0.02, 2, 8),
        Downlink(0.98, 0.02, 3, SPREAD),
        Downlink(0.95, 0.2, 6, SPREAD),
        Downlink(0.1, 0.9, 4, SPREAD),
        Downlink(0.99, 0.01, 3, 1, success_on=0.8, success_off=0.3),
        Downlink(0.98, 0.02, 3, 3, success_on=0.7, success_off=0.1),
        Downlink([0.974, 0.96, 0.97], [0.035, 0.023, 0.03], 3, 2, success_on=0.8, success_off=0.15),
    ],
)
def test_it_matches_greedy_where_the_plain_index_loses(link):
    ours, plain, greedy = (evaluate(link, x) for x in (TEMPERED, PLAIN, "greedy"))
    assert plain.upper < greedy.lower <= ours.upper


@pytest.mark.slow
@pytest.mark.parametrize("link", [Downlink(0.7, 0.02, 3, 3), Downlink(0.9, 0.02, 4, 2)])
def test_it_keeps_what_the_plain_index_gains(link):
    ours, plain, greedy = (evaluate(link, x, tolerance=3e-5) for x in (TEMPERED, PLAIN, "greedy"))
    assert ours.throughput - greedy.throughput > 0.9 * (plain.throughput - greedy.throughput) > 0


def test_a_rival_that_never_changes_leaves_the_index_whole():
    problem = as_problem(Downlink([0.97, 0.6], [0.02, 0.6], delay=2))
    for ours, plain in zip(*(index_tables(problem, x) for x in (TEMPERED, PLAIN)), strict=True):
        assert ours.indices == pytest.approx(plain.indices)


def _tables(policy=TEMPERED, weights=None, **changes):
    link = Downlink(**({"p": 0.9, "r": 0.05, "N": 3, "delay": 2} | changes))
    tables = index_tables(as_problem(link, weights), policy)
    states = [(belief, flights) for belief in (0.1, 0.33, 0.6) for flights in ((), (1,), (1, 2))]
    return np.array([[table.lookup(*state) for state in states] for table in tables])


@pytest.mark.parametrize(
    "nudge",
    [
        {"weights": (1, 1, 1 + 1e-9)},
        {"success_on": 1 - 1e-9},
        {"delay": [0, 1e-9, 1 - 1e-9]},
        {"delay": {"pmf": [0, 0, 1], "loss": 1e-9}},
        {"delay": {"per_user": [2, 2, [0, 0, 1 - 1e-9, 1e-9]]}},
    ],
    ids=str,
)
def test_a_nudge_moves_no_index_as_it_did_in_the_first_edition(nudge):
    first = replace(TEMPERED, edition=1)
    # The grids of beliefs differ a little, and so do the plain tables.
    grids = np.abs(_tables(PLAIN, **nudge) - _tables(PLAIN)).max()
    assert np.abs(_tables(**nudge) - _tables()).max() <= grids + 1e-6
    assert np.abs(_tables(first, **nudge) - _tables(first)).max() > 0.03


def test_a_seventeenth_channel_moves_no_index():
    p = 0.9 + 1e-9 * np.arange(17)
    many, one = (_tables(p=x, N=17, K=16, delay=1) for x in (p, 0.9))
    assert np.abs(many - one).max() < 1e-6


def test_the_editions_agree_on_equal_weights_and_a_fixed_delay():
    assert (
        _tables(p=[0.9, 0.8, 0.85]) == _tables(replace(TEMPERED, edition=1), p=[0.9, 0.8, 0.85])
    ).all()


def test_a_user_of_no_weight_is_no_rival():
    assert _tables(weights=(1, 1, 0))[0] == pytest.approx(_tables()[0])


def test_a_scheduler_saved_by_the_plain_index_goes_on_by_it(tmp_path):
    path = str(tmp_path / "saved.npz")
    make_scheduler(Downlink(0.9, 0.1, 3, 2), "whittle_delay").save(path)
    assert load_scheduler(path).policy == TEMPERED
    header, parts = read_archive(path)
    del header["tempered"]
    write_archive(path, header, parts)
    load_scheduler(path).save(path)
    assert load_scheduler(path).policy == PLAIN
