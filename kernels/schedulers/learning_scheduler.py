"""A scheduler that is told no channel, and learns each user's from the feedback."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.channels.on_off import Channels
from ..model.downlink import DelaySpec, Downlink, link_arguments, parse_weights
from ..model.parsing import show
from ..policies.catalog import POLICIES
from ..policies.learning.driving import learner_state, posterior_moments, restore_learner
from ..policies.learning.learner import Learner
from .records import Arrays, Setting
from .scheduler import Recipe, Scheduler

_UNKNOWN: dict[str, Any] = {
    "p": 0.5,
    "r": 0.5,
    "success_on": 1.0,
    "success_off": 0.0,
    "start": None,
}


class ChannelEstimate(NamedTuple):
    """What a `LearningScheduler` has learnt of one user's channel.

    For a channel that it finds noisy, p and r are those of the hidden state, and its `link` has the
    chances of success.

    Args:
        p: The posterior mean of P(ON | ON).
        r: That of P(ON | OFF).
        p_error: Twice the posterior's standard deviation of p.
        r_error: The same for r.
        bits: How many ACKs and NACKs it rests on. Older ones count for less than 1.

    >>> ChannelEstimate(0.9, 0.1, 0.01, 0.02, 500.0).p
    0.9
    """

    p: float
    r: float
    p_error: float
    r_error: float
    bits: float


class LearningScheduler(Scheduler):
    """The policy `whittle_learning`, which learns clean and noisy channels and their drift.

    It has the methods of any `Scheduler`, and `load_scheduler` reads it back. The same feedback
    always leads to the same choices.

    Args:
        N: The number of users.
        delay: The law of the feedback's delay, as for `Downlink`. It need only be about right.
        K: How many users are served in each slot.
        weights: What a packet to each user is worth; by default 1.
        fair: Whether each index is divided by the user's mean rate, as in `whittle_fair`.
        queues: Whether it is multiplied by log(1 + the packets ready).

    >>> scheduler = LearningScheduler(N=2, delay=0)
    >>> for slot in range(500):
    ...     user = scheduler.choose()
    ...     _ = scheduler.feedback(user, slot, ack=user == 1)
    >>> scheduler.choose(), scheduler.estimates()[1].p > 0.99
    (1, True)
    """

    def __init__(
        self,
        N: int,
        delay: DelaySpec,
        K: int = 1,
        *,
        weights: ArrayLike | None = None,
        fair: bool = False,
        queues: bool = False,
    ) -> None:
        for field, flag in (("fair", fair), ("queues", queues)):
            if flag not in (True, False):
                raise InputError(f"{field} must be true or false, not {show(flag)}")
        if fair and queues:
            raise InputError(
                "give fair or queues, not both. With fair alone, `ready` still keeps it from "
                "serving a user without a packet"
            )
        link = Downlink(_UNKNOWN["p"], _UNKNOWN["r"], N, delay, K=K)
        policy = POLICIES["whittle_learning" + "_fair" * fair + "_queue" * queues]
        setting = Setting(link, policy, parse_weights(weights, link.N))
        self._begin(Recipe(setting, math.inf, 0, {}))

    def __repr__(self) -> str:
        cell = f"N={self.N}, K={self.K}, delay {self.recipe.setting.link.delay.label}"
        return f"<LearningScheduler {self.policy.name!r} at slot {self.slot}, {cell}>"

    @property
    def _learner(self) -> Learner:
        assert self._records.station.learner is not None
        return self._records.station.learner

    def estimates(self) -> tuple[ChannelEstimate, ...]:
        """Return what it has learnt of each user's channel, up to its last choice."""
        found = posterior_moments(self._learner)
        columns = (getattr(found, name).tolist() for name in ChannelEstimate._fields)
        return tuple(map(ChannelEstimate, *columns))

    @property
    def link(self) -> Downlink:
        """The downlink with its present estimates of p, r, `success_on` and `success_off`."""
        found = posterior_moments(self._learner)
        learnt: dict[str, Any] = {name: getattr(found, name).tolist() for name in Channels._fields}
        return Downlink(**link_arguments(self.recipe.setting.link) | learnt)

    def _knowledge(self) -> dict[str, Arrays]:
        return super()._knowledge() | {"learner": learner_state(self._learner)}

    def _recall(self, parts: Mapping[str, Arrays]) -> None:
        super()._recall(parts)
        restore_learner(self._learner, parts["learner"], self.slot)


def without_channels(link: Downlink) -> Downlink:
    """Return a link as a learner is told it."""
    return Downlink(**link_arguments(link) | _UNKNOWN)
