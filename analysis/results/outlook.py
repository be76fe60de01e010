"""The findings that a run's summary and the report share. Those of parts add up to the whole's."""

from collections.abc import Collection
from dataclasses import dataclass, field

from ...kernels.arrays import Mask
from .captions import genie_note, is_no_bound, no_bound_reasons
from .cells import Cells
from .losses import GENIE, Loss, only_where
from .ranking import Ranking, ranking_in
from .readings import is_finite, setting_aims
from .sentences import Finding
from .troubles import Troubles, troubles_in


@dataclass
class Outlook:
    """`aims` counts the settings by what they are about. `no_bound` says why the genie is none."""

    ranking: Ranking = field(default_factory=Ranking)
    troubles: Troubles = field(default_factory=Troubles)
    aims: dict[str, int] = field(default_factory=dict)
    no_bound: set[str] = field(default_factory=set)

    def add(self, later: "Outlook") -> None:
        self.ranking.add(later.ranking)
        self.troubles.add(later.troubles)
        self.no_bound |= later.no_bound
        for aim, count in later.aims.items():
            self.aims[aim] = self.aims.get(aim, 0) + count

    @property
    def aim(self) -> str | None:
        """What most settings are about."""
        return max(sorted(self.aims), key=self.aims.__getitem__, default=None)

    def findings(self) -> list[Finding]:
        genie = [Finding(genie_note(self.no_bound))] if self.no_bound else []
        return [*self.ranking.findings(), *self.troubles.findings(), *genie]


def telling_loss(cells: Cells, policy: str, reference: str) -> Loss:
    """Return a policy's loss for a finding, which rests on the genie only where that is a bound."""
    found = cells.comparison.loss(policy, reference)
    if reference != GENIE:
        return found
    return only_where(~is_no_bound(lambda name: is_finite(cells, name)), found)


def outlook_of(cells: Cells, among: Mask, wanted: Collection[str] | None = None) -> Outlook:
    """Return the findings about some settings of a part, and the `wanted` policies or all."""
    policies = [x for x in cells.policies if wanted is None or x in wanted]
    counts = {aim: int((x & among).sum()) for aim, x in setting_aims(cells).items()}
    genie = among & cells.done(GENIE) & (GENIE in policies)
    return Outlook(
        ranking_in(cells, among, policies),
        troubles_in(cells, among, policies),
        {aim: count for aim, count in counts.items() if count},
        no_bound_reasons(lambda name: is_finite(cells, name)[genie]),
    )
