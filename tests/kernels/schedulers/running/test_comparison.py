"""Paired draws, and schedulers in cells with several users served and with queues."""

import subprocess
import sys

import numpy as np
import pytest
from driving import live

from arqcube.analysis import DownlinkEnv
from arqcube.kernels import (
    Downlink,
    InputError,
    LearningScheduler,
    compare,
    evaluate,
    evaluate_scheduler,
    load_scheduler,
    make_scheduler,
)

LINK = Downlink([0.9, 0.3, 0.7], [0.1, 0.8, 0.2], delay={"uniform": [0, 3]}, success_on=0.9)


def test_a_users_outcomes_and_delays_do_not_depend_on_who_else_is_served():
    seen = []
    for schedule in (lambda slot: 0, lambda slot: slot // 7 % 3):
        world = live(LINK, seed=5)
        arrivals = [(slot, *x) for slot in range(600) for x in world.send([schedule(slot)])]
        seen.append({sent: (ack, slot) for slot, user, sent, ack in arrivals if user == 0})
    assert len(seen[1]) > 150
    assert seen[1].items() <= seen[0].items()


def test_an_environments_rewards_do_not_depend_on_earlier_actions():
    rewards = []
    for other in (0, 1):
        env = DownlinkEnv(LINK, 400)
        env.reset(seed=3)
        rewards.append([env.step(other * (slot % 2))[1] for slot in range(400)][::2])
    assert rewards[0] == rewards[1]


def test_a_policy_differs_from_itself_by_nothing_and_from_turns_by_the_exact_gap():
    twin = make_scheduler(LINK, "greedy").fresh
    found = compare(LINK, {"a": "greedy", "b": twin, "c": "round_robin"}, 6, tolerance=0.01)
    assert found.differences["a", "b"].throughput == 0
    gap = evaluate(LINK, "greedy", 6).throughput - evaluate(LINK, "round_robin", 6).throughput
    assert found.differences["a", "c"].throughput == pytest.approx(gap, abs=0.015)
    assert found.optimum.method == "exact"
    assert sum(found.results["a"].user_throughput) == pytest.approx(found.results["a"].throughput)
    assert "a - c" in str(found)


@pytest.mark.slow
def test_a_scheduler_with_queues_has_the_simulators_latency():
    link = Downlink(0.8, 0.3, 4, {"uniform": [0, 2], "loss": 0.1}, K=2, arrival=0.12, timeout=3)
    got = evaluate_scheduler(link, make_scheduler(link, "max_weight").fresh, latency_tolerance=0.05)
    wanted = evaluate(link, "max_weight")
    assert got.latency == pytest.approx(wanted.latency, abs=2 * got.latency_error + 0.02)


@pytest.mark.parametrize("policy", ["optimal", "whittle_fair", "random", "round_robin"])
def test_a_scheduler_of_several_users_is_saved_and_goes_on(policy, tmp_path):
    link = Downlink(0.8, 0.2, 3, {"per_user": [0, 1, 1]}, K=2)
    scheduler, simulator = make_scheduler(link, policy, 8), live(link)
    for _ in range(8):
        scheduler.save(tmp_path / "s.npz")
        users = scheduler.choose_users()
        assert load_scheduler(tmp_path / "s.npz").choose_users() == users
        for feedback in simulator.send(users):
            scheduler.feedback(*feedback)
    with pytest.raises(InputError, match="choose_users"):
        scheduler.choose()


@pytest.mark.slow
def test_a_learner_finds_a_channel_and_survives_saving(tmp_path):
    scheduler, simulator = LearningScheduler(1, 2), live(Downlink(0.9, 0.2, 1, 2))
    for _ in range(4000):
        for feedback in simulator.send(scheduler.choose_users()):
            scheduler.feedback(*feedback)
    (found,) = scheduler.estimates()
    assert np.abs([found.p - 0.9, found.r - 0.2]).max() < 0.04
    scheduler.save(tmp_path / "s.npz")
    assert load_scheduler(tmp_path / "s.npz").estimates() == (found,)


@pytest.mark.parametrize("imports", ["gymnasium, arqcube.analysis", "arqcube.analysis, gymnasium"])
def test_gymnasium_makes_the_environment_in_either_order_of_imports(imports):
    script = f"""import {imports}
from arqcube.kernels import Downlink
link = Downlink(0.9, 0.1, 2, 20)
env = gymnasium.make("arqcube/Downlink-v0", link=link, ages=20, render_mode=None)
assert len(env.reset(seed=0)[0]) == 44"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_reward_can_wait_for_its_feedback():
    rewards = []
    for reward in ("delivery", "feedback"):
        env = DownlinkEnv(Downlink(0.8, 0.3, 2, 3), 50, reward=reward)
        env.reset(seed=1)
        rewards.append([env.step(slot % 2)[1] for slot in range(50)])
    assert rewards[1] == [0, 0, 0, *rewards[0][:-3]]
