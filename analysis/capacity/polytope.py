"""Polytopes of rate vectors, and how to close in on a region from its support function.

A scheduler can always give a user less, so with any point a region holds all the non-negative
points below it. For such a polytope, the facets a.x <= 1 are the corners of the polytope whose
facets are its corners. One convex hull therefore converts either way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from ...kernels.arrays import Floats
from ...kernels.errors import InputError
from ...kernels.model.parsing import as_list, parse_number, show

ROUNDING = 1e-12
_SAME_FACET = 11  # decimals


def parse_rates(rates: object, N: int) -> Floats:
    """Read one non-negative rate for each user."""
    entries = as_list(rates)
    if entries is None or len(entries) != N:
        raise InputError(f"rates must have one entry for each of N={N} users, not {show(rates)}")
    parsed = np.array([parse_number(x, f"rates[{user}]") for user, x in enumerate(entries)])
    if parsed.min() < 0:
        raise InputError(f"rates must be non-negative, not {show(rates)}")
    return parsed


def _distinct(rows: Floats) -> Floats:
    return rows[np.unique(rows.round(_SAME_FACET) + 0.0, axis=0, return_index=True)[1]]


def _hull_below(points: Floats) -> tuple[Floats, Floats]:
    """Return the vertices, and the facets a.x <= 1, of all that lies below some points.

    An axis on which all points are 0 is left out of the facets.
    """
    extent = points.max(axis=0)
    live = extent > 0
    size = int(live.sum())
    if size <= 1:
        facet = np.divide(1, extent, out=np.zeros_like(extent), where=live)
        return np.unique([0 * extent, extent], axis=0), facet[None][:size]
    masks = np.array(list(product((0.0, 1.0), repeat=size)))
    cloud = _distinct((masks[:, None] * (points[:, live] / extent[live])).reshape(-1, size))
    hull = ConvexHull(cloud, qhull_options="Q12")
    # On the unit scale a facet passes through the origin, or stays 1 / sqrt(size) away from it.
    slanted = hull.equations[hull.equations[:, -1] < -0.1]
    normals = _distinct(slanted[:, :-1] / -slanted[:, -1:])
    vertices, facets = (np.zeros((len(rows), len(extent))) for rows in (hull.vertices, normals))
    vertices[:, live] = cloud[hull.vertices] * extent[live]
    facets[:, live] = np.where(normals > 1e-14, normals, 0.0) / extent[live]
    return vertices, facets


@dataclass(frozen=True, eq=False)
class Polytope:
    """The rate vectors x >= 0 with `weights @ x <= limits`; the largest weight of a row is 1.

    `vertices` go counter-clockwise from the origin for two users.
    """

    vertices: Floats
    weights: Floats
    limits: Floats

    @classmethod
    def below(cls, points: ArrayLike) -> Self:
        """Return all that time sharing between some rate vectors, and idling, can reach."""
        vertices, facets = _hull_below(np.asarray(points, dtype=np.float64))
        users = vertices.shape[1]
        if users == 2:
            vertices = vertices[np.lexsort((-vertices[:, 0], _bearing(vertices)))]
        idle = np.eye(users)[vertices.max(axis=0) == 0]
        weights = np.vstack([facets / facets.max(axis=1, keepdims=True), idle])
        return cls(vertices, weights, (weights @ vertices.T).max(axis=1))

    @classmethod
    def within(cls, weights: ArrayLike, limits: ArrayLike) -> Self:
        """Return the rate vectors with `weights @ x <= limits`, for non-negative weights."""
        rows, most = np.asarray(weights, dtype=np.float64), np.asarray(limits, dtype=np.float64)
        live = ~rows[most <= 0].any(axis=0)
        origin = np.zeros((1, rows.shape[1]))
        dual = live * rows[most > 0] / most[most > 0, None]
        return cls.below(np.vstack([origin, _hull_below(np.vstack([origin, dual]))[1]]))

    def cut(self, weights: ArrayLike, limits: ArrayLike) -> Self:
        """Return the part of the polytope with `weights @ x <= limits`."""
        return self.within(np.vstack([self.weights, weights]), np.append(self.limits, limits))

    def support(self, weights: ArrayLike) -> Floats:
        """Return the largest weighted sum of rates, for one weight vector or for rows of them."""
        best: Floats = (np.asarray(weights, dtype=np.float64) @ self.vertices.T).max(axis=-1)
        return best

    def contains(self, rates: ArrayLike) -> bool:
        """Return whether the polytope holds a rate vector."""
        point = parse_rates(rates, self.vertices.shape[1])
        return bool((self.weights @ point <= self.limits + ROUNDING).all())

    def faces(self) -> list[Floats]:
        """For three users, return each face off the coordinate planes as corners in order."""
        faces = []
        for normal, limit in zip(self.weights, self.limits, strict=True):
            corners = self.vertices[self.vertices @ normal >= limit - 1e-10]
            if len(corners) >= 3:
                x, y = np.delete(corners - corners.mean(axis=0), normal.argmax(), axis=1).T
                faces.append(corners[np.argsort(np.arctan2(y, x))])
        return faces


def _bearing(vertices: Floats) -> Floats:
    return np.where(vertices.any(axis=1), np.arctan2(vertices[:, 1], vertices[:, 0]), -1.0)


def gaps(inner: Polytope, outer: Polytope) -> tuple[Floats, Floats]:
    """Return weight vectors, and by how much the outer support exceeds the inner at each.

    The largest excess is the distance between the polytopes, summed over users. A point is within
    t of `inner` when it lies in `inner` plus t times the unit simplex, and the facets of that sum
    have the same directions for every t.
    """
    users = inner.vertices.shape[1]
    widened = (inner.vertices[:, None] + np.eye(users)).reshape(-1, users)
    facets = _hull_below(widened)[1]
    weights = facets / facets.max(axis=1, keepdims=True)
    return weights, outer.support(weights) - inner.support(weights)


class Sandwich(NamedTuple):
    """A region between two polytopes that are `gap` apart, after so many `solves`."""

    inner: Polytope
    outer: Polytope
    gap: float
    solves: int


def refine(
    inner: Polytope,
    outer: Polytope,
    solve: Callable[[Floats], tuple[float, Floats]],
    symmetries: Sequence[Sequence[int]],
    *,
    tolerance: float,
    max_solves: int,
    batch: int = 1,
) -> Sandwich:
    """Close in on a region, always in the direction where its two bounds are furthest apart.

    `solve(weights)` gives an upper bound on the weighted sum, and a point of the region. The region
    is unchanged by each of the `symmetries`, orders of the users, so one solve serves them all.
    """
    orders = np.array(symmetries)
    solves, reachable = 0, tolerance
    while True:
        directions, excess = gaps(inner, outer)
        gap = max(float(excess.max()), 0.0)
        if gap <= reachable or solves >= max_solves:
            return Sandwich(inner, outer, gap, solves)
        widest = [i for i in np.argsort(-excess, kind="stable") if excess[i] > reachable]
        unlike = dict.fromkeys(
            max(map(tuple, directions[i][orders].round(13).tolist())) for i in widest
        )
        points, rows, limits = [inner.vertices], [], []
        for direction in list(unlike)[: min(batch, max_solves - solves)]:
            weights = np.array(direction)
            upper, rates = solve(weights)
            points.append(rates[orders])
            rows.append(weights[orders])
            limits.append(np.full(len(orders), upper))
            solves += 1
            # Where a solver falls short of the tolerance, ever more directions gain little.
            reached = max(float(weights @ rates), float(inner.support(weights)))
            left = min(upper, float(outer.support(weights))) - reached
            if left > 0.9 * tolerance:
                reachable = max(reachable, 1.25 * left)
        inner = Polytope.below(np.vstack(points))
        outer = outer.cut(np.vstack(rows), np.concatenate(limits))
