"""What a run found, in a few lines: the losses, the best policy and any trouble.

Nothing here loads xarray, which would double the time of a rerun.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.cells import Cells, setting_axes, telling, unit_of
from ...analysis.results.findings import WorstLoss, trusted, worse, worst_in
from ...analysis.results.losses import METRICS, POLICY_METRICS, REFERENCE_TITLES
from ...analysis.results.outlook import Outlook, outlook_of, telling_loss
from ...analysis.results.schema import CHANNEL_AXES, FADING_AXES, REQUIRED_AXES, axes_of
from ...analysis.results.sweeps import swept
from ..execution.mapping import Mapper
from ..study import Study
from .parts import StoreParts

Pair = tuple[str, str]  # a policy and a metric


class Highlight(NamedTuple):
    policy: str
    metric: str
    sentence: str


class Highlights(NamedTuple):
    """Each policy's largest loss to the best reference that the study has, and the other findings.

    `aim` is the result that most of the study's settings are about.
    """

    losses: list[Highlight]
    findings: list[str]
    aim: str | None = None


def highlights(study: Study, store: Path, *, progress: bool = False) -> Highlights:
    """Return what the store says about a study's cells."""
    pairs = []
    for label, policy in sorted(study.policies.items(), key=lambda item: item[1].optimises):
        others = study.policies.keys() - {label}
        metric = next((k for k, x in POLICY_METRICS.items() if x.reference in others), None)
        if metric and not policy.closed_form:
            pairs.append((label, metric))
    # Every policy is read, since one that an earlier study stored may sharpen the optimum.
    parts = StoreParts(store, Mapper(progress=progress))
    if not (pairs or _may_have_findings(study, parts)):
        return Highlights([], [])
    wanted = {axis: _asked(study, axis, parts.axes[axis]) for axis in setting_axes(parts.axes)}
    if not all(map(len, wanted.values())):
        return Highlights([], [])
    worst: dict[Pair, WorstLoss | None] = dict.fromkeys(pairs)
    most, outlook = dict.fromkeys(pairs, 0.0), Outlook()
    in_part = partial(_in_part, pairs, list(study.policies), wanted)
    for losses, later in parts.narrowed(wanted).map(in_part, "Comparing"):
        outlook.add(later)
        for pair, (loss, upper) in zip(pairs, losses, strict=True):
            worst[pair], most[pair] = worse(worst[pair], loss), max(most[pair], upper)
    varied = [axis for axis, values in wanted.items() if len(values) > 1]
    return Highlights(
        list(_loss_lines({pair: x for pair, x in worst.items() if x}, most)),
        [finding.sentence(varied) for finding in outlook.findings()],
        outlook.aim,
    )


def _loss_lines(worst: dict[Pair, WorstLoss], most: dict[Pair, float]) -> Iterator[Highlight]:
    """Yield a line for each policy. Of one that is swept, only the values that lose least."""
    families: dict[str, list[Pair]] = {}
    for pair in worst:
        families.setdefault(swept(pair[0])[0], []).append(pair)
    for pairs in families.values():
        pair = min(pairs, key=lambda x: worst[x].loss)
        others = f"; that is the smallest worst loss of its {len(pairs)} variants" * (
            len(pairs) > 1
        )
        yield Highlight(*pair, _sentence(worst[pair], most[pair]) + others)


def _may_have_findings(study: Study, parts: StoreParts) -> bool:
    """Return whether reading is worth its time: not for formulas, or one policy, in plain cells."""
    rivals = [x for x in study.policies.values() if x.followable and not x.optimises]
    unlike = study.offsets_p or study.offsets_r or not all(x.shared for x in study.delays.values())
    plain = set(axes_of(parts.axes)) <= {
        *REQUIRED_AXES,
        *CHANNEL_AXES,
        *FADING_AXES,
        "K",
        "discount",
    }
    contest = len(rivals) > 1 and not all(x.closed_form for x in rivals)
    return bool(contest or unlike or not plain)


def _asked(study: Study, axis: str, stored: NDArray[Any]) -> NDArray[Any]:
    asked = np.concatenate([block.values(axis) for block in study.blocks])
    return stored[np.isin(stored, asked)]


def _in_part(
    pairs: list[Pair], policies: list[str], wanted: dict[str, NDArray[Any]], cells: Cells
) -> tuple[list[tuple[WorstLoss | None, float]], Outlook]:
    """Return each pair's worst loss with the most that any of its losses may be, and the rest."""
    among, found = cells.having(wanted), []
    for policy, metric in pairs:
        loss = telling_loss(cells, policy, METRICS[metric].reference)
        most = np.fmax.reduce(loss.upper[among & trusted(loss)], initial=0.0)
        found.append((worst_in(cells, policy, metric, loss, among), float(most)))
    return found, outlook_of(cells, among, policies)


def _sentence(worst: WorstLoss, most: float) -> str:
    title = REFERENCE_TITLES[METRICS[worst.metric].reference]
    if worst.lower <= 0:
        doubt = f", as far as the intervals tell: they allow {most:.3g}%" if most > 0 else ""
        return f"{worst.policy} loses nothing to {title}{doubt}"
    place = " ".join(
        f"{axis}={value if isinstance(value, str) else format(value, '.15g')}{unit_of(axis, value)}"
        for axis, value in telling(worst.where).items()
    )
    exact = worst.lower == worst.upper
    interval = "" if exact else f" (between {worst.lower:.3g}% and {worst.upper:.3g}%)"
    return (
        f"{worst.policy} loses most to {title}, {worst.loss:.3g}%{interval}, "
        f"at {place}{worst.basis}"
    )
