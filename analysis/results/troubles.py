"""The cells in which a policy starves someone, lets queues grow without end, or loses packets.

Cells are counted together only if the same classes suffer in them, so that each sentence is true
of every cell that it counts. Simulations that had not settled show nothing.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Mask
from ...kernels.solvers.measures import USER_CLASS
from ...kernels.starvation import STARVED, fair_policy, starvation_note
from .cells import Cells, Setting
from .declared import LATENCY, words_of
from .losses import traits
from .readings import has_arrivals, read, setting_aims, unstable
from .sentences import Finding, in_cells, listed

MANY_LOST = 0.01  # of the packets that arrive
MANY_WAITING = 0.1  # of the packets that arrive within a finite horizon

_STARVED, _UNSTABLE, _OVERLOAD, _WAITING = "starved", "unstable", "overload", "waiting"
_LOST = ("dropped", "discarded")


class Kind(NamedTuple):
    """A sort of trouble, and the classes that suffer from it."""

    sort: str
    victims: tuple[str, ...] = ()


class Trouble(NamedTuple):
    """How many cells of one policy have a kind of trouble, and `where` its `size` is greatest.

    `cures` serve everyone in all of these cells, and `failures` starve someone in one of them.
    """

    cells: int
    size: float
    where: Setting
    queues: bool
    cures: frozenset[str] = frozenset()
    failures: frozenset[str] = frozenset()

    def joined(self, later: "Trouble") -> "Trouble":
        return max(self, later, key=lambda x: x.size)._replace(
            cells=self.cells + later.cells,
            cures=self.cures & later.cures,
            failures=self.failures | later.failures,
        )


@dataclass
class Troubles:
    """`verdicts` counts the cells of the long run with arrivals: stable, unstable and unknown."""

    found: dict[tuple[Kind, str], Trouble] = field(default_factory=dict)
    verdicts: Counter[str] = field(default_factory=Counter)

    def add(self, later: "Troubles") -> None:
        self.verdicts.update(later.verdicts)
        for key, trouble in later.found.items():
            self.found[key] = self.found[key].joined(trouble) if key in self.found else trouble

    def findings(self) -> Iterator[Finding]:
        stable, unknown = self.verdicts["stable"], self.verdicts["unknown"]
        if stable and not self.verdicts[_UNSTABLE]:
            cells = (
                f"{stable:,} cells of the long run" if stable > 1 else "one cell of the long run"
            )
            if unknown:
                yield Finding(f"the queues are stable in {cells}, and {unknown:,} had not settled")
            else:
                yield Finding(f"the queues are stable in {'all' if stable > 1 else 'the'} {cells}")
        # Policies of which the same is to be said share a sentence.
        alike: dict[tuple[Kind, int, str, str], list[str]] = {}
        for (kind, policy), x in sorted(self.found.items(), key=lambda item: item[0][0]):
            words = _claim(kind, x, policy if kind.sort == _STARVED else "")
            alike.setdefault((kind, x.cells, repr(x.where), words), []).append(policy)
        for (kind, count, *_), policies in alike.items():
            trouble = self.found[kind, policies[0]]
            result = {_STARVED: "min_rate"}.get(
                kind.sort, kind.sort if kind.sort in _LOST else LATENCY
            )
            claim = _claim(kind, trouble, listed(policies))
            yield Finding(claim, trouble.where, *in_cells(count), policies[0], result, warns=True)


def _claim(kind: Kind, trouble: Trouble, policies: str) -> str:
    victims = [f"class {name}" for name in kind.victims]
    share = f"{'up to ' * (trouble.cells > 1)}{100 * trouble.size:.2g}%".replace("1e+02", "100")
    if kind.sort == _STARVED:
        return starvation_note(policies, victims or ["a user"], _advice(trouble, policies))
    if kind.sort == _UNSTABLE:
        return f"under {policies} the queues{' of ' * bool(victims)}{listed(victims)} are unstable"
    if kind.sort == _OVERLOAD:
        return (
            f"a finite horizon hides an overload under {policies}: no policy can carry these "
            "arrivals in the long run"
        )
    if kind.sort == _WAITING:
        return (
            f"under {policies} a finite horizon ends with {share} of the packets still waiting, "
            "which may hide an overload"
        )
    return (
        f"under {policies} the {words_of(kind.sort).title} is {share}, and no latency counts those"
    )


def _advice(trouble: Trouble, policy: str) -> str:
    """Return a policy that does not starve anyone in the same cells, as far as is known."""
    usual = fair_policy(trouble.queues)
    if usual != policy and usual not in trouble.failures:
        return usual
    return min(trouble.cures, default="")


def troubles_in(cells: Cells, among: Mask, policies: Sequence[str]) -> Troubles:
    """Return the troubles of some policies, over some settings of a part."""
    troubles = Troubles()
    if not {"min_share", "offered", LATENCY}.intersection(cells.table.variables):
        return troubles
    queues, shares = has_arrivals(cells), {x: read(cells, "min_share", x) for x in cells.policies}
    starves = {x: share.settled & (share.value < STARVED) for x, share in shares.items()}
    serves = {x: share.settled & (share.value >= STARVED) for x, share in shares.items()}
    for policy in policies:
        own = among & cells.done(policy)
        stable = cells.variable("stable", policy)[own & queues & np.isinf(cells.along("horizon"))]
        verdicts = {"stable": stable == 1, _UNSTABLE: stable == 0, "unknown": np.isnan(stable)}
        troubles.verdicts.update({x: int(marked.sum()) for x, marked in verdicts.items()})
        for kind, marked, sizes in _signs(cells, policy, starves[policy]):
            if not len(at := np.flatnonzero(own & marked)):
                continue
            told = int(at[sizes[at].argmax()])
            trouble = Trouble(len(at), float(sizes[told]), cells.setting(told), bool(queues[told]))
            if kind.sort == _STARVED:
                trouble = trouble._replace(
                    cures=frozenset(
                        x for x in serves if serves[x][at].all() and traits(x).followable
                    ),
                    failures=frozenset(x for x in starves if starves[x][at].any()),
                )
            troubles.found[kind, policy] = trouble
    return troubles


def _signs(cells: Cells, policy: str, starves: Mask) -> Iterator[tuple[Kind, Mask, Floats]]:
    """Yield each kind of trouble, the settings in which a policy has it, and its sizes there."""
    names, even = cells.coordinates.get(USER_CLASS, ()), np.zeros(cells.size)
    by_class = {
        _STARVED: (starves, cells.variable("class_share", policy) < STARVED),
        _UNSTABLE: (unstable(cells, policy), cells.variable("class_stable", policy) == 0),
    }
    for sort, (marked, suffers) in by_class.items():
        if len(names) < 2:
            yield Kind(sort), marked, even
        for some in np.unique(suffers[marked], axis=0) if len(names) > 1 else ():
            victims = tuple(str(name) for name in np.compress(some, names))
            yield Kind(sort, victims), marked & (suffers == some).all(axis=1), even
    aims = setting_aims(cells)
    for name in _LOST:
        # Under another aim, a packet that is given up is meant to be, or counts as a miss.
        counts = name == "dropped" or aims.get(LATENCY, False)
        lost = read(cells, name, policy)
        yield Kind(name), counts & lost.settled & (lost.lower > MANY_LOST), lost.value
    overloaded, waiting = cut_short(cells, policy)
    yield Kind(_OVERLOAD), overloaded, even
    yield Kind(_WAITING), ~overloaded & (waiting > MANY_WAITING), waiting


def cut_short(cells: Cells, policy: str) -> tuple[Mask, Floats]:
    """Return where a finite horizon ends a proven overload, and the share left waiting by one."""
    finite = np.isfinite(cells.along("horizon"))
    with np.errstate(divide="ignore", invalid="ignore"):
        waiting = cells.variable("backlog_growth", policy) / cells.variable("offered", policy)
    return finite & (cells.variable("load_bound", policy) < 1), np.where(finite, waiting, 0)
