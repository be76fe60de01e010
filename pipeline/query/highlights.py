"""What a run found, in a line for each policy that was put to the test.

Nothing here loads xarray, which would double the time of a rerun.
"""

import math
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.cells import Cells, setting_axes
from ...analysis.results.findings import WorstLoss, trusted, worse, worst_in
from ...analysis.results.losses import METRICS, POLICY_METRICS, REFERENCE_TITLES
from ...analysis.results.troubles import trouble_sentences, troubles_in
from ..execution.mapping import Mapper
from ..study import Study
from .parts import StoreParts

Pair = tuple[str, str]  # a policy and a metric


class Highlight(NamedTuple):
    policy: str
    metric: str
    sentence: str


def worst_losses(study: Study, store: Path, *, progress: bool = False) -> list[Highlight]:
    """Return each policy's largest loss to the best reference that the study has."""
    pairs = []
    for label, policy in sorted(study.policies.items(), key=lambda item: item[1].optimises):
        others = study.policies.keys() - {label}
        metric = next((k for k, x in POLICY_METRICS.items() if x.reference in others), None)
        if metric and not policy.closed_form:
            pairs.append((label, metric))
    if not pairs:
        return []
    # Every policy is read, since one that an earlier study stored may sharpen the optimum.
    parts = StoreParts(store, Mapper(progress=progress))
    wanted = {axis: _asked(study, axis, parts.axes[axis]) for axis in setting_axes(parts.axes)}
    if not all(map(len, wanted.values())):
        return []
    worst: dict[Pair, WorstLoss | None] = dict.fromkeys(pairs)
    most = dict.fromkeys(pairs, 0.0)
    for found in parts.narrowed(wanted).map(partial(_in_part, pairs, wanted), "Comparing"):
        for pair, (loss, upper) in zip(pairs, found, strict=True):
            worst[pair], most[pair] = worse(worst[pair], loss), max(most[pair], upper)
    return [Highlight(*pair, _sentence(x, most[pair])) for pair, x in worst.items() if x]


def starved_cells(study: Study, store: Path) -> list[str]:
    """Return a sentence for each policy that starves someone, or lets queues grow."""
    queues = any(x.arrival != (math.inf,) for x in study.blocks)
    mixed = any(x.stated for mix in study.meanings["mix"].values() for x in mix.classes)
    if not (
        queues
        or mixed
        or study.offsets_p
        or study.offsets_r
        or not all(x.shared for x in study.delays.values())
    ):
        return []
    parts = StoreParts(store)
    wanted = {axis: _asked(study, axis, parts.axes[axis]) for axis in setting_axes(parts.axes)}
    if not all(map(len, wanted.values())):
        return []
    found = parts.narrowed(wanted).map(partial(troubles_in, wanted=wanted), "Comparing")
    return trouble_sentences(x for some in found for x in some if x.policy in study.policies)


def _asked(study: Study, axis: str, stored: NDArray[Any]) -> NDArray[Any]:
    asked = np.concatenate([block.values(axis) for block in study.blocks])
    return stored[np.isin(stored, asked)]


def _in_part(
    pairs: list[Pair], wanted: dict[str, NDArray[Any]], cells: Cells
) -> list[tuple[WorstLoss | None, float]]:
    """Return each pair's worst loss, and the most that any of its losses may be."""
    among, found = cells.having(wanted), []
    for policy, metric in pairs:
        loss = cells.comparison.loss(policy, METRICS[metric].reference)
        most = np.fmax.reduce(loss.upper[among & trusted(loss)], initial=0.0)
        found.append((worst_in(cells, policy, metric, loss, among), float(most)))
    return found


def _sentence(worst: WorstLoss, most: float) -> str:
    title = REFERENCE_TITLES[METRICS[worst.metric].reference]
    if worst.lower <= 0:
        doubt = f", as far as the intervals tell: they allow {most:.3g}%" if most > 0 else ""
        return f"{worst.policy} loses nothing to {title}{doubt}"
    place = " ".join(
        f"{axis}={value if isinstance(value, str) else format(value, '.15g')}"
        for axis, value in worst.where.items()
    )
    exact = worst.lower == worst.upper
    interval = "" if exact else f" (between {worst.lower:.3g}% and {worst.upper:.3g}%)"
    return (
        f"{worst.policy} loses most to {title}, {worst.loss:.3g}%{interval}, "
        f"at {place}{worst.basis}"
    )
