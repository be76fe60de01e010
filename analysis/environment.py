"""The downlink as a Gymnasium environment."""

import math
import random
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.errors import InputError
from ..kernels.model.downlink import Downlink, parse_weights
from ..kernels.model.parsing import parse_horizon
from ..kernels.model.problem import as_problem
from ..kernels.schedulers.link_simulator import Feedback, LinkSimulator, parse_user
from ..kernels.schedulers.records import Records

Observation = NDArray[np.float32]

if TYPE_CHECKING:
    import gymnasium

    _Env = gymnasium.Env[Observation, SupportsIndex]
else:
    try:
        import gymnasium

        _Env = gymnasium.Env
    except ImportError:  # the name must still import, and say what is missing when it is used
        gymnasium, _Env = None, object

_MOST_AGES = 16


class DownlinkEnv(_Env):
    """A Gymnasium environment in which each step is a slot, and the action is the user to serve.

    The reward is the user's weight if the packet gets through, and otherwise 0. So the mean return
    of an episode is what `evaluate` calls `value`, and no learner can beat that of `optimal`.

    The observation holds only what the station knows. It is a vector of numbers from 0 to 1. Each
    user in turn has `1 + ages` of them: its chance of success in this slot, given all feedback so
    far, and then a 1 for each age, from 1 to `ages`, at which it has feedback in flight. Two more
    follow: the share of the horizon that is left, and the phase of the delay law over its period.
    `info["feedback"]` lists the `(user, slot, ack)` that arrived in the step.

    Args:
        link: The downlink, clean or noisy.
        horizon: The number of slots in an episode, or `inf` for one that never ends.
        weights: What a packet to each user is worth; by default 1.

    Attributes:
        ages: How many ages in flight are shown: the longest delay, but at most 16.

    >>> env = DownlinkEnv(Downlink(p=0.9, r=0.1, N=2, delay=1), horizon=4)
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(1)
    >>> observation.tolist()
    [0.5, 0.0, 0.5, 1.0, 0.75, 0.0]
    """

    def __init__(
        self, link: Downlink, horizon: float | str = 1000, *, weights: ArrayLike | None = None
    ) -> None:
        if gymnasium is None:
            raise ImportError('DownlinkEnv needs Gymnasium: pip install "arqcube[gym]"')
        as_problem(link)
        self.link, self.horizon = link, parse_horizon(horizon)
        self._weights = parse_weights(weights, link.N) or (1.0,) * link.N
        self.ages = min(link.delay.reach - 1, _MOST_AGES)
        self.action_space = gymnasium.spaces.Discrete(link.N)
        size = link.N * (1 + self.ages) + 2
        self.observation_space = gymnasium.spaces.Box(0.0, 1.0, (size,), np.float32)
        given = {"link": link, "horizon": horizon, "weights": weights}
        where = f"{__name__}:DownlinkEnv"
        self.spec = gymnasium.envs.registration.EnvSpec("arqcube/Downlink-v0", where, kwargs=given)
        self._simulator = LinkSimulator(link)
        self._records: Records | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, and return its first observation and info.

        A `seed` fixes this episode and those after it. There are no `options`.
        """
        super().reset(seed=seed)
        self._simulator.reset(random.Random(int(self.np_random.integers(2**63))))
        self._records = Records(self.link, filters=self.link.noisy, oldest=self.ages)
        return self._observe(self._records), {"slot": 0, "feedback": ()}

    def step(self, action: SupportsIndex) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Serve the user `action`. Return the observation, reward, terminated, truncated and info.

        The episode terminates after `horizon` slots, and is never truncated.
        """
        records = self._records
        if records is None or records.slot >= self.horizon:
            raise InputError("no episode is under way: call reset() before step()")
        user = parse_user(action, self.link.N, "action")
        outcome = self._simulator.send(user)
        records.send(user)
        arrivals: tuple[Feedback, ...] = tuple(outcome.arrivals)
        for arrival in arrivals:
            records.hear(*arrival)
        reward, over = self._weights[user] * outcome.delivered, records.slot >= self.horizon
        info = {"slot": records.slot, "feedback": arrivals}
        return self._observe(records), reward, over, False, info

    def _observe(self, records: Records) -> Observation:
        observation = np.zeros(self.link.N * (1 + self.ages) + 2, np.float32)
        users, period = observation[:-2].reshape(self.link.N, -1), self.link.delay.period
        users[:, 0] = records.chances()
        for user, ages in enumerate(records.in_flight()):
            for age in ages:
                users[user, age] = 1
        left = 1.0 if self.horizon == math.inf else 1 - records.slot / self.horizon
        observation[-2:] = left, records.slot % period / period
        return observation
