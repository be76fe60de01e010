"""The merge rule: which of a cell's results counts. The order of writing never matters."""

import numpy as np

from ....kernels.arrays import Ints
from ....kernels.solvers.request import Method
from .results import Results
from .space import ABSENT, firsts

_OF_QUEUES = ("missed_tolerance", "latency_tolerance")


def best_rows(results: Results) -> Ints:
    """Return the row that counts for each cell, in the order of the cells."""
    if (results.cell[1:] > results.cell[:-1]).all():
        return np.arange(len(results))
    order = np.argsort(results.cell, kind="stable")
    first = firsts(results.cell[order])
    if first.all():
        return order
    contested = ~first
    contested[:-1] |= ~first[1:]
    rows = order[contested]
    order[contested] = rows[_ranking(results.take(rows))]
    return order[first]


def _ranking(rivals: Results) -> Ints:
    """Sort rows by cell, and the best first within a cell."""
    newest: dict[str, int] = {}
    for recipe in rivals.recipes:
        newest[recipe.kernel] = max(recipe.version, newest.get(recipe.kernel, 0))
    half_width, widths = rivals.half_width, rivals.widths()
    idle = np.isnan(widths["tolerance"])
    criteria = [
        rivals.cell,
        rivals.stale,
        rivals.status,  # done, undefined, too large, failed
        rivals.method != Method.EXACT,
        rivals.by_recipe(lambda recipe: newest[recipe.kernel] - recipe.version, int),
        # A tolerance that was not met counts for what was reached.
        *(np.maximum(rivals.asked(name), widths[name]) for name in _OF_QUEUES if name in widths),
        np.fmax(rivals.asked("tolerance"), np.where(idle, half_width, widths["tolerance"])),
        ~rivals.column("settled"),
        half_width,
        rivals.throughput,
        rivals.lower,
        rivals.user_at == ABSENT,
        rivals.recipe,
    ]
    return np.lexsort(criteria[::-1])


def without_repeats(results: Results) -> Results:
    """Keep one row for each cell and recipe.

    A row that loses the merge stays: it tells later runs that its settings have been tried.
    """
    trial = 2 * results.recipe + (results.user_at != ABSENT)
    order = np.lexsort((results.lower, results.throughput, results.half_width, trial, results.cell))
    return results.take(order[firsts(results.cell[order]) | firsts(trial[order])])
