"""The downlink as a Gymnasium environment."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.errors import InputError
from ..kernels.model.downlink import Downlink, parse_weights
from ..kernels.model.limits import MAX_DELAY
from ..kernels.model.parsing import parse_count, parse_horizon, show
from ..kernels.model.problem import as_problem
from ..kernels.schedulers.link_simulator import (
    LOST,
    Feedback,
    LinkSimulator,
    parse_user,
    parse_users,
)
from ..kernels.schedulers.records import Records
from .registration import ENTRY_POINT, ENVIRONMENT

Observation = NDArray[np.float32]

if TYPE_CHECKING:
    import gymnasium

    _Env = gymnasium.Env[Observation, Any]
else:
    try:
        import gymnasium

        _Env = gymnasium.Env
    except ImportError:  # the name must still import, and say what is missing when it is used
        gymnasium, _Env = None, object

_USUAL_AGES = 16
_REWARDS = ("delivery", "feedback")


class DownlinkEnv(_Env):
    """A Gymnasium environment in which each step is a slot, and the action is whom to serve.

    For K = 1 the action is a user, and otherwise an array of K users. A user that is named twice is
    served once, and one with no packet ready is passed over.

    The reward is the weight of the users whose packets get through. So the mean return of an
    episode is what `evaluate` calls `value`, and no learner can beat that of `optimal`.

    The observation holds only what the station knows. It is a vector of numbers from 0 to 1. Each
    user in turn has its chance of success in this slot, given all feedback so far, and then a 1 for
    each age, from 1 to `ages`, at which it has feedback in flight. With arrivals it also has
    Q / (1 + Q) for its Q ready packets, and A / (1 + A) for the age A of the oldest. Two more
    numbers follow: the share of the horizon that is left, and the law's phase over its period.

    `info["feedback"]` lists the `(user, slot, ack)` that arrived in the step. With arrivals, `info`
    also has each user's `ready` packets and the age of its `oldest`, and an `action_mask`.

    Args:
        link: The downlink.
        horizon: The number of slots in an episode, or `inf` for one that never ends.
        weights: What a packet to each user is worth; by default 1.
        ages: How many ages in flight are shown. By default it is the longest delay, but at most 16.
        reward: "delivery" pays in the slot in which a packet gets through. "feedback" pays when its
            ACK arrives, so never for an ACK that is lost or that comes after the horizon.
        render_mode: None, since nothing is drawn.

    >>> env = DownlinkEnv(Downlink(p=0.9, r=0.1, N=2, delay=1), horizon=4)
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(1)
    >>> observation.tolist()
    [0.5, 0.0, 0.5, 1.0, 0.75, 0.0]
    """

    def __init__(
        self,
        link: Downlink,
        horizon: float | str = 1000,
        *,
        weights: ArrayLike | None = None,
        ages: int | None = None,
        reward: str = "delivery",
        render_mode: str | None = None,
    ) -> None:
        if gymnasium is None:
            raise ImportError('DownlinkEnv needs Gymnasium: pip install "arqcube[gym]"')
        as_problem(link)
        if reward not in _REWARDS:
            raise InputError(f"reward must be 'delivery' or 'feedback', not {show(reward)}")
        if render_mode is not None:
            raise InputError(f"render_mode must be None, as nothing is drawn: {show(render_mode)}")
        self.link, self.horizon, self._reward = link, parse_horizon(horizon), reward
        self._weights = parse_weights(weights, link.N) or (1.0,) * link.N
        usual = min(link.delay.reach - 1, _USUAL_AGES)
        self.ages = usual if ages is None else parse_count(ages, "ages", 0, MAX_DELAY)
        spaces, self._period = gymnasium.spaces, link.delay.period
        self.action_space = (
            spaces.Discrete(link.N) if link.K == 1 else spaces.MultiDiscrete([link.N] * link.K)
        )
        self._size = link.N * (1 + self.ages + 2 * (link.arrival is not None)) + 2
        self.observation_space = spaces.Box(0.0, 1.0, (self._size,), np.float32)
        given = {"link": link, "horizon": horizon, "weights": weights}
        given |= {"ages": ages, "reward": reward}
        self.spec = gymnasium.envs.registration.EnvSpec(ENVIRONMENT, ENTRY_POINT, kwargs=given)
        self._simulator = LinkSimulator(link)
        self._records: Records | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, and return its first observation and info.

        A `seed` fixes the channels, delays and arrivals of this episode and those after it,
        whatever the actions are. There are no `options`.
        """
        super().reset(seed=seed)
        self._simulator.reset(int(self.np_random.integers(2**63)))
        self._records = Records(self.link, filters=self.link.noisy, oldest=self.ages)
        self._unpaid: set[tuple[int, int]] = set()
        return self._observe(self._records), self._info(())

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Serve the users of `action`. Return observation, reward, terminated, truncated and info.

        The episode terminates after `horizon` slots, and is never truncated.
        """
        records, link, queues = self._records, self.link, self._simulator.queues
        if records is None or records.slot >= self.horizon:
            raise InputError("no episode is under way: call reset() before step()")
        if link.K == 1:
            named = [parse_user(action, link.N, "action")]
        else:
            named = parse_users(action, link.N, link.K, "action")
        users = [user for user in dict.fromkeys(named) if queues is None or queues.ready[user]]
        packets, arrivals = self._simulator.send(users)
        paid = [packet.user for packet in packets if packet.earns]
        if self._reward == "feedback":
            self._unpaid |= {(x.user, records.slot) for x in packets if x.earns and x.delay != LOST}
            paid = [user for user, sent, _ in arrivals if (user, sent) in self._unpaid]
            self._unpaid.difference_update(each[:2] for each in arrivals)
        records.send(users)
        for arrival in arrivals:
            records.hear(*arrival)
        reward, over = float(sum(self._weights[x] for x in paid)), records.slot >= self.horizon
        return self._observe(records), reward, over, False, self._info(arrivals)

    def _info(self, arrivals: Sequence[Feedback]) -> dict[str, Any]:
        info: dict[str, Any] = {"slot": self._simulator.slot, "feedback": tuple(arrivals)}
        if queues := self._simulator.queues:
            info |= {"ready": tuple(queues.ready), "oldest": tuple(queues.oldest())}
            info["action_mask"] = np.greater(queues.ready, 0).astype(np.int8)
        return info

    def _observe(self, records: Records) -> Observation:
        observation = np.zeros(self._size, np.float32)
        users = observation[:-2].reshape(self.link.N, -1)
        users[:, 0] = records.chances()
        for user, slots in records.waiting.items():
            for sent in slots:
                users[user, records.slot - sent] = 1
        if queues := self._simulator.queues:
            counts = np.column_stack([queues.ready, queues.oldest()])
            users[:, -2:] = counts / (1 + counts)
        left = 1.0 if self.horizon == math.inf else 1 - records.slot / self.horizon
        observation[-2:] = left, records.slot % self._period / self._period
        return observation
