"""How far are your own scheduler and a trained agent from the optimum?

    python workflows/own_scheduler.py

Replace `BackOff` with your scheduler, and `train` with your learner. It needs the extra `gym`.
"""

import argparse
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from arqcube.analysis import DownlinkEnv
from arqcube.kernels import Downlink, evaluate, evaluate_scheduler

LINK = Downlink(p=0.9, r=0.02, N=4, delay=2)
HORIZON = 20

Agent = Callable[[NDArray[np.float32]], int]


class BackOff:
    """Stays with the user that was last heard to be ON, and otherwise serves the users in turn."""

    def __init__(self, N: int) -> None:
        self.N, self.turn = N, 0
        self.favourite: int | None = None

    def choose(self) -> int:
        if self.favourite is not None:
            return self.favourite
        self.turn = (self.turn + 1) % self.N
        return self.turn

    def feedback(self, user: int, slot: int, ack: bool) -> None:
        if ack:
            self.favourite = user
        elif user == self.favourite:
            self.favourite = None


def linear_agent(env: DownlinkEnv, penalties: NDArray[np.float64]) -> Agent:
    """Serve the best chance of success, less a penalty for each age with feedback in flight."""
    factors = np.append(1.0, -penalties)
    return lambda observation: int(np.argmax(observation[:-2].reshape(env.link.N, -1) @ factors))


def play(env: DownlinkEnv, agent: Agent, episodes: int, seed: int) -> NDArray[np.float64]:
    """Return the throughput of each episode."""
    totals = np.zeros(episodes)
    for episode in range(episodes):
        observation, _ = env.reset(seed=None if episode else seed)
        over = False
        while not over:
            observation, reward, over, _, _ = env.step(agent(observation))
            totals[episode] += reward
    return totals / env.horizon


def train(env: DownlinkEnv, episodes: int) -> Agent:
    """Random search: try penalties on the same episodes, and keep the best."""
    trials = np.random.default_rng(0).uniform(0, 0.1, (8, env.ages))
    agents = [linear_agent(env, penalties) for penalties in trials]
    return max(agents, key=lambda agent: play(env, agent, episodes // len(agents), 1).mean())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tolerance", type=float, default=0.002, help="for the scheduler")
    parser.add_argument("--episodes", type=int, default=8000, help="to train, and again to test")
    options = parser.parse_args(arguments)

    names = ("optimal", "whittle_delay", "greedy")
    results = {name: evaluate(LINK, name, HORIZON) for name in names}
    results["BackOff"] = evaluate_scheduler(
        LINK, lambda: BackOff(LINK.N), HORIZON, tolerance=options.tolerance
    )
    rows = {name: (x.throughput, (x.upper - x.lower) / 2, x.method) for name, x in results.items()}

    env = DownlinkEnv(LINK, HORIZON)
    earned = play(env, train(env, options.episodes), options.episodes, seed=2)
    error = 1.96 * earned.std(ddof=1) / math.sqrt(len(earned))
    rows["trained agent"] = earned.mean(), error, "simulated"

    best = results["optimal"].throughput
    print(f"{'':14}{'throughput':>18}{'below the optimum':>19}  method")
    for name, (throughput, error, method) in rows.items():
        loss = f"{1 - throughput / best:z.1%} ± {error / best:.1%}"
        print(f"{name:14}{throughput:9.4f} ± {error:.4f}{loss:>19}  {method}")


if __name__ == "__main__":
    main()
