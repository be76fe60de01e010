"""Each design alone, since a wrong one could hide behind a better one in the interval."""

import noisy_naive
import numpy as np
import pytest
from downlinks import UNIFORM
from hypothesis import given, settings

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.arms.cuts import later, sooner
from arqcube.kernels.arms.grids import lottery
from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.solvers.two_state.noisy_bounded.designs import Role, designs, listed_users
from arqcube.kernels.solvers.two_state.noisy_bounded.iteration import Goal, finite, long_run
from arqcube.kernels.solvers.two_state.noisy_bounded.models import BeliefModel, ControllerModel
from arqcube.kernels.solvers.two_state.noisy_bounded.windows import (
    WindowSpec,
    explore,
    window_entries,
)

FULLY = Goal(1e-9, 10_000)


def every_design_holds(link, weights, horizon):
    problem = scaled_problem(link, weights)[0]
    top = max(weights or [1])
    exact = evaluate(link, "optimal", horizon, weights=weights, method="exact").throughput / top
    for design in designs(listed_users(problem), link.delay, horizon) * (not link.delay.silent):
        role, users, spec, _, swap_cost = design
        points = min(int((30_000 / design.states(1)) ** (1 / spec.tracked)), 30)
        if points < 3 or horizon % spec.timing.stride:
            continue
        beliefs, steps = BeliefModel(users, spec, explore(spec), points, swap_cost), horizon
        if role == Role.JOINT:
            assert exact <= finite((beliefs,), steps, FULLY).most
        else:
            controller = ControllerModel(beliefs, counted=role == Role.DRAWING)
            assert finite((beliefs, controller), steps // spec.timing.stride, FULLY).least <= exact


@pytest.mark.slow
@settings(max_examples=40)
@given(case=noisy_naive.cases(users=(2, 5)))
def test_every_design_bounds_the_exact_value(case):
    every_design_holds(case.link, case.weights, 6)


@pytest.mark.parametrize(("N", "delay", "horizon"), [(12, 1, 8), (3, 6, 14), (4, UNIFORM, 9)])
def test_pools_and_strides_bound_the_exact_value(N, delay, horizon):
    start = np.resize([0.2, 0.6], N)
    link = Downlink(0.97, 0.02, N, delay, start, success_on=0.9, success_off=0.1)
    every_design_holds(link, None, horizon)


@pytest.mark.parametrize(
    "delay", [0, 2, UNIFORM, {"pmf": [0.5, 0.5], "loss": 0.3}, {"per_slot": [0, [0.4, 0.6]]}]
)
def test_fine_grids_close_in_on_the_exact_value(delay):
    noise = {"success_on": [0.9, 0.8], "success_off": [0.1, 0.3]}
    link = Downlink([0.9, 0.2], [0.15, 0.8], delay=delay, start=[0.7, 0.35], **noise)
    users = listed_users(scaled_problem(link, [1, 0.9])[0])
    spec = WindowSpec(sooner(link.delay, link.delay.reach - 1), 2, finite=True)
    above, beliefs = (BeliefModel(users, spec, explore(spec), 60) for _ in range(2))
    lower = finite((beliefs, ControllerModel(beliefs, counted=False)), 8, FULLY).least
    exact = evaluate(link, "optimal", 8, weights=[1, 0.9]).throughput
    assert exact - 2e-4 < lower <= exact <= finite((above,), 8, FULLY).most < exact + 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("delay", [1, [0.5, 0.5]])
def test_a_controller_earns_in_a_simulation_what_its_evaluation_says(counted, delay):
    p, r, success, N, slots, runs = 0.9, 0.08, (0.1, 0.8), 5, 7, 40_000
    link = Downlink(p, r, N, delay, [0.5, 0.4, 0.9, 0.1, 0.3], success_on=0.8, success_off=0.1)
    users = listed_users(scaled_problem(link, None)[0])
    spec = WindowSpec(later(link.delay, 1), 2, alike=True, pooled=True, finite=True)
    windows, entries = explore(spec), [x for _, x in window_entries(spec)]
    model = BeliefModel(users, spec, windows, 9)
    long_run(model, Goal(1e-3, 200), 2)
    model.back_up(first_slots=True)
    expected = finite((ControllerModel(model, counted=counted),), slots, FULLY).least

    rng, run, grids = np.random.default_rng(0), np.arange(runs), model.grids
    on, window = rng.random((runs, N)) < users.start, np.full(runs, windows.start)
    low, share = lottery(grids.beliefs, users.start[None, :2])
    point, earned, sent = low + (rng.random((runs, 2)) < share), np.zeros(runs), run < 0

    def moved(role, point):
        return grids.low[0, role, point] + (rng.random(point.shape) < grids.share[0, role, point])

    for slot in range(slots):
        move = windows.moves.first[window] + model.choices[window, point @ [9, 1]]
        axis, owner = windows.moves.axis[move], windows.moves.leaving_axis[move]
        for i in np.flatnonzero(windows.moves.swaps[move]):
            drawn = rng.integers(2, N) if counted else 2
            on[i, [axis[i], drawn]] = on[i, [drawn, axis[i]]]
            on[i, 2:], point[i, axis[i]] = np.roll(on[i, 2:], -1), grids.steady_point[0]
        ack = rng.random(runs) < np.take(success, on[run, axis] * 1)
        point[run, owner] = np.where(
            owner < 0, point[run, owner], moved(1 + sent, point[run, owner])
        )
        point = moved(0, point) if slot else point
        renaming = windows.renamings[windows.moves.renaming[move]]
        point, on[:, :2] = point[run[:, None], renaming], on[run[:, None], renaming]
        status = (1 + ack) * (rng.random(runs) < spec.timing.hazards[0][0])
        window = np.array([((0, x),) in entries and entries.index(((0, x),)) for x in range(3)])[
            status
        ]
        on, earned, sent = rng.random((runs, N)) < np.where(on, p, r), earned + ack / slots, ack
    assert abs(earned.mean() - expected) < 4 * earned.std() / runs**0.5
