"""The paper's capacity results: sum capacities, and bounds on the capacity region.

Capacity is long-run throughput from the steady state. With C(n) the genie's sum capacity for n
identical channels:

- two users reach C(2), and N users lie in the bracket [C(2), C(N)];
- no n users together exceed C(n): the outer polyhedron;
- one user alone gets p_s and two get C(2) / 2 each: time sharing gives the inner hull.

On noisy channels the genie's bounds still hold, with the chance of success in place of the chance
of ON. The results that say what two users reach do not. All of them are for one user in each
slot, one delay law and full queues.
"""

from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.errors import InputError
from ...kernels.model.downlink import Downlink
from ...kernels.solvers.closed_form.formulas import genie_capacity
from .genie import genie_region
from .links import rates_alone, require_clean, require_listable, shared_channel, steady_link
from .polytope import ROUNDING, Polytope, parse_rates

_EVALUATE = "evaluate 'optimal' at horizon=inf for a proven interval"


class Bracket(NamedTuple):
    """Two numbers between which the sum capacity lies."""

    lower: float
    upper: float


def two_user_capacity(link: Downlink) -> float:
    """Return the sum capacity of two users with the link's channel and delay.

    Args:
        link: A downlink with identical clean channels. Its `N` plays no part.

    Returns:
        C(2), in packets per slot. Greedy achieves it.

    >>> round(two_user_capacity(Downlink(p=0.8, r=0.2, N=2, delay=1)), 6)
    0.59
    """
    require_clean(link, "the two-user capacity", _EVALUATE)
    return float(_capacities(link, 2, "the two-user capacity"))


def genie_sum_capacity(link: Downlink) -> float:
    """Return the sum capacity if each feedback told the state of every channel.

    Args:
        link: A downlink with K = 1, one delay law and full queues.

    Returns:
        C(N), in packets per slot. No policy earns more in the long run.

    >>> round(genie_sum_capacity(Downlink(p=0.8, r=0.2, N=3, delay=1)), 6)
    0.635
    """
    if steady_link(link, "the genie's sum capacity").identical:
        return float(_capacities(link, link.N, "the sum capacity"))
    return genie_region(link).support(np.ones(link.N))


def capacity_bracket(link: Downlink) -> Bracket:
    """Return the paper's bounds on the sum capacity. They meet for one user and for two.

    Args:
        link: A downlink with identical clean channels.

    Returns:
        A pair: `lower` is the two-user capacity C(2), and `upper` the genie's, C(N).

    >>> [round(end, 6) for end in capacity_bracket(Downlink(p=0.8, r=0.2, N=3, delay=1))]
    [0.59, 0.635]
    """
    require_clean(link, "the capacity bracket", _EVALUATE)
    return Bracket(*_capacities(link, [min(link.N, 2), link.N], "the capacity bracket").tolist())


def _capacities(link: Downlink, users: ArrayLike, what: str) -> Floats:
    channel = shared_channel(link, what)
    return channel.success(genie_capacity(channel.p, channel.r, users, link.delay))


@dataclass(frozen=True, eq=False)
class OuterPolyhedron:
    """The rate vectors in which no n users together exceed `limits[n - 1]`."""

    limits: Floats

    def contains(self, rates: ArrayLike) -> bool:
        """Return whether it holds a rate vector. Of n users, only the n fastest need a test."""
        falling = np.sort(parse_rates(rates, len(self.limits)))[::-1]
        return bool((np.cumsum(falling) <= self.limits + ROUNDING).all())

    def polytope(self) -> Polytope:
        """Return its corners and facets, for up to three users."""
        require_listable(len(self.limits))
        subsets = np.array(list(product((0, 1), repeat=len(self.limits)))[1:])
        return Polytope.within(subsets, self.limits[subsets.sum(axis=1) - 1])


def outer_polyhedron(link: Downlink) -> OuterPolyhedron:
    """Return the paper's outer bound on the capacity region: no n users together exceed C(n).

    Args:
        link: A downlink with identical channels.

    Returns:
        An object with `limits`, which holds C(1) to C(N), `contains(rates)` for any N, and
        `polytope()` for up to three users.

    >>> outer_polyhedron(Downlink(p=0.8, r=0.2, N=3, delay=1)).contains([0.3, 0.3, 0])
    False
    """
    steady_link(link, "the outer polyhedron")
    return OuterPolyhedron(_capacities(link, np.arange(1, link.N + 1), "the outer polyhedron"))


@dataclass(frozen=True, eq=False)
class InnerHull:
    """Time sharing between one user `alone`, and any two that share `pair` equally.

    `pair` is None unless the channels are identical and clean.
    """

    alone: Floats
    pair: float | None

    def contains(self, rates: ArrayLike) -> bool:
        """Return whether it holds a rate vector."""
        point = parse_rates(rates, len(self.alone))
        if (point > self.alone + ROUNDING).any():
            return False
        if not self.pair:
            served = self.alone > 0
            return bool((point[served] / self.alone[served]).sum() <= 1 + ROUNDING)
        # Pairs carry everything, but for what the fastest user needs beyond all others together.
        unpaired = max(2 * point.max() - point.sum(), 0.0)
        return bool((point.sum() - unpaired) / self.pair + unpaired / self.alone[0] <= 1 + ROUNDING)

    def polytope(self) -> Polytope:
        """Return its corners and facets, for up to three users."""
        require_listable(len(self.alone))
        unit = np.eye(len(self.alone))
        pairs = [(a + b) * (self.pair or 0) / 2 for a, b in combinations(unit, 2)]
        return Polytope.below([*np.diag(self.alone), *pairs])


def inner_hull(link: Downlink) -> InnerHull:
    """Return the paper's inner bound on the capacity region: what time sharing achieves.

    Args:
        link: A downlink with K = 1, one delay law and full queues. Time is shared between single
            users, and between pairs of users too if the channels are identical and clean.

    Returns:
        An object with `contains(rates)` for any N, and `polytope()` for up to three users.

    >>> inner_hull(Downlink(p=0.8, r=0.2, N=3, delay=1)).contains([0.19, 0.19, 0.19])
    True
    """
    link = steady_link(link, "the inner hull")
    pairs = link.identical and not link.noisy
    return InnerHull(rates_alone(link), two_user_capacity(link) if pairs else None)


def genie_pentagon(link: Downlink) -> Floats:
    """Return the corners O, X1, Z1, Z2, X2 of the genie's region for two users and a fixed delay.

    At Z1 the first user is served unless the other's belief is higher.

    Args:
        link: A downlink of two users with identical channels and a fixed delay.

    Returns:
        An array with a row for each corner, and a column for each user's rate.

    >>> genie_pentagon(Downlink(p=0.8, r=0.2, N=2, delay=1))[2].round(6).tolist()
    [0.42, 0.17]
    """
    channel = shared_channel(link, "the pentagon")
    if link.N != 2 or link.delay.fixed is None:
        raise InputError(
            f"the pentagon needs N=2 and a fixed delay, not N={link.N} and delay "
            f"{link.delay.label}: genie_region has every case"
        )
    steady, kept = link.steady[0], float(channel.memory) ** (link.delay.fixed + 1)
    low, high = channel.success(sorted((steady * (1 - kept), steady * (1 - kept) + kept)))
    promising = steady if kept >= 0 else 1 - steady
    first = promising * high + (1 - promising) ** 2 * low
    second = (1 - promising) * promising * high
    alone = rates_alone(link)[0]
    return np.array([(0, 0), (alone, 0), (first, second), (second, first), (0, alone)])
