from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.solvers.request import Group
from arqcube.pipeline.execution.backlog import LONGEST_SECONDS, Backlog
from arqcube.pipeline.planning.jobs import Job, Workload
from arqcube.pipeline.planning.pieces import Piece
from arqcube.pipeline.store.rows.points import make_points
from arqcube.pipeline.store.rows.space import GroupKey


def job(N, points, seconds, setup=0.0, kernel="exact"):
    group = Group(N, parse_delay(0), get_policy("optimal"))
    places = make_points({"p": np.arange(points) / points, "r": np.zeros(points)})
    piece = Piece(
        group, key := GroupKey(group.N, "0", "optimal"), key, places, np.array([2.0, 3.0])
    )
    return Job(piece, kernel, setup, np.full(points, seconds), 0)


def backlog_of(jobs):
    workload = Workload()
    workload.add(jobs, jobs.copy)
    return Backlog(workload)


def drain(backlog, threads, slowness=1.0, both_ends=False):
    tasks = []
    while backlog:
        tasks.append(backlog.take(threads, cheapest=both_ends and len(tasks) % 2))
        backlog.finished(tasks[-1], slowness * (tasks[-1].work + tasks[-1].setup))
    return tasks


def cells_of(pieces):
    return sorted((x.group.N, p["p"], h) for x in pieces for p in x.points for h in x.horizons)


costs = st.sampled_from([1e-6, 1e-3, 0.1, 30.0])
kernels = st.sampled_from(["exact", "simulated"])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(1, 60), costs, costs, kernels), min_size=1, max_size=5))
def test_tasks_and_their_parts_hold_each_cell_once(shapes):
    jobs = [job(N, *shape) for N, shape in enumerate(shapes, start=1)]
    backlog = backlog_of(jobs)
    parts = [part for task in drain(backlog, 3, both_ends=True) for part in task.split()]
    assert cells_of(x for part in parts for x in part.pieces) == cells_of(j.piece for j in jobs)
    assert backlog.seconds_left == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("threads", [2, 16])
def test_one_large_group_keeps_all_workers_busy(threads):
    busy = np.zeros(threads)
    for task in drain(backlog_of([job(4, 60_000, 1e-3)]), threads):
        assert task.work <= 1.01 * LONGEST_SECONDS
        busy[busy.argmin()] += task.work
    assert busy.max() <= 1.03 * 60 / threads


def test_small_groups_share_a_task():
    assert len(drain(backlog_of([job(N, 4, 1e-5) for N in range(1, 200)]), threads=2)) == 1


def test_a_costly_graph_is_built_once_while_there_is_other_work():
    assert (
        len(drain(backlog_of([job(N, 300, 0.01, setup=5) for N in range(1, 9)]), threads=2)) <= 10
    )


@pytest.mark.parametrize("slowness", [0.1, 20])
def test_a_wrong_forecast_is_corrected_by_the_clock(slowness):
    tasks = drain(backlog_of([job(4, int(60_000 / slowness), 1e-3)]), threads=1, slowness=slowness)
    assert tasks[12].work * slowness == pytest.approx(LONGEST_SECONDS, rel=0.2)


@pytest.mark.parametrize("slowness", [0.2, 1, 5])
def test_the_time_left_follows_the_clock_even_inside_long_tasks(slowness):
    backlog = backlog_of([job(4, 10, 20.0, kernel="bounded")])
    left, step = 200.0 * slowness, slowness
    for done in range(9):
        task = backlog.take(threads=1)
        for _ in range(20):
            backlog.worked(step)
            left -= step
            if done >= 2:
                assert 0.5 < backlog.seconds_left / left < 2
        backlog.finished(task, 20 * step)


def test_the_time_left_falls_while_the_last_task_runs():
    backlog = backlog_of([job(4, 1, 60.0, kernel="bounded")])
    backlog.take(threads=2)
    backlog.worked(45)
    assert backlog.seconds_left == pytest.approx(15)


def test_a_task_holds_whole_sweeps_of_a_solver_that_declares_them():
    tasks = drain(backlog_of([job(4, 800, 0.03)]), threads=2)
    assert {len(piece.points) % 8 for task in tasks for piece in task.pieces} == {0}


def test_the_cheap_end_comes_first_only_while_slow_cells_are_ahead():
    backlog = backlog_of([job(9, 1, 60.0), job(8, 1, 30.0), job(3, 8, 0.2), job(2, 8, 0.1)])
    assert backlog.take(2).pieces[0].group.N == 9
    assert backlog.take(2, cheapest=True).pieces[0].group.N == 2
    assert backlog.take(2).pieces[0].group.N == 8
    assert backlog.take(2, cheapest=True).pieces[0].group.N == 3


def test_a_simulation_that_may_take_any_time_shares_no_task():
    jobs = [replace(job(N, 5, 1e-4, kernel="simulated"), open_ended=N != 3) for N in (2, 3, 4)]
    assert [len(x.pieces[0].points) for x in drain(backlog_of(jobs), 2)] == [1] * 5 + [5] + [1] * 5
