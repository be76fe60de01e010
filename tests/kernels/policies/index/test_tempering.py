from dataclasses import replace

import pytest

from arqcube.kernels import Downlink, evaluate, load_scheduler, make_scheduler
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.ranking import index_tables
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


def test_a_scheduler_saved_by_the_plain_index_goes_on_by_it(tmp_path):
    path = str(tmp_path / "saved.npz")
    make_scheduler(Downlink(0.9, 0.1, 3, 2), "whittle_delay").save(path)
    assert load_scheduler(path).policy == TEMPERED
    header, parts = read_archive(path)
    del header["tempered"]
    write_archive(path, header, parts)
    load_scheduler(path).save(path)
    assert load_scheduler(path).policy == PLAIN
