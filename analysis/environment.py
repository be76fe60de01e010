"""The downlink as a Gymnasium environment."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.errors import InputError
from ..kernels.model.downlink import Downlink
from ..kernels.model.limits import MAX_DELAY
from ..kernels.model.parsing import parse_count, parse_horizon, show
from ..kernels.schedulers.running.evaluation import checked_problem
from ..kernels.schedulers.running.live_world import Feedback, LiveWorld, parse_index, parse_indices
from ..kernels.schedulers.running.viewer import Viewer
from ..kernels.simulation.outside import ACKNOWLEDGED, DELIVERED
from .registration import ENTRY_POINT, ENVIRONMENT

Observation = NDArray[np.float32]

if TYPE_CHECKING:
    import gymnasium

    _Env = gymnasium.Env[Observation, Any]
    _MultiDiscrete = gymnasium.spaces.MultiDiscrete
else:
    try:
        import gymnasium

        _Env, _MultiDiscrete = gymnasium.Env, gymnasium.spaces.MultiDiscrete
    except ImportError:  # the name must still import, and say what is missing when it is used
        gymnasium, _Env, _MultiDiscrete = None, object, object

_USUAL_AGES = 16
_REWARDS = {"delivery": DELIVERED, "feedback": ACKNOWLEDGED}
_PIXELS = 16  # of the square that shows one number of the observation


class _Choices(_MultiDiscrete):
    """K actions, all from one set. One mask can therefore stand for each of them."""

    def sample(self, mask: Any = None, *more: Any, **named: Any) -> Any:
        if isinstance(mask, np.ndarray) and mask.shape == (self.nvec[0],):
            allowed = self.np_random.permutation(np.flatnonzero(mask))
            return np.resize(allowed, len(self.nvec)).astype(self.dtype)
        return super().sample(mask, *more, **named)


class DownlinkEnv(_Env):
    """A Gymnasium environment in which each step is a slot, and the action is whom to serve.

    For K = 1 the action is a user, and otherwise an array of K users. A user that is named twice is
    served once, and one with no packet ready or a full window is passed over. Where the channels
    have up to A rates, each action is a user times A, plus the place of the rate.

    The reward is the weight of the users whose packets get through, times their rates. So the mean
    return of an episode is what `evaluate` calls `value`, and no learner can beat that of
    `optimal`.

    The observation holds only what the station knows. It is a vector of numbers from 0 to 1. Each
    user in turn has its chance of success in this slot, given all feedback so far, and then a 1 for
    each age, from 1 to `ages`, at which it has feedback in flight. With arrivals it also has Q / (1
    + Q) for its Q ready packets, and A / (1 + A) for the age A of the oldest. With a window it has
    the share of that which is taken. On a chain, the chance of each state stands in place of the
    chance of success. Two more numbers follow: the share of the horizon that is left, and the law's
    phase over its period.

    `info` has the users `served`, the `(user, slot, ack)` of the `feedback` that arrived in the
    step, and an `action_mask`. With arrivals it has each user's `ready` packets and the age of its
    `oldest`, and with reports the `(user, slot, state)` of the `reports`.

    Args:
        link: The downlink.
        horizon: The number of slots in an episode, or `inf` for one that never ends.
        weights: What a packet to each user is worth; by default 1.
        ages: How many ages in flight are shown. By default it is the longest delay, but at most 16.
        reward: "delivery" pays in the slot in which a packet gets through. "feedback" pays when its
            ACK arrives, so never for an ACK that is lost or that comes after the horizon.
        render_mode: None, or "rgb_array" for a picture of the observation, a row for each user.

    >>> env = DownlinkEnv(Downlink(p=0.9, r=0.1, N=2, delay=1), horizon=4)
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(1)
    >>> observation.tolist()
    [0.5, 0.0, 0.5, 1.0, 0.75, 0.0]
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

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
        problem = checked_problem(link, weights, 1.0, 0.0, "throughput")
        if not isinstance(reward, str) or reward not in _REWARDS:
            raise InputError(f"reward must be 'delivery' or 'feedback', not {show(reward)}")
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode must be None or 'rgb_array', not {show(render_mode)}")
        self.link, self.horizon, self.render_mode = link, parse_horizon(horizon), render_mode
        usual = min(link.delay.reach - 1, _USUAL_AGES)
        self.ages = usual if ages is None else parse_count(ages, "ages", 0, MAX_DELAY)
        self._world, self._reward, self._slot = LiveWorld(problem), _REWARDS[reward], -1
        self._rates, self._period = max(self._world.rate_counts), link.delay.period
        self._single_users = link.N * (link.K == self._rates == 1)  # actions that are one user
        self._queued, self._reported = bool(problem.queues), bool(problem.report_periods)
        self._viewer, actions = Viewer(self._world, self.ages, spare=2), link.N * self._rates
        spaces = gymnasium.spaces
        self.action_space = (
            spaces.Discrete(actions) if link.K == 1 else _Choices([actions] * link.K)
        )
        self.observation_space = spaces.Box(0.0, 1.0, self._viewer.numbers.shape, np.float32)
        given = {"link": link, "horizon": horizon, "weights": weights}
        given |= {"ages": ages, "reward": reward}
        self.spec = gymnasium.envs.registration.EnvSpec(ENVIRONMENT, ENTRY_POINT, kwargs=given)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, and return its first observation and info.

        A `seed` fixes the channels, delays and arrivals of this episode and those after it,
        whatever the actions are. There are no `options`.
        """
        super().reset(seed=seed)
        self._world.start(int(self.np_random.integers(2**63)))
        self._slot = 0
        return self._observe(), self._info((), ())

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Serve the users of `action`. Return observation, reward, terminated, truncated and info.

        The episode terminates after `horizon` slots, and is never truncated.
        """
        if not 0 <= self._slot < self.horizon:
            raise InputError("no episode is under way: call reset() before step()")
        world = self._world
        served: tuple[int, ...]
        if type(action) is int and 0 <= action < self._single_users and world.ready[action]:
            served, arrivals = (action,), world.send_one(action)
        else:
            rates = self._chosen(action)
            arrivals = world.send(served := tuple(rates), tuple(rates.values()) * (self._rates > 1))
        self._slot += 1
        reward, over = self._world.earned[self._reward], self._slot >= self.horizon
        return self._observe(), reward, over, False, self._info(served, arrivals)

    def _chosen(self, action: ArrayLike) -> dict[int, int]:
        """Return the rate of each user that an action serves."""
        count, noun = len(self._viewer.mask), "a user" if self._rates == 1 else "a user and a rate"
        if self.link.K == 1:
            named = [parse_index(action, count, "action", noun)]
        else:
            named = parse_indices(action, count, self.link.K, "action", noun)
        rates: dict[int, int] = {}
        for each in named:
            user, rate = divmod(each, self._rates)
            if self._world.ready[user] and rate < self._world.rate_counts[user]:
                rates.setdefault(user, rate)
        return rates

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions serve a user, K times over, as sb3-contrib's MaskablePPO wants."""
        if self._slot < 0:
            raise InputError("no episode is under way: call reset() first")
        self._viewer.refresh()
        return np.tile(self._viewer.mask > 0, self.link.K)

    def render(self) -> Any:
        """Return the observation as a grey picture with a row for each user, or None."""
        if self.render_mode is None:
            return None
        shades = (
            np.rint(255 * self._viewer.numbers[:-2]).astype(np.uint8).reshape(self.link.N, -1, 1)
        )
        return shades.repeat(_PIXELS, axis=0).repeat(_PIXELS, axis=1).repeat(3, axis=2)

    def _info(self, served: tuple[int, ...], arrivals: Sequence[Feedback]) -> dict[str, Any]:
        info = {
            "slot": self._slot,
            "served": served,
            "feedback": tuple(arrivals),
            "action_mask": self._viewer.mask.copy(),
        }
        if self._queued:
            info["ready"] = tuple(self._world.ready.tolist())
            info["oldest"] = tuple(self._world.oldest.tolist())
        if self._reported:
            info["reports"] = tuple(self._world.reports()) if self._slot else ()
        return info

    def _observe(self) -> Observation:
        self._viewer.refresh()
        numbers = self._viewer.numbers
        numbers[-2] = 1.0 if self.horizon == math.inf else 1 - self._slot / self.horizon
        numbers[-1] = self._slot % self._period / self._period
        return numbers.copy()
