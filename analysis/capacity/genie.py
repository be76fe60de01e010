"""The genie's exact capacity region, for any number of users and any delay.

The best weighted throughput is the region's support function: the mean, over the lag L and the
channel states S, of max_i w_i T^(L+1)(S_i). At a lag each user has a `high` belief with some
`chance`, and else a `low` one. The users are independent, so the mean needs no sum over S. On a
noisy channel, the chance of success takes the belief's place.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.errors import TooLargeError
from ...kernels.model.delay import NEGLIGIBLE
from ...kernels.model.downlink import Downlink, parse_weights
from .links import channels_of, rates_alone, require_listable, steady_link, symmetries
from .polytope import ROUNDING, Polytope, parse_rates, refine

_BLOCK = 1 << 20  # entries of a lags-by-users array
_MAX_FACETS = 1_200
_MAX_CUTS = 1_000


class _Beliefs(NamedTuple):
    """By lag and user."""

    high: Floats
    low: Floats
    chance: Floats


class GenieRegion:
    """The rate vectors that a scheduler could reach if each feedback told of all channels."""

    def __init__(self, link: Downlink) -> None:
        self.link = link = steady_link(link, "the genie's region")
        self._steady, self._memory = np.array(link.steady), np.subtract(link.p, link.r)
        self._channels, self._alone = channels_of(link), rates_alone(link)
        slowest = max(float(np.abs(self._memory).max()), NEGLIGIBLE)
        fades = math.ceil(math.log(NEGLIGIBLE, slowest)) if slowest < 1 else math.inf
        pmf = link.delay.lags(fades)[0].mean(axis=0)
        # A last lag of infinity stands for feedback that never comes, or too late to matter.
        share = np.append(pmf, 1 - math.fsum(pmf))
        lag = np.append(np.arange(len(pmf)), math.inf)
        self._share, self._lag = share[share > 1e-15], lag[share > 1e-15]

    def _beliefs(self, lags: slice, users: slice) -> _Beliefs:
        lag, steady = self._lag[lags, None], self._steady[users]
        kept = np.where(lag < math.inf, self._memory[users] ** (lag + 1), 0.0)
        after_off = steady * (1 - kept)
        success = self._channels.at(users).success
        return _Beliefs(
            success(after_off + np.maximum(kept, 0)),
            success(np.maximum(after_off + np.minimum(kept, 0), 0)),
            np.where(kept >= 0, steady, 1 - steady),
        )

    def _blocks(self) -> Iterator[tuple[Floats, _Beliefs]]:
        step = max(1, _BLOCK // self.link.N)
        for first in range(0, len(self._lag), step):
            lags = slice(first, first + step)
            yield self._share[lags], self._beliefs(lags, slice(None))

    def best_rates(self, weights: ArrayLike) -> Floats:
        """Return each user's throughput when the genie serves the highest weighted belief."""
        return self._solve(self._weights(weights))[1]

    def support(self, weights: ArrayLike) -> float:
        """Return the genie's best weighted throughput."""
        return self._solve(self._weights(weights))[0]

    def _weights(self, weights: ArrayLike) -> Floats:
        return np.array(parse_weights(weights, self.link.N) or np.ones(self.link.N))

    def _solve(self, weights: Floats) -> tuple[float, Floats]:
        rates = np.zeros(self.link.N)
        for share, (high, low, chance) in self._blocks():
            lags = np.arange(len(share))
            fallback = (weights * low).argmax(axis=1)
            floor = weights[fallback] * low[lags, fallback]
            order = np.argsort(-weights * high, axis=1, kind="stable")
            high, chance = high[lags[:, None], order], chance[lags[:, None], order]
            chance = np.where(weights[order] * high >= floor[:, None], chance, 0.0)
            none_yet = np.cumprod(np.hstack([np.ones((len(lags), 1)), 1 - chance]), axis=1)
            np.add.at(rates, order, share[:, None] * none_yet[:, :-1] * chance * high)
            np.add.at(rates, fallback, share * none_yet[:, -1] * low[lags, fallback])
        return float(weights @ rates), rates

    def contains(self, rates: ArrayLike) -> bool:
        """Return whether no weights w give a rate vector x more, w.x, than the genie can earn."""
        point = parse_rates(rates, self.link.N)
        if self.link.identical:
            return self._excess_of_identical(np.sort(point)[::-1]) <= ROUNDING
        return self._survives_cuts(point)

    def _excess_of_identical(self, falling: Floats) -> float:
        """Return the largest w.x - support(w), over the weights whose largest is 1.

        By symmetry the weights fall as the rates do. The support is then a sum of one convex term
        a user, with kinks where w high = low. So each weight is 0, 1 or a kink, and one pass over
        the users finds the best falling sequence.
        """
        high, low, chance = (x[:, 0] for x in self._beliefs(slice(None), slice(1)))
        kink = np.divide(low, high, out=np.zeros_like(low), where=high > 0)
        order = np.argsort(kink)
        high, low, chance, kink = high[order], low[order], chance[order], kink[order]
        levels = np.unique(np.concatenate([[0.0, 1.0], kink]))[::-1]
        passed = np.searchsorted(kink, levels)
        best = np.where(levels == 1, 0.0, -np.inf)
        none_yet = self._share[order]
        for user, rate in enumerate(falling):
            first = none_yet * chance
            own = np.append(0.0, np.cumsum(first * high))[passed]
            replaced = np.append(np.cumsum((first * low)[::-1])[::-1], 0.0)[passed]
            before = np.maximum.accumulate(best) if user else best
            best = before + levels * (rate - own) - replaced
            none_yet = none_yet - first
        return float(best.max() - none_yet @ low)

    def _survives_cuts(self, point: Floats) -> bool:
        """Seek weights that cut the point off from the corners found so far, and try them."""
        from scipy.optimize import linprog

        N = self.link.N
        if (point > self._alone + ROUNDING).any():
            return False
        corners = [self._solve(np.ones(N))[1]]
        for _ in range(_MAX_CUTS):
            # The unknowns are the weights, and the best weighted sum of the corners.
            cut = linprog(
                np.append(-point, 1.0),
                A_ub=np.column_stack([corners, -np.ones(len(corners))]),
                b_ub=np.zeros(len(corners)),
                bounds=[(0, 1)] * N + [(0, None)],
                options={"primal_feasibility_tolerance": 1e-10},
            )
            if -cut.fun <= 1e-9:
                return True
            weights = np.maximum(cut.x[:N], 0)
            best, corner = self._solve(weights)
            if weights @ point > best + ROUNDING:
                return False
            corners.append(corner)
        raise TooLargeError(
            f"rates could not be placed in {_MAX_CUTS:,} steps for N={N} non-identical channels"
        )

    def polytope(self) -> Polytope:
        """Return its corners and facets, for up to three users.

        Where over a thousand facets would be needed, some are left out: the polytope then
        still contains the region.
        """
        require_listable(self.link.N)
        orders = symmetries(self.link)
        return refine(
            Polytope.below(np.diag(self._alone)),
            Polytope.below([self._alone]),
            self._solve,
            orders,
            tolerance=1e-10,
            max_solves=_MAX_FACETS // len(orders),
            batch=_MAX_FACETS,
        ).outer


def genie_region(link: Downlink) -> GenieRegion:
    """Return the genie's capacity region, which contains the true one.

    Args:
        link: A downlink with K = 1, one delay law and full queues.

    Returns:
        An object with `contains(rates)`, `support(weights)` and `best_rates(weights)` for any N,
        and `polytope()` for up to three users.

    >>> round(genie_region(Downlink(p=0.8, r=0.2, N=2, delay=1)).support([1, 1]), 6)
    0.59
    """
    return GenieRegion(link)
