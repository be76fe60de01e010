"""The true capacity region, between an inner and an outer polytope.

The best weighted throughput is the region's support function. Each solve proves an upper bound on
it, which is a facet of the outer polytope, and the rates of one policy, a corner of the inner one.
"""

import math
import warnings
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.errors import InputError, ToleranceWarning, TooLargeError
from ...kernels.model.downlink import Downlink
from ...kernels.model.problem import as_problem
from ...kernels.notices import working
from ...kernels.solvers.request import DEFAULT_MAX_STATES, Settings
from ...kernels.solvers.two_state.long_delays.interleaving import (
    choice_of,
    interleaved_cell,
    usual_delay,
)
from .bounds import genie_sum_capacity, inner_hull, outer_polyhedron
from .genie import genie_region
from .links import (
    MAX_LISTED_USERS,
    link_of,
    require_clean,
    require_listable,
    steady_link,
    symmetries,
)
from .polytope import Polytope, Sandwich, gaps, refine

if TYPE_CHECKING:
    from ...kernels.solvers.two_state.bounded.support import SupportSolver

_DEFAULT_TOLERANCE = {1: 1e-4, 2: 1e-4, 3: 2e-3}
_MIN_TOLERANCE = 1e-9  # the hulls' own rounding is about 1e-11
_MAX_SOLVES = 400
_SHORT_DELAY = 4  # beyond it, interleaved slots add to the inner polytope
_ROUGH, _SMALL_SHARE = 1e-3, 16  # the tolerance and the share of max_states for their solves
_KEPT_DELAYS = {2: (0, 1, 2, 5), 3: (0, 1)}  # in interleaved slots, by N
_CUTS = 4  # by the Lagrangian bound
_SOLVER_SHARE = 0.5  # of the tolerance; the rest is for the directions between those solved


class Verdict(StrEnum):
    """What is proven about a rate vector. Each member equals its text.

    Attributes:
        ACHIEVABLE: Some policy gives every user at least its rate.
        NOT_ACHIEVABLE: No policy does.
        UNDECIDED: The vector lies between the inner and the outer bound.

    >>> classify_rates(Downlink(p=0.8, r=0.2, N=2), [0.5, 0.5]) == Verdict.NOT_ACHIEVABLE
    True
    """

    ACHIEVABLE = "achievable"
    NOT_ACHIEVABLE = "not achievable"
    UNDECIDED = "undecided"


def classify_rates(link: Downlink, rates: ArrayLike) -> Verdict:
    """Class a rate vector by the inner hull and the genie's region, for any number of users.

    Args:
        link: A downlink with K = 1, one delay law and full queues.
        rates: A long-run rate for each user, in packets per slot.

    Returns:
        Achievable inside the inner hull, not achievable outside the genie's region, and undecided
        between them. `capacity_region` decides more, for up to three users.

    >>> print(classify_rates(Downlink(p=0.8, r=0.2, N=50, delay=1), [0.01] * 50))
    achievable
    """
    if inner_hull(steady_link(link, "classify_rates")).contains(rates):
        return Verdict.ACHIEVABLE
    try:
        return Verdict.UNDECIDED if genie_region(link).contains(rates) else Verdict.NOT_ACHIEVABLE
    except TooLargeError:
        return Verdict.UNDECIDED


@dataclass(frozen=True, eq=False)
class CapacityRegion:
    """All of `inner` is achievable, and nothing outside `outer` is.

    Every point of `outer` is within `gap` of a point of `inner`, summed over the users.
    """

    link: Downlink
    inner: Polytope
    outer: Polytope
    gap: float
    solves: int

    def classify(self, rates: ArrayLike) -> Verdict:
        """Class a rate vector. Only one between the two polytopes is undecided."""
        return verdict_between(self.inner, self.outer, rates)


def verdict_between(inner: Polytope, outer: Polytope, rates: ArrayLike) -> Verdict:
    if inner.contains(rates):
        return Verdict.ACHIEVABLE
    return Verdict.UNDECIDED if outer.contains(rates) else Verdict.NOT_ACHIEVABLE


