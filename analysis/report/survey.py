"""What the report learns from every cell. Surveys of a store's parts add up to the whole's."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.solvers.measures import MEASURES, QUANTILE, USER_CLASS
from ...kernels.solvers.request import METHODS, STATUSES
from ..results.cells import Cells, Setting
from ..results.declared import bound_of, declared_words, is_by_class
from ..results.findings import WorstLoss, loss_at, surely_worst, trusted, worse, worst_in
from ..results.losses import POLICY_METRICS, USUAL_POLICY, Loss, traits
from ..results.outlook import Outlook, outlook_of, telling_loss
from .median import Spread

_WORDED = [name for name, x in MEASURES.items() if declared_words(name) and x.along != QUANTILE]
_BOUNDS = {bound_of(name) for name in _WORDED}
# The results beside the throughput that the charts can offer.
CHARTED = [name for name in _WORDED if not MEASURES[name].flag and name not in _BOUNDS]


class Summary(NamedTuple):
    """One policy's loss to one reference, over the settings that have both."""

    worst: WorstLoss
    losses: Spread
    losing: int  # settings in which the whole interval of the loss is above 0
    simulated: int  # settings in which it rests on a simulation

    def joined(self, other: "Summary") -> "Summary":
        return Summary(
            worse(self.worst, other.worst) or self.worst,
            self.losses.joined(other.losses),
            self.losing + other.losing,
            self.simulated + other.simulated,
        )


class Recovery(NamedTuple):
    """The percentage of greedy's loss that another policy wins back, where greedy surely loses.

    `share` is that at greedy's `worst` such setting, from `lower` to `upper`.
    """

    worst: WorstLoss
    share: float
    lower: float
    upper: float
    rests_on_simulation: bool
    shares: Spread

    def joined(self, other: "Recovery") -> "Recovery":
        kept = self if worse(self.worst, other.worst) is self.worst else other
        return kept._replace(shares=self.shares.joined(other.shares))


@dataclass
class Survey:
    """`summaries` and `recoveries` go by policy and metric. `used` has the values with results."""

    settings: int = 0
    results: int = 0
    unsettled: int = 0
    words: Counter[str] = field(default_factory=Counter)  # cells by method, and by status
    used: dict[str, NDArray[Any]] = field(default_factory=dict)
    summaries: dict[tuple[str, str], Summary] = field(default_factory=dict)
    recoveries: dict[tuple[str, str], Recovery] = field(default_factory=dict)
    last: Setting | None = None
    outlook: Outlook = field(default_factory=Outlook)
    measured: set[str] = field(default_factory=set)  # the measures that some cell has
    classes: list[str] = field(default_factory=list)

    def add(self, later: "Survey") -> None:
        self.settings += later.settings
        self.results += later.results
        self.unsettled += later.unsettled
        self.words.update(later.words)
        self.last = later.last or self.last
        self.outlook.add(later.outlook)
        self.measured |= later.measured
        self.classes = list(dict.fromkeys(self.classes + later.classes))
        for axis, values in later.used.items():
            self.used[axis] = np.union1d(self.used.get(axis, values), values)
        _join(self.summaries, later.summaries)
        _join(self.recoveries, later.recoveries)

    @property
    def focus(self) -> Setting | None:
        """A setting worth showing: where greedy loses most, or of the first finding."""
        found = (self.summaries.get((USUAL_POLICY, metric)) for metric in POLICY_METRICS)
        places = [x.worst.where for x in found if x and x.losing]
        places += [x.where for x in self.outlook.findings() if x.where]
        return places[0] if places else self.last

    @property
    def shown(self) -> list[str]:
        """The measures that the charts offer."""
        several = len(self.classes) > 1
        return [x for x in CHARTED if x in self.measured and (several or not is_by_class(x))]


def _join(mine: dict[Any, Any], theirs: dict[Any, Any]) -> None:
    for key, found in theirs.items():
        mine[key] = mine[key].joined(found) if key in mine else found


def survey_part(cells: Cells) -> Survey:
    """Return the survey of one part."""
    survey = Survey(int(np.count_nonzero(cells.finished)), cells.count)
    for name, words in (("method", METHODS), ("status", STATUSES)):
        if name in cells.table.variables:
            codes = cells.values(name)
            survey.words.update({x: int(np.count_nonzero(codes == i)) for i, x in enumerate(words)})
    if not cells.count:
        return survey
    survey.last = cells.setting(int(np.flatnonzero(cells.finished)[-1]))
    survey.outlook = outlook_of(cells, cells.finished)
    survey.classes = [str(name) for name in cells.coordinates.get(USER_CLASS, ())]
    stored = (name for name in MEASURES if name in cells.table.variables)
    survey.measured = {name for name in stored if not np.isnan(cells.values(name)).all()}
    survey.unsettled = sum(int((~cells.column(x).settled).sum()) for x in cells.policies)
    survey.used["policy"] = np.array(cells.policies, dtype=object)
    for axis, index in cells.index.items():
        survey.used[axis] = cells.axes[axis][np.flatnonzero(np.bincount(index[cells.finished]))]
    for metric, (_, reference, *_) in POLICY_METRICS.items():
        if reference not in cells.policies:
            continue
        usual = telling_loss(cells, USUAL_POLICY, reference)
        for policy in cells.policies:
            if policy == reference or not traits(policy).followable:
                continue
            found = usual if policy == USUAL_POLICY else telling_loss(cells, policy, reference)
            if summary := _summary(cells, policy, metric, found):
                survey.summaries[policy, metric] = summary
            rival = policy != USUAL_POLICY and not (
                traits(policy).closed_form or traits(policy).optimises
            )
            if rival and (recovery := _recovery(cells, policy, metric, usual, found)):
                survey.recoveries[policy, metric] = recovery
    return survey


def _summary(cells: Cells, policy: str, metric: str, found: Loss) -> Summary | None:
    known = trusted(found)
    if (worst := worst_in(cells, policy, metric, found, known)) is None:
        return None
    counts = (
        int(np.count_nonzero(known & x)) for x in (found.lower > 0, found.rests_on_simulation)
    )
    return Summary(worst, Spread.of(*(x[known] for x in found[:3])), *counts)


def _recovery(cells: Cells, policy: str, metric: str, usual: Loss, own: Loss) -> Recovery | None:
    among = trusted(usual) & (usual.lower > 0) & trusted(own)
    if (at := surely_worst(usual, among)) is None:
        return None
    worst = loss_at(cells, USUAL_POLICY, metric, usual, at)
    reference = POLICY_METRICS[metric].reference
    three = [cells.comparison.known(x) for x in (reference, policy, USUAL_POLICY)]
    # The share is monotone in each throughput, so its extremes lie at the intervals' ends.
    ends = product(
        *([x.lower[among], x.upper[among]][: 1 + (x.upper > x.lower).any()] for x in three)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        corners = [
            np.minimum(100 * (earned - base) / (best - base), 100) for best, earned, base in ends
        ]
    share = 100 * (1 - own.loss[among] / usual.loss[among])
    exact = len(corners) == 1
    lower, upper = (share if exact else x.reduce(corners) for x in (np.fmin, np.fmax))
    told = np.count_nonzero(among[:at])
    return Recovery(
        worst,
        float(share[told]),
        float(lower[told]),
        float(upper[told]),
        bool(usual.rests_on_simulation[at] or own.rests_on_simulation[at]),
        Spread.of(share, lower, upper),
    )
