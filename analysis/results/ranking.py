"""Which policy is best for a study's aim, by how much, and where that reverses.

One policy is *surely* better than another where their intervals are apart. Only policies that a
station can follow compete, and the optimum does not. A result that had not settled could be
anything, so no policy is surely the best in its setting.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.solvers.measures import MORE, USER_CLASS
from .cells import Cells, Setting
from .declared import LATENCY, class_twin, words_of
from .digits import plainly, printed
from .losses import traits
from .readings import Reading, read, setting_aims
from .sentences import Finding, listed
from .troubles import MANY_LOST, MANY_WAITING, cut_short

_ROUNDING = 1e-9  # relative: exact results that agree differ by less


class Amount(NamedTuple):
    """One result, with its interval."""

    value: float
    lower: float
    upper: float

    def worded(self, unit: str = "", digits: int = 4) -> str:
        """Return it as text. An exact value has so many `digits`."""
        if math.isinf(self.value):
            return "unstable queues"
        exact = self.upper - self.lower <= _ROUNDING * abs(self.value)
        return (
            f"{(plainly(self.value, digits) if exact else printed(*self)).in_words} {unit}".rstrip()
        )


class Gap(NamedTuple):
    """A policy's result beside a `rival`'s. Of two gaps, that of greater `size` is told."""

    size: float
    own: Amount
    rival: str
    theirs: Amount
    where: Setting


class Standing(NamedTuple):
    """In how many settings a policy was `compared`, surely `best`, and surely `beaten`.

    It is `first` where no estimate is better than its own, and `alone` where only it is stable.
    It is `ahead` where it surely leads all that had settled, but some rival had not.
    """

    compared: int
    best: int
    beaten: int
    first: int
    alone: int
    ahead: int
    lead: Gap | None
    lag: Gap | None

    def joined(self, other: "Standing") -> "Standing":
        def larger(*gaps: Gap | None) -> Gap | None:
            return max(filter(None, gaps), key=lambda gap: gap.size, default=None)

        counts = (mine + theirs for mine, theirs in zip(self[:6], other[:6], strict=True))
        return Standing._make([*counts, larger(self.lead, other.lead), larger(self.lag, other.lag)])

    @property
    def level(self) -> int:
        return self.compared - self.best - self.beaten - self.ahead


class WorstClass(NamedTuple):
    """A policy's worst result of any class, and how often each class is surely the worst.

    It is taken from the settings in which one class is surely the worst, if there are any.
    """

    name: str
    amount: Amount
    where: Setting
    settings: int
    surely: Counter[str]


class Contest(NamedTuple):
    """Policies compete on a `result`: the cell's, or that of its worst class."""

    result: str
    worst_class: bool = False

    @property
    def title(self) -> str:
        title = words_of(self.shown).title
        return f"{title} in the worst class" if self.worst_class else title

    @property
    def shown(self) -> str:
        return (class_twin(self.result) if self.worst_class else None) or self.result


@dataclass
class Ranking:
    """The standings in each contest, and each policy's worst class by each result."""

    standings: dict[Contest, dict[str, Standing]] = field(default_factory=dict)
    worst_classes: dict[tuple[str, str], WorstClass] = field(default_factory=dict)

    def add(self, later: "Ranking") -> None:
        for contest, standings in later.standings.items():
            mine = self.standings.setdefault(contest, {})
            for policy, standing in standings.items():
                mine[policy] = mine[policy].joined(standing) if policy in mine else standing
        for key, new in later.worst_classes.items():
            if old := self.worst_classes.get(key):
                sign = words_of(key[0]).better
                worse = min(old, new, key=lambda x: (not x.surely, sign * x.amount.value))
                new = worse._replace(
                    settings=old.settings + new.settings, surely=old.surely + new.surely
                )
            self.worst_classes[key] = new

    def ranked(self, contest: Contest) -> list[tuple[str, Standing]]:
        """Return a contest's policies: first the one whose sure wins most outnumber its defeats."""
        return sorted(
            self.standings.get(contest, {}).items(),
            key=lambda x: (x[1].beaten - x[1].best, x[1].beaten, -x[1].first, x[0]),
        )

    @property
    def contests(self) -> list[Contest]:
        """The contests on cells' results, with that of most settings first."""
        sizes = {k: max(x.compared for x in v.values()) for k, v in self.standings.items()}
        return sorted((x for x in sizes if not x.worst_class), key=lambda x: (-sizes[x], x))

    def findings(self) -> Iterator[Finding]:
        for contest in self.contests:
            ranked = self.ranked(contest)
            yield from _verdict(contest, ranked)
            yield from self._worst_class(contest.result, ranked[0][0])
            # The best for the cell need not be the best for its worst class.
            of_class = Contest(contest.result, worst_class=True)
            fairest = self.ranked(of_class)
            there = dict(fairest).get(ranked[0][0])
            if there and there.beaten and fairest[0][0] != ranked[0][0]:
                yield from _verdict(of_class, fairest)
        for result, policy in sorted(self.worst_classes):
            if Contest(result) not in self.standings:  # the policy has no rival
                yield from self._worst_class(result, policy)

    def _worst_class(self, result: str, policy: str) -> Iterator[Finding]:
        if (worst := self.worst_classes.get((result, policy))) is None:
            return
        twin, surely = class_twin(result) or result, worst.surely[worst.name]
        words = words_of(twin)
        support = f"surely so in {_of(surely, worst.settings)}"
        others = (
            f"{x} is in {count:,}" for x, count in sorted(worst.surely.items()) if x != worst.name
        )
        support = "; ".join([support if surely else "not surely so", *others])
        yield Finding(
            f"under {policy} the worst class is {worst.name} "
            f"({support}): the "
            f"{words.title} {'falls to' if words.better == MORE else 'reaches'} "
            f"{worst.amount.worded(words.unit)}",
            worst.where,
            policy=policy,
            result=twin,
        )