def capacity_region(
    link: Downlink, *, tolerance: float | None = None, max_states: int = DEFAULT_MAX_STATES
) -> CapacityRegion:
    """Return the capacity region of up to three users, refined until `gap <= tolerance`.

    If the budget runs out first, the polytopes are still proven, and a `ToleranceWarning` gives
    their gap.

    Args:
        link: A downlink of up to three users with clean channels.
        tolerance: The gap to reach: by default 1e-4 for two users and 2e-3 for three.
        max_states: The most states that each solve may use.

    Returns:
        An object with the polytopes `inner`, all of which is achievable, and `outer`, outside which
        nothing is; their `gap`; and `classify(rates)`.

    >>> region = capacity_region(Downlink(p=0.8, r=0.2, N=2, delay=1), tolerance=1e-2)
    >>> print(region.classify([0.29, 0.29]))
    achievable
    """
    link = steady_link(link, "the refined region")
    require_clean(link, "the refined region", "use class_region, or inner_hull and genie_region")
    require_listable(link.N)
    asked = _DEFAULT_TOLERANCE[link.N] if tolerance is None else tolerance
    settings = Settings(tolerance=asked, max_states=max_states)
    if settings.tolerance < _MIN_TOLERANCE:
        raise InputError(f"tolerance must be at least {_MIN_TOLERANCE:g}, not {asked}")

    inner, outer, solves = inner_hull(link).polytope(), genie_region(link).polytope(), 0
    late, budget = usual_delay(link.delay), settings.max_states
    small = replace(settings, tolerance=max(asked, _ROUGH), max_states=1 + budget // _SMALL_SHARE)
    if late > _SHORT_DELAY:
        for sparse in _interleaved_links(link):
            with working(f"refining the region of interleaved slots (delay {sparse.delay.label})"):
                found = _refine(sparse, inner, genie_region(sparse).polytope(), small)
            inner = Polytope.below(np.vstack([inner.vertices, found.inner.vertices]))
            solves += found.solves
        outer = _with_upper_bounds(link, inner, outer, small)
    # A model has about four times the states for each slot of delay that it follows.
    hopeless = late > max(math.log(budget, 4) - 2 * link.N - 1, _SHORT_DELAY)
    with working("refining the region"):
        found = _refine(link, inner, outer, small if hopeless else settings)
    if found.gap > settings.tolerance:
        spent = f"{_MAX_SOLVES} solves" if found.solves == _MAX_SOLVES else "max_states"
        warnings.warn(
            f"the polytopes are {found.gap:.2g} apart: tolerance {settings.tolerance:g} "
            f"could not be met within {spent}",
            ToleranceWarning,
            stacklevel=2,
        )
    return CapacityRegion(link, *found._replace(solves=found.solves + solves))


def _interleaved_links(link: Downlink) -> list[Downlink]:
    """Return the cells of every s-th slot, whose regions lie inside the link's."""
    found = {}
    for left in _KEPT_DELAYS.get(link.N, ()):
        choice = choice_of(usual_delay(link.delay), left, fixed=left > 2)
        cell, stride = interleaved_cell(as_problem(link), choice), choice.stride
        if stride > 1 and (cell.channels.memory < 1).all():
            found[stride] = link_of(cell.channels.at(0), link.N, cell.delay)
    return list(found.values())


def _refine(link: Downlink, inner: Polytope, outer: Polytope, settings: Settings) -> Sandwich:
    @cache
    def solver() -> "SupportSolver":
        from ...kernels.solvers.two_state.bounded.support import SupportSolver

        return SupportSolver(link, _SOLVER_SHARE * settings.tolerance, settings.max_states)

    def solve(weights: Floats) -> tuple[float, Floats]:
        return solver().solve(weights)

    orders = symmetries(link)
    return refine(inner, outer, solve, orders, tolerance=settings.tolerance, max_solves=_MAX_SOLVES)


def _with_upper_bounds(
    link: Downlink, inner: Polytope, outer: Polytope, settings: Settings
) -> Polytope:
    """Cut `outer` by the Lagrangian bound, in the directions where it is furthest from `inner`."""
    from ...kernels.arms.bounds import lagrangian_bound

    problem, orders = as_problem(link), np.array(symmetries(link))
    directions, excess = gaps(inner, outer)
    for weights in directions[np.argsort(-excess)[: _CUTS * len(orders) : len(orders)]]:
        bound = lagrangian_bound(problem, math.inf, weights, tolerance=settings.tolerance)
        if bound < outer.support(weights):
            outer = outer.cut(weights[orders], np.full(len(orders), bound))
    return outer


class Layer(NamedTuple):
    """One of the nested polytopes in a picture of a region."""

    label: str
    polytope: Polytope


def layers(link: Downlink, found: CapacityRegion | None = None) -> dict[str, Layer]:
    """Return all bounds on a region of up to three users, from the outside in."""
    nested, link = {}, steady_link(link, "a drawing of the closed forms")
    if link.identical:
        nested["paper_outer"] = Layer("outer polyhedron", outer_polyhedron(link).polytope())
    nested["genie"] = Layer("genie's region", genie_region(link).polytope())
    if found is not None:
        nested["outer"] = Layer("capacity region, outer", found.outer)
        nested["inner"] = Layer("capacity region", found.inner)
    nested["paper_inner"] = Layer("inner hull", inner_hull(link).polytope())
    return nested


def describe_bounds(link: Downlink, found: CapacityRegion | None) -> dict[str, Any]:
    """Return what is known of a region as plain data."""
    hull, genie = inner_hull(link), genie_sum_capacity(link)
    simple = hull.pair if hull.pair is not None and link.N > 1 else float(hull.alone.max())
    record: dict[str, Any] = {"N": link.N, "delay": link.delay.label}
    if found is None:
        record |= {"sum_capacity_lower": simple, "sum_capacity_upper": genie}
    else:
        lower, upper = (float(x.support([1] * link.N)) for x in (found.inner, found.outer))
        record |= {"sum_capacity_lower": lower, "sum_capacity_upper": upper}
        record |= {"genie_sum_capacity": genie, "gap": found.gap, "solves": found.solves}
    if link.N > MAX_LISTED_USERS:
        return record
    return record | {name: asdict(layer.polytope) for name, layer in layers(link, found).items()}
