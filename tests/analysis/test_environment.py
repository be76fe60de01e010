import subprocess
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from arqcube.analysis.environment import DownlinkEnv
from arqcube.kernels import Downlink, InputError, evaluate, make_scheduler

CLEAN = Downlink([0.9, 0.3, 0.8], [0.1, 0.7, 0.2], delay={"per_slot": [[0.5, 0.5], 2]})
NOISY = Downlink(0.9, 0.1, 3, {"geometric": 0.5, "loss": 0.1}, success_on=0.9, success_off=0.2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("link", [CLEAN, NOISY, Downlink(1, 0, 1, start=1)])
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