def _of(some: int, every: int) -> str:
    if some == every <= 2:
        return "the one setting" if every == 1 else "both settings"
    return f"all {every:,} settings" if some == every else f"{some:,} of {every:,} settings"


def _ahead_text(standing: Standing) -> str:
    return f"; in {standing.ahead:,} more it leads all that had settled" * bool(standing.ahead)


def _verdict(contest: Contest, ranked: list[tuple[str, Standing]]) -> Iterator[Finding]:
    policy, standing = ranked[0]
    if lead := standing.lead:
        claim = f"{policy} is surely best in {_of(standing.best, standing.compared)}"
        claim += f", and level with the best in {standing.level:,}" * bool(standing.level)
        claim += _ahead_text(standing)
        claim += f"; only it is stable in {standing.alone:,}" * bool(standing.alone)
        claim += f"; {'most clearly, ' * (standing.best > 1)}it leads {gap_text(contest, lead)}"
        yield Finding(f"{contest.title}: {claim}", lead.where, policy=policy, result=contest.shown)
    elif standing.ahead and not standing.level:
        claim = f"{policy} leads all that had settled in {_of(standing.ahead, standing.compared)}"
        yield Finding(f"{contest.title}: {claim}")
    else:
        level = [name for name, x in ranked if (x[:3], x.ahead) == (standing[:3], standing.ahead)]
        behind = [f"{name} in {x.beaten:,}" for name, x in ranked if x.beaten and name not in level]
        claim = f"{listed(level)} {'is' if len(level) == 1 else 'are'} level with the best in "
        claim += f"{_of(standing.level, standing.compared)}, as far as the intervals tell"
        claim += _ahead_text(standing)
        claim += f"; surely behind: {listed(behind)}" * bool(behind)
        yield Finding(f"{contest.title}: {claim}")
    if lag := standing.lag:
        claim = f"that reverses in {_of(standing.beaten, standing.compared)}; "
        claim += (
            f"{'most clearly, ' * (standing.beaten > 1)}{policy} trails {gap_text(contest, lag)}"
        )
        yield Finding(claim, lag.where, policy=policy, result=contest.shown)


def gap_text(contest: Contest, gap: Gap) -> str:
    """Return the rival, the gap in percent of the rival's result, and both results."""
    own, theirs, unit = gap.own, gap.theirs, words_of(contest.shown).unit
    both = f"({own.worded(unit if math.isinf(theirs.value) else '')} against {theirs.worded(unit)})"
    if math.isinf(own.upper) or math.isinf(theirs.upper) or not theirs.lower > 0:
        return f"{gap.rival} {both}"
    percents = [100 * abs(mine / other - 1) for mine in own for other in theirs]
    percent = Amount(percents[0], min(percents), max(percents))
    return f"{gap.rival} by {percent.worded(digits=3)}% {both}"


def ranking_in(cells: Cells, among: Mask, policies: Sequence[str]) -> Ranking:
    """Return the ranking of some policies, over some settings of a part."""
    rivals = [x for x in policies if traits(x).followable and not traits(x).optimises]
    ranking = Ranking()
    for result, settings in _contested(cells, among, rivals).items():
        at = np.flatnonzero(settings)
        found = {Contest(result): {x: read(cells, result, x) for x in rivals if len(rivals) > 1}}
        twin = class_twin(result)
        if twin and twin in cells.table.variables and len(cells.coordinates[USER_CLASS]) > 1:
            worst = found[Contest(result, worst_class=True)] = {}
            for policy in rivals:
                worst[policy], example = _worst_class(cells, twin, policy, settings)
                if example:
                    ranking.worst_classes[result, policy] = example
        for contest, readings in found.items():
            if len(readings) > 1 and (standings := _standings(cells, result, readings, at)):
                ranking.standings[contest] = standings
    return ranking


def _contested(cells: Cells, among: Mask, rivals: list[str]) -> dict[str, Mask]:
    """Return the result by which each setting is judged."""
    aims = {aim: settings & among for aim, settings in setting_aims(cells).items()}
    if LATENCY in aims and rivals:
        # Dropping packets shortens the wait of the others, and must not count as a merit.
        lossy = np.any([read(cells, "dropped", x).lower > MANY_LOST for x in rivals], axis=0)
        # Nor must leaving them waiting when a finite horizon ends.
        ends = (cut_short(cells, x) for x in rivals)
        cut = np.any([overload | (waiting > MANY_WAITING) for overload, waiting in ends], axis=0)
        aims |= {LATENCY: aims[LATENCY] & ~lossy & ~cut, "dropped": aims[LATENCY] & lossy}
    return {aim: settings for aim, settings in aims.items() if settings.any()}


