import copy
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from arqcube.analysis.environment import DownlinkEnv
from arqcube.kernels import Downlink, InputError, MarkovChannel, evaluate, make_scheduler

CLEAN = Downlink([0.9, 0.3, 0.8], [0.1, 0.7, 0.2], delay={"per_slot": [[0.5, 0.5], 2]})
NOISY = Downlink(0.9, 0.1, 3, {"geometric": 0.5, "loss": 0.1}, success_on=0.9, success_off=0.2)
SEVERAL = Downlink(0.9, 0.1, 4, 2, K=2, window=2)
CHANNEL = MarkovChannel([[0.9, 0.1], [0.2, 0.8]], [[1, 0], [1, 1]], rates=[1, 3])
RADIO = Downlink(channel=CHANNEL, N=2, delay=1, report_period=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "link",
    [
        CLEAN,
        NOISY,
        Downlink(1, 0, 1, start=1),
        SEVERAL,
        pytest.param(RADIO, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("horizon", [1, 50, "inf"])
def test_it_passes_gymnasiums_check(link, horizon):
    check_env(DownlinkEnv(link, horizon))


def chances(env, observation):
    return observation[:-2].reshape(env.link.N, -1)[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize("link", [CLEAN, NOISY])
def test_acting_greedily_on_the_observation_earns_what_greedy_does(link):
    weights = [1, 1.2, 0.9]
    env, returns = DownlinkEnv(link, 5, weights=weights), []
    for episode in range(2000):
        observation, _ = env.reset(seed=None if episode else 0)
        total, over = 0.0, False
        while not over:
            observation, reward, over, *_ = env.step(np.argmax(chances(env, observation) * weights))
            total += reward
        returns.append(total)
    exact = evaluate(link, "greedy", 5, weights=weights).value
    assert np.mean(returns) == pytest.approx(exact, abs=3 * np.std(returns) / np.sqrt(2000))


def test_the_observation_shows_nothing_before_its_feedback_arrives():
    env, seen = DownlinkEnv(Downlink(0.9, 0.1, 2, 2), 4), set()
    for seed in range(20):
        env.reset(seed=seed)
        (_, first, *_), (waiting, *_, info) = env.step(0), env.step(1)
        assert (waiting.tolist(), info["feedback"]) == ([0.5, 0, 1, 0.5, 1, 0, 0.5, 0], ())
        heard, *_, info = env.step(1)
        assert info["feedback"] == ((0, 0, first),)
        assert heard == pytest.approx([0.756 if first else 0.244, 0, 0, 0.5, 1, 1, 0.25, 0])
        seen.add(first)
    assert seen == {0, 1}


def test_a_scheduler_can_play_it_from_the_info():
    env, scheduler = DownlinkEnv(NOISY, 300), make_scheduler(NOISY, "greedy")
    observation, _ = env.reset(seed=3)
    for _ in range(300):
        user = scheduler.choose()
        assert chances(env, observation)[user] == chances(env, observation).max()
        observation, *_, info = env.step(user)
        for arrival in info["feedback"]:
            scheduler.feedback(*arrival)


def test_masks_draw_different_users_that_can_be_served_and_info_says_who_was():
    env, served = DownlinkEnv(SEVERAL, 200), []
    _, info = env.reset(seed=0)
    for _ in range(200):
        mask = info["action_mask"]
        assert mask.tolist() == [sum(user in x for x in served[-2:]) < 2 for user in range(4)]
        assert env.action_masks().tolist() == [*mask, *mask]
        action = env.action_space.sample(mask=mask)
        assert action in env.action_space
        *_, info = env.step(action)
        served.append(info["served"])
        assert sorted(info["served"]) == sorted(action) != [action[0]] * 2
    env.reset()
    assert [env.step([1, 1])[-1]["served"] for _ in range(4)] == [(1,), (1,), (), (1,)]


def test_it_is_made_with_the_render_mode_that_libraries_pass():
    env = gymnasium.make("arqcube/Downlink-v0", link=CLEAN, render_mode="rgb_array")
    env.reset(seed=0)
    assert np.unique(env.render()[:16, :16]).tolist() == [128]


def test_a_copy_goes_on_as_the_original_and_apart_from_it():
    env = DownlinkEnv(NOISY, 100)
    env.reset(seed=1)
    for slot in range(10):
        env.step(slot % 3)
    twin = copy.deepcopy(env)
    first, second = ([x.step(slot % 2)[:2] for slot in range(40)] for x in (env, twin))
    np.testing.assert_equal(first, second)


@pytest.mark.slow
def test_an_action_on_a_chain_names_a_rate_and_reports_move_the_belief():
    env, rewards = DownlinkEnv(RADIO, 300), {0: set(), 1: set()}
    env.reset(seed=0)
    for slot in range(300):
        observation, reward, *_, info = env.step(slot % 2)
        rewards[slot % 2].add(reward)
        for user, _, state in (x for x in info["reports"] if x[0] == 1):
            two_slots_on = (CHANNEL.transitions @ CHANNEL.transitions)[state]
            assert observation[:-2].reshape(2, -1)[user, :2] == pytest.approx(two_slots_on)
    assert rewards == {0: {1}, 1: {0, 3}}


def test_misuse_is_refused():
    env = DownlinkEnv(CLEAN, 1)
    with pytest.raises(InputError, match="reset"):
        env.step(0)
    env.reset()
    for action in (3, -1, 0.5, np.array([0, 1])):
        with pytest.raises(InputError, match="action must be a user"):
            env.step(action)
    assert env.step(np.array(2))[2:4] == (True, False)
    with pytest.raises(InputError, match="reset"):
        env.step(0)


@pytest.mark.slow
def test_without_gymnasium_it_says_what_to_install():
    script = (
        "import sys; sys.modules['gymnasium'] = None;"
        "from arqcube.analysis import DownlinkEnv; DownlinkEnv(None)"
    )
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert 'DownlinkEnv needs Gymnasium: pip install "arqcube[gym]"' in errors
