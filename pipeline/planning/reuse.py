"""Which stored results answer a study, so that computing them again could give nothing better."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis.results.schema import CHANNEL_AXES
from ...kernels.arrays import Ints, Mask
from ...kernels.solvers.request import Method, Settings, Status
from ..store.reading.snapshot import Snapshot
from ..store.rows.merge import best_rows
from ..store.rows.region import Region
from ..store.rows.results import Results
from ..store.rows.space import ABSENT, locate
from .request import Request


@dataclass(frozen=True)
class Reuse:
    """`missing` marks the request's cells to compute, of which `stale` are stored in some form.

    `exact` counts the cells that an exact result answers, and `causes` the undefined ones.
    """

    missing: Mask
    stale: int = 0
    exact: int = 0
    tally: Counter[str] = field(default_factory=Counter)
    causes: Counter[str] = field(default_factory=Counter)


def tally(results: Results, settings: Settings) -> Counter[str]:
    """Count the rows that a user should hear about."""
    statuses = np.bincount(results.status, minlength=len(Status))
    counts = Counter({status.name.lower(): int(statuses[status]) for status in Status})
    counts["imprecise"] = int(results.misses(settings).sum())
    counts["unsettled"] = int((~results.column("settled")).sum())
    return counts


def find_reuse(request: Request, snapshot: Snapshot | None) -> Reuse:
    """Hold a request against the segments that may have its cells, and read no others."""
    if snapshot is None:
        return Reuse(np.ones(len(request.cells), dtype=bool))
    settings, space = request.study.settings, request.space
    values = {axis: np.unique(space.points[axis]) for axis in CHANNEL_AXES}
    region = Region(
        values | {"horizon": space.horizons}, frozenset(space.groups), request.range, space.points
    )
    stored, answered = np.zeros((2, len(request.cells)), dtype=bool)
    stored[_under_former_sources(request, snapshot, region)] = True
    results = snapshot.read(region)
    position = locate(results.space.translate(results.cell, space), request.cells)
    fresh = ~results.stale
    asked = position != ABSENT
    stored[position[asked]] = True

    good = asked & fresh & _good_enough(results, settings)
    answered[position[good & ~_exact_untried(results, settings)]] = True
    approximate = np.zeros_like(answered)
    approximate[position[good]] = True
    approximate &= ~answered
    answered |= approximate
    answered[_now_exact(request, request.cells[approximate])] = False

    # Most cells are exact, and there is nothing to tell about those.
    exact = np.zeros_like(answered)
    exact[position[good & (results.method == Method.EXACT)]] = True
    others = results.take(good & (answered & ~exact)[position])
    others = others.take(best_rows(others))
    undefined = others.space.translate(others.cell[others.status == Status.UNDEFINED], space)
    return Reuse(
        ~answered,
        int((stored & ~answered).sum()),
        int(exact.sum()),
        tally(others, settings),
        sum((piece.undefined_causes() for piece in request.pieces(np.sort(undefined))), Counter()),
    )


def _good_enough(results: Results, settings: Settings) -> Mask:
    by_recipe = results.by_recipe
    simulated = results.method == Method.SIMULATED
    enough_states = by_recipe(lambda recipe: recipe.max_states >= settings.max_states)
    enough_slots = by_recipe(lambda recipe: recipe.max_slots >= settings.max_slots)

    settled = results.column("settled")
    precise = settled & ~results.misses(settings)
    for name, width in results.widths().items():
        precise &= np.isnan(width) | (results.asked(name) <= getattr(settings, name))
    ran_out = results.imprecise | ~settled
    approximate = precise | (ran_out & np.where(simulated, enough_slots, enough_states))
    done = (results.method == Method.EXACT) | (approximate & (settings.method != "exact"))
    if settings.per_user:
        # Only a simulation gives them, so they can be had beside an exact result on request.
        done &= (results.user_at != ABSENT) | ~(simulated | (settings.method == "simulated"))

    same_method = by_recipe(lambda recipe: recipe.method == settings.method)
    good: Mask = (
        ((results.status == Status.DONE) & done)
        | (results.status == Status.UNDEFINED)
        | ((results.status == Status.TOO_LARGE) & same_method & enough_states & enough_slots)
    )
    return good


def _exact_untried(results: Results, settings: Settings) -> Mask:
    """Mark approximations whose run did not try the exact solver with today's budget."""
    tried = results.by_recipe(
        lambda recipe: recipe.method == "auto" and recipe.max_states >= settings.max_states
    )
    approximate = (results.status == Status.DONE) & (results.method != Method.EXACT)
    untried: Mask = approximate & ~tried & (settings.method == "auto")
    return untried


def _now_exact(request: Request, cells: Ints) -> Ints:
    """Return the positions in the request of those cells that the exact solver will take."""
    found = [np.empty(0, dtype=np.int64)]
    for piece in request.pieces(cells):
        exact = np.flatnonzero(piece.forecast(request.study.settings).method == Method.EXACT)
        found.append(piece.space.translate(exact, request.space))
    return locate(np.concatenate(found), request.cells)


def _under_former_sources(request: Request, snapshot: Snapshot, region: Region) -> Ints:
    """Return the positions of the cells that an earlier source of a custom policy has filled."""
    found = [np.empty(0, dtype=np.int64)]
    for label, policy in request.study.policies.items():
        if former := set(snapshot.manifest.policies.get(label, [])) - {policy.key}:
            own = [group for group in request.space.groups if group.policy == policy.key]
            earlier = frozenset(group._replace(policy=key) for group in own for key in former)
            results = snapshot.read(replace(region, groups=earlier))
            groups = tuple(group._replace(policy=policy.key) for group in results.space.groups)
            cells = replace(results.space, groups=groups).translate(results.cell, request.space)
            position = locate(cells, request.cells)
            found.append(position[position != ABSENT])
    return np.concatenate(found)