def _merits(result: str, readings: Sequence[Reading], at: Ints | slice) -> tuple[Floats, ...]:
    """Return values, least and most by reading and setting, signed so that more is better."""
    value, lower, upper = (np.array([x[part][at] for x in readings], float) for part in range(3))
    return (value, lower, upper) if words_of(result).better == MORE else (-value, -upper, -lower)


def _amount(reading: Reading, setting: int) -> Amount:
    return Amount(*(float(x[setting]) for x in reading[:3]))


def _worst_class(
    cells: Cells, result: str, policy: str, among: Mask
) -> tuple[Reading, WorstClass | None]:
    """Return the result of a policy's worst class by setting, and the worst of those."""
    names = [str(name) for name in cells.coordinates[USER_CLASS]]
    classes = [read(cells, result, policy, place) for place in range(len(names))]
    extreme = np.fmin if words_of(result).better == MORE else np.fmax
    value, lower, upper = (extreme.reduce([x[part] for x in classes]) for part in range(3))
    reading = classes[0]._replace(value=value, lower=lower, upper=upper)
    merit, least, most = _merits(result, classes, slice(None))
    known = among & reading.settled & np.isfinite(value) & ((~np.isnan(merit)).sum(axis=0) > 1)
    if not len(at := np.flatnonzero(known)):
        return reading, None
    worst = np.nanargmin(merit[:, at], axis=0)
    others = np.where(np.arange(len(names))[:, None] == worst, np.nan, least[:, at])
    apart = _exceeds(np.fmin.reduce(others), most[worst, at])
    told = int(np.lexsort([merit[worst, at], ~apart])[0])
    return reading, WorstClass(
        names[worst[told]],
        _amount(classes[worst[told]], at[told]),
        cells.setting(at[told]),
        len(at),
        Counter(names[place] for place in worst[apart]),
    )


def _exceeds(first: Floats, second: Floats) -> Mask:
    return np.asarray(
        first > second + _ROUNDING * np.abs(np.nan_to_num(second, neginf=0, posinf=0))
    )


def _standings(
    cells: Cells, result: str, readings: dict[str, Reading], at: Ints
) -> dict[str, Standing]:
    policies = list(readings)
    value, least, most = _merits(result, list(readings.values()), at)
    settled = np.array([x.settled[at] for x in readings.values()])
    known = settled & ~np.isnan(value)
    value, least = (np.where(known, x, -np.inf) for x in (value, least))
    most = np.where(known, most, np.where(settled, -np.inf, np.inf))
    # Where no policy is stable, none is better than another.
    contested = (known.sum(axis=0) > 1) & (value.max(axis=0) > -np.inf)
    next_most = np.partition(most, -2, axis=0)[-2]
    top_most, top_least, top_value = (x.max(axis=0) for x in (most, least, value))

    def gap(place: int, among: Mask, leads: bool) -> Gap | None:
        if not len(some := np.flatnonzero(among)):
            return None
        others = np.where(
            known[:, some], np.nan_to_num((value if leads else least)[:, some]), -np.inf
        )
        others[place] = -np.inf
        rival = others.argmax(axis=0)
        ahead, behind = (place, rival) if leads else (rival, place)
        size = _relative(least[ahead, some], most[behind, some])
        # A lead over unstable queues has no size, and a lag into them is the worst there is.
        size = np.nan_to_num(size, nan=0 if leads else 2)
        told = int(size.argmax())
        setting, other = int(at[some[told]]), policies[rival[told]]
        return Gap(
            float(size[told]),
            _amount(readings[policies[place]], setting),
            other,
            _amount(readings[other], setting),
            cells.setting(setting),
        )

    standings = {}
    for place, policy in enumerate(policies):
        if (compared := contested & known[place]).any():
            best = compared & (most[place] == top_most) & _exceeds(least[place], next_most)
            beaten = compared & _exceeds(top_least, most[place])
            first = compared & ~_exceeds(top_value, value[place])
            alone = best & np.isneginf(next_most)
            rivals = np.delete(np.where(settled, most, -np.inf), place, axis=0).max(axis=0)
            ahead = compared & ~best & _exceeds(least[place], rivals)
            kinds = compared, best, beaten, first, alone, ahead
            counts = (int(np.count_nonzero(x)) for x in kinds)
            standings[policy] = Standing._make(
                [*counts, gap(place, best, True), gap(place, beaten, False)]
            )
    return standings


def _relative(higher: Floats, lower: Floats) -> Floats:
    """Return a difference over the larger size: at most 2, and NaN if one is infinite."""
    with np.errstate(invalid="ignore"):
        return np.asarray((higher - lower) / np.maximum(np.abs(higher), np.abs(lower)))
