"""Which stored results answer a study, so that computing them again could give nothing better."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.arrays import Ints
from ...kernels.solvers.request import Method, Settings, Status
from ..store.folder import Snapshot
from ..store.merge import best_rows
from ..store.results import Results
from ..store.space import ABSENT, Mask, locate
from .request import Request


@dataclass(frozen=True)
class Reuse:
    """`missing` holds the cells to compute, of which `stale` are stored in some form."""

    missing: Ints
    stale: int
    tally: Counter[str]
    notes: tuple[str, ...] = ()


def tally(results: Results, settings: Settings) -> Counter[str]:
    """Count the rows that a user should hear about."""
    statuses = np.bincount(results.status, minlength=len(Status))
    counts = Counter({status.name.lower(): int(statuses[status]) for status in Status})
    counts["imprecise"] = int((results.half_width > settings.tolerance).sum())
    return counts


def find_reuse(request: Request, snapshot: Snapshot | None) -> Reuse:
    if snapshot is None:
        return Reuse(request.cells, 0, Counter())
    settings, results = request.study.settings, snapshot.results
    # From here on, a row's cell is its position in the request.
    position = locate(results.space.translate(results.cell, request.space), request.cells)
    results = replace(results, cell=position)
    asked = position != ABSENT
    stored, answered = np.zeros((2, len(request.cells)), dtype=bool)
    stored[position[asked]] = True
    stored[_under_former_sources(request, snapshot)] = True

    good = asked & _good_enough(results, settings)
    answered[position[good & ~_exact_untried(results, settings)]] = True
    doubtful = np.zeros_like(answered)
    doubtful[position[good]] = True
    doubtful &= ~answered
    answered |= doubtful
    answered[_now_exact(request, request.cells[doubtful])] = False

    # Most cells are exact, and there is nothing to tell about those.
    exact = np.zeros_like(answered)
    exact[position[good & (results.method == Method.EXACT)]] = True
    others = results.take(good & (answered & ~exact)[position])
    notes = []
    if settings.method not in ("auto", "exact") and exact.any():
        notes.append(
            f"{exact.sum():,} cells keep the exact results that the store has. To compare "
            f"method {settings.method} with them, use another store."
        )
    return Reuse(
        request.cells[~answered],
        int((stored & ~answered).sum()),
        tally(others.take(best_rows(others)), settings),
        tuple(notes),
    )


def _good_enough(results: Results, settings: Settings) -> Mask:
    by_recipe, half_width = results.by_recipe, results.half_width
    simulated = results.method == Method.SIMULATED
    enough_states = by_recipe(lambda recipe: recipe.max_states >= settings.max_states)
    enough_slots = by_recipe(lambda recipe: recipe.max_slots >= settings.max_slots)

    precise = by_recipe(lambda recipe: recipe.tolerance <= settings.tolerance) & (
        half_width <= settings.tolerance
    )
    ran_out = half_width > by_recipe(lambda recipe: recipe.tolerance, float)
    approximate = precise | (ran_out & np.where(simulated, enough_slots, enough_states))
    done = (results.method == Method.EXACT) | (approximate & (settings.method != "exact"))
    if settings.per_user:
        # Only a simulation gives them, so they can be had beside an exact result on request.
        done &= (results.user_at != ABSENT) | ~(simulated | (settings.method == "simulated"))

    same_method = by_recipe(lambda recipe: recipe.method == settings.method)
    good: Mask = ~by_recipe(lambda recipe: recipe.stale) & (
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


def _under_former_sources(request: Request, snapshot: Snapshot) -> Ints:
    """Return the positions of the cells that an earlier source of a custom policy has filled."""
    renamed = {
        former: policy.key
        for label, policy in request.study.policies.items()
        for former in snapshot.manifest.policies.get(label, [])
        if former != policy.key
    }
    if not renamed:
        return np.empty(0, dtype=np.int64)
    space = snapshot.results.space
    groups = tuple(group._replace(policy=renamed.get(group.policy, "")) for group in space.groups)
    cells = replace(space, groups=groups).translate(snapshot.results.cell, request.space)
    position = locate(cells, request.cells)
    return np.compress(position != ABSENT, position)
