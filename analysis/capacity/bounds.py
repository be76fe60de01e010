"""The paper's capacity results: sum capacities, and bounds on the capacity region.

Capacity is long-run throughput from the steady state. With C(n) the genie's sum capacity for n
identical channels:

- two users reach C(2), and N users lie in the bracket [C(2), C(N)];
- no n users together exceed C(n): the outer polyhedron;
- one user alone gets p_s and two get C(2) / 2 each: time sharing gives the inner hull.
"""

from dataclasses import dataclass
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.errors import InputError
from ...kernels.model.downlink import Downlink
from ...kernels.model.parsing import show
from ...kernels.solvers.closed_form.formulas import genie_capacity
from .polytope import ROUNDING, Polytope, parse_rates

MAX_LISTED_USERS = 3


class Bracket(NamedTuple):
    lower: float
    upper: float


def steady_link(link: Downlink) -> Downlink:
    """Return the link from its steady state, if the long run forgets where it started."""
    if not isinstance(link, Downlink):
        raise InputError(f"link must be a Downlink, not {show(link)}")
    if link.start is None:
        return link
    if any(abs(p - r) == 1 for p, r in zip(link.p, link.r, strict=True)):
        raise InputError(
            "capacity is defined from the steady state, but a channel with |p - r| = 1 "
            f"never forgets start={show(list(link.start))}"
        )
    return Downlink(link.p, link.r, link.N, link.delay)


def _channel(link: Downlink, what: str) -> tuple[float, float]:
    if not steady_link(link).identical:
        raise InputError(
            f"{what} needs identical channels, not p={show(list(link.p))}, r={show(list(link.r))}"
        )
    return link.p[0], link.r[0]


def require_listable(N: int, what: str = "a polytope", fewest: int = 1) -> None:
    """Refuse to list the corners of a region with too many users."""
    if not fewest <= N <= MAX_LISTED_USERS:
        raise InputError(f"N must be from {fewest} to {MAX_LISTED_USERS} for {what}, not {N}")


def symmetries(link: Downlink) -> list[tuple[int, ...]]:
    """Return the orders of the users that only swap identical channels."""
    channels = list(zip(link.p, link.r, strict=True))
    return [o for o in permutations(range(link.N)) if [channels[i] for i in o] == channels]


def two_user_capacity(link: Downlink) -> float:
    """Return the sum capacity of two users with the link's channel and delay.

    >>> round(two_user_capacity(Downlink(p=0.8, r=0.2, N=2, delay=1)), 6)
    0.59
    """
    return float(genie_capacity(*_channel(link, "the two-user capacity"), 2, link.delay))


def genie_sum_capacity(link: Downlink) -> float:
    """Return the sum capacity if each feedback told of all channels."""
    if steady_link(link).identical:
        return float(genie_capacity(link.p[0], link.r[0], link.N, link.delay))
    from .genie import genie_region

    return genie_region(link).support(np.ones(link.N))


def capacity_bracket(link: Downlink) -> Bracket:
    """Return the paper's bounds on the sum capacity. They meet for one user and for two."""
    p, r = _channel(link, "the capacity bracket")
    lower = genie_capacity(p, r, min(link.N, 2), link.delay)
    return Bracket(float(lower), genie_sum_capacity(link))


@dataclass(frozen=True, eq=False)
class OuterPolyhedron:
    """The rate vectors in which no n users together exceed `limits[n - 1]`."""

    limits: Floats

    def contains(self, rates: object) -> bool:
        """Return whether it holds a rate vector. Of n users, only the n fastest need a test."""
        falling = np.sort(parse_rates(rates, len(self.limits)))[::-1]
        return bool((np.cumsum(falling) <= self.limits + ROUNDING).all())

    def polytope(self) -> Polytope:
        """Return its corners and facets, for up to three users."""
        require_listable(len(self.limits))
        subsets = np.array(list(product((0, 1), repeat=len(self.limits)))[1:])
        return Polytope.within(subsets, self.limits[subsets.sum(axis=1) - 1])


def outer_polyhedron(link: Downlink) -> OuterPolyhedron:
    """Return the paper's outer bound on the capacity region."""
    p, r = _channel(link, "the outer polyhedron")
    return OuterPolyhedron(genie_capacity(p, r, np.arange(1, link.N + 1), link.delay))


@dataclass(frozen=True, eq=False)
class InnerHull:
    """Time sharing between one user `alone`, and any two that share `pair` equally.

    `pair` is None unless the channels are identical.
    """

    alone: Floats
    pair: float | None

    def contains(self, rates: object) -> bool:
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
    """Return the paper's inner bound on the capacity region."""
    link = steady_link(link)
    return InnerHull(np.array(link.steady), two_user_capacity(link) if link.identical else None)


def genie_pentagon(link: Downlink) -> Floats:
    """Return the corners O, X1, Z1, Z2, X2 of the genie's region for two users and a fixed delay.

    At Z1 user 1 is served unless the other's belief is higher.
    """
    p, r = _channel(link, "the pentagon")
    if link.N != 2 or link.delay.fixed is None:
        raise InputError(
            f"the pentagon needs N=2 and a fixed delay, not N={link.N} and delay "
            f"{link.delay.label}: genie_region has every case"
        )
    steady, kept = link.steady[0], (p - r) ** (link.delay.fixed + 1)
    low, high = sorted((steady * (1 - kept), steady * (1 - kept) + kept))
    promising = steady if kept >= 0 else 1 - steady
    first = promising * high + (1 - promising) ** 2 * low
    second = (1 - promising) * promising * high
    return np.array([(0, 0), (steady, 0), (first, second), (second, first), (0, steady)])
