"""What a packet is worth to a station that knows each channel's state of some slots ago."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...arms.told import best_expected_rate, powers
from ...arrays import Floats, Ints, Mask
from ...model.channels.on_off import make_channels
from ...model.users.user import User
from .best_sums import Lotteries

_TIE = 1e-12  # a packet that beats its cost by less than this share owes that to rounding
NEVER = -1  # the lag of what is never heard


class Rewards:
    """The rewards of some classes, net of the cost. A packet that is not worth it is not sent.

    With `counting`, each packet that is sent has the reward 1.
    """

    def __init__(self, users: Sequence[User], cost: float, *, counting: bool = False) -> None:
        self._users, self._cost, self._counting = users, cost, counting
        self._weights = np.array([user.weight for user in users])[:, None]
        self._channels = channels = make_channels(*np.nan_to_num([x[:4] for x in users]).T)
        starts = [np.nan if user.start is None else user.start for user in users]
        self._start = np.where(np.isnan(starts), channels.steady, starts)
        self._chains = {place: user.chain for place, user in enumerate(users) if user.chain}
        self._by_lag = {place: np.zeros((0, 0)) for place in self._chains}
        self.states = max([2, *(chain.states for chain in self._chains.values())])
        memory = np.abs(channels.memory)
        self.memory = max([float(memory.max()), *(x.memory for x in self._chains.values())])
        fades = (memory < 1) & (self._start != channels.steady)
        self.start_memory = float(np.where(fades, memory, 0).max())

    def of(self, kept: Mask) -> "Rewards":
        """Return the rewards of some of the classes."""
        return Rewards(list(compress(self._users, kept)), self._cost, counting=self._counting)

    def blind(self, slots: Ints) -> Lotteries:
        """Return the rewards in some slots of a station that has heard nothing."""
        delivered = self._channels.success(self._channels.advance(self._start, slots[:, None]))
        for place, chain in self._chains.items():
            delivered[:, place] = best_expected_rate(chain, chain.steady)
        return Lotteries(self._net(delivered[..., None]), np.ones((*delivered.shape, 1)))

    def knowing(self, slots: Ints, lags: Ints) -> Lotteries:
        """Return the rewards in each slot, by the state of its lag + 1 slots earlier.

        `lags` goes by slot and class, or broadcasts to that. Before slot 0 nothing is known.
        """
        channels, now = self._channels, slots[:, None]
        delivered, chances = np.zeros((2, len(slots), len(self._users), self.states))
        for state in range(2):
            delivered[..., state] = channels.success(channels.advance(state, lags + 1))
        on = channels.advance(self._start, np.maximum(now - lags - 1, 0))
        chances[..., 0], chances[..., 1] = 1 - on, on
        by_class = np.broadcast_to(lags, delivered.shape[:2])
        for place, chain in self._chains.items():
            if len(self._by_lag[place]) <= (longest := int(by_class[:, place].max()) + 1):
                self._by_lag[place] = best_expected_rate(chain, powers(chain, 2 * longest))
            chances[:, place] = 0
            chances[:, place, : chain.states] = chain.steady
            delivered[:, place, : chain.states] = self._by_lag[place][by_class[:, place] + 1]
        rewards, is_known = self._net(delivered), (now > lags) & (lags != NEVER)
        if not is_known.all():
            rewards = np.where(is_known[..., None], rewards, self.blind(slots).rewards)
        return Lotteries(rewards, chances)

    def _net(self, delivered: Floats) -> Floats:
        net: Floats = np.maximum(self._weights * delivered - self._cost, 0)
        return (net > _TIE * self._cost).astype(np.float64) if self._counting else net
