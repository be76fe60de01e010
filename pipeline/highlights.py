"""What a run found, in a line for each policy that was put to the test."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .errors import StoreWarning
from .study import AXES, Study

_REFERENCES = {"optimal": ("pct_subopt", "the optimum"), "genie": ("pct_genie", "the genie")}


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
    from ..analysis import metrics
    from .store.readers import open_table

    where: dict[str, Any] = {
        axis: list({value for block in study.blocks for value in getattr(block, axis)})
        for axis in AXES
    }
    where["policy"] = list({label for pair in pairs for label in pair})
    with warnings.catch_warnings(action="ignore", category=StoreWarning):  # the run has told
        table = open_table(store, where)
    losses = []
    for label, reference in sorted(pairs, key=lambda pair: pair[0] == "optimal"):
        metric, title = _REFERENCES[reference]
        loss = getattr(metrics, metric)(table, label)
        if not np.isnan(loss.values).all():
            worst = loss.isel(cell=np.nanargmax(loss.values))
            losses.append(WorstLoss(label, metric, f"{label} {_sentence(worst, title)}"))
    return losses


def _sentence(worst: Any, title: str) -> str:
    loss, lower, upper = (float(x) for x in (worst, worst["lower"], worst["upper"]))
    if lower == upper == 0:
        return f"loses nothing to {title}"
    values = {axis: worst[axis].item() for axis in AXES if axis != "policy"}
    place = " ".join(
        f"{axis}={value if isinstance(value, str) else format(value, '.15g')}"
        for axis, value in values.items()
    )
    interval = "" if lower == upper else f" (between {lower:.3g}% and {upper:.3g}%)"
    return f"loses most to {title}, {loss:.3g}%{interval}, at {place}"
