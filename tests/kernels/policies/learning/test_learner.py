from dataclasses import replace

import numpy as np
import pytest
from driving import live

from arqcube.kernels import Downlink, LearningScheduler, evaluate, load_scheduler, make_scheduler
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.factors import make_factors
from arqcube.kernels.solvers.registry import is_stale

NOISY = Downlink(0.99, 0.01, 3, 2, success_on=0.8, success_off=0.3)
CLOSE = [0.5, 0.45, 0.45, 0.45]


def run(scheduler, simulator, slots):
    for _ in range(slots):
        for feedback in simulator.send(scheduler.choose_users()):
            scheduler.feedback(*feedback)
    return scheduler


def test_the_filters_give_the_likelihood_of_a_plain_forward_pass():
    """Two bits bring on no draw, so the likelihood is still whole."""
    scheduler = LearningScheduler(1, 0)
    for slot in range(7):
        scheduler.choose()
        if slot in (1, 5):
            scheduler.feedback(0, slot, slot == 1)
    learner = scheduler._learner
    grid = zip(*(x.astype(float) for x in learner.noisy[:4]), strict=True)
    for place, (steady, memory, off, contrast) in enumerate(grid):
        r, ack = steady * (1 - memory), np.array([off, off + contrast])
        step = np.array([[1 - r, r], [1 - r - memory, r + memory]])
        joint = ([1 - steady, steady] * ack) @ np.linalg.matrix_power(step, 4) * (1 - ack)
        assert learner.new_likelihood[0, place] == pytest.approx(joint.sum(), rel=1e-3)
        assert learner.filtered[0, place] == pytest.approx(joint[1] / joint.sum(), abs=1e-3)


def test_it_tells_a_noisy_channel_from_a_clean_one():
    link = Downlink(
        [0.99, 0.9], [0.01, 0.2], delay=1, K=2, success_on=[0.8, 1], success_off=[0.3, 0]
    )
    scheduler = run(LearningScheduler(2, 1, K=2), live(link), 10_000)
    assert scheduler.link.success_on == (pytest.approx(0.8, abs=0.1), 1)
    assert scheduler.link.success_off == (pytest.approx(0.3, abs=0.1), 0)
    noisy, _ = scheduler.estimates()
    assert abs(noisy.p - 0.99) < noisy.p_error < 0.05
    assert abs(noisy.r - 0.01) < noisy.r_error < 0.05


def test_a_saved_learner_keeps_its_filters(tmp_path):
    scheduler = run(LearningScheduler(3, 2), live(NOISY), 3000)
    scheduler.save(tmp_path / "s.npz")
    loaded = load_scheduler(tmp_path / "s.npz")
    assert loaded.link.noisy
    for slot, ack in enumerate(np.random.default_rng(0).random(600) < 0.6, 3000):
        user = scheduler.choose()
        assert loaded.choose() == user
        assert loaded.feedback(user, slot, ack) == scheduler.feedback(user, slot, ack)
    assert loaded.estimates() == scheduler.estimates()


def test_the_first_edition_knows_no_noise_and_its_cells_are_stale():
    first = make_scheduler(NOISY, replace(POLICIES["whittle_learning"], edition=1))
    assert not run(first, live(NOISY), 3000).link.noisy
    assert all(is_stale("simulated", 4, name) for name, x in POLICIES.items() if x.learns)


def test_a_learner_is_not_told_the_prices_of_the_true_channels():
    problem = as_problem(Downlink([0.9, 0.6], 0.1, arrival=0.1))
    assert (make_factors(POLICIES["whittle_learning_queue"], problem).scales == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "share"),
    [
        (Downlink(0.99, 0.01, 8, 2, success_on=0.8, success_off=0.3), 0.95),
        (Downlink(CLOSE, CLOSE, delay=1), 0.97),
    ],
)
def test_noise_and_close_users_cost_it_little(link, share):
    learnt = evaluate(link, "whittle_learning", 200_000, tolerance=0.005)
    assert learnt.lower > share * evaluate(link, "whittle_delay", tolerance=1e-3).upper
