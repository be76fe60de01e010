"""What a run found, in a line for each policy that was put to the test.

This works on the store's own arrays, because importing xarray would double the time of a rerun.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...analysis.results.percent import pct_lost, surely_worst
from ...analysis.results.schema import REQUIRED_AXES as AXES
from ..store.folder import Folder
from ..store.labelled import Labelled
from ..store.space import ABSENT, locate
from ..study import Study

_REFERENCES = {"optimal": ("pct_subopt", "the optimum"), "genie": ("pct_genie", "the genie")}
_SETTING_AXES = tuple(axis for axis in AXES if axis != "policy")


class WorstLoss(NamedTuple):
    policy: str
    metric: str
    sentence: str


def worst_losses(study: Study, store: Path) -> list[WorstLoss]:
    """Return each policy's largest loss to the best reference that the study has."""
    pairs = []
    for label, policy in study.policies.items():
        reference = next((x for x in _REFERENCES if x in study.policies and x != label), None)
        if reference and not policy.closed_form:
            pairs.append((label, reference))
    if not pairs:
        return []
    where: dict[str, Any] = {
        axis: list({value for block in study.blocks for value in getattr(block, axis)})
        for axis in AXES
    }
    where["policy"] = list({label for pair in pairs for label in pair})
    cells = Labelled(Folder(store).snapshot(), where)
    return [
        WorstLoss(label, _REFERENCES[reference][0], f"{label} {sentence}")
        for label, reference in sorted(pairs, key=lambda pair: pair[0] == "optimal")
        if (sentence := _sentence(cells, label, reference))
    ]


def _of_policy(cells: Labelled, label: str) -> tuple[Any, Any]:
    """Return a policy's settings, as sorted numbers, and its cells in the same order."""
    own = np.flatnonzero((cells.axes["policy"] == label)[cells.index["policy"]])
    _, setting, _ = cells.results.space.split(cells.results.cell[cells.rows[own]])
    for axis in _SETTING_AXES[2:]:
        setting = setting * len(cells.axes[axis]) + cells.index[axis][own]
    order = np.argsort(setting, kind="stable")
    return setting[order], own[order]


def _sentence(cells: Labelled, label: str, reference: str) -> str | None:
    (settings, own), (known, best) = _of_policy(cells, label), _of_policy(cells, reference)
    at = locate(settings, known)
    own, best, results = own[at != ABSENT], best[at[at != ABSENT]], cells.results
    losses = [
        pct_lost(getattr(results, theirs)[cells.rows[best]], getattr(results, end)[cells.rows[own]])
        for theirs, end in (("throughput", "throughput"), ("lower", "upper"), ("upper", "lower"))
    ]
    if (worst := surely_worst(*losses[:2])) is None:
        return None
    (loss, lower, upper), title = (x[worst] for x in losses), _REFERENCES[reference][1]
    if lower <= 0:
        doubt = ", as far as the intervals tell" if (losses[2] > 0).any() else ""
        return f"loses nothing to {title}{doubt}"
    values = {axis: cells.axes[axis][cells.index[axis][own[worst]]] for axis in _SETTING_AXES}
    place = " ".join(
        f"{axis}={value if isinstance(value, str) else format(value, '.15g')}"
        for axis, value in values.items()
    )
    interval = "" if lower == upper else f" (between {lower:.3g}% and {upper:.3g}%)"
    return f"loses most to {title}, {loss:.3g}%{interval}, at {place}"
