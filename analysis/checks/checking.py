"""Testing stored results against the theorems in `theorems.py`, a part at a time.

How far simulated intervals are widened depends on how many the whole store has. Each part is first
tested as if it were the whole, which is stricter. If that finds violations, the parts that have
them are tested again once the count is known.
"""

import math
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.policies.catalog import POLICIES
from ..results.cells import Cells, Parts, plain
from .check import Check, not_proven
from .evidence import Evidence, count_intervals, rounding, widening
from .lagrangian import Candidate, candidates, compare, within_budget
from .outcome import CheckCount, CheckReport, Violation
from .theorems import CHECKS, LAGRANGIAN

if TYPE_CHECKING:
    import xarray as xr

UNSETTLED = "the simulation had not settled"

_NAMED_POLICIES = 5
_NUMBERS = ("found", "least", "most")


def check_bounds(cube: "xr.Dataset") -> CheckReport:
    """Test results against what is proven about the model.

    A cell violates a check only if no value in its interval could satisfy it. Simulated intervals
    are widened first, so that chance alone raises no alarm however many there are.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them. A large cube is read a
            part at a time.

    Returns:
        A report. `ok` says whether all checks hold, and `violations` lists each cell that fails
        one, with its `coordinates`. By check, `checks` has the cells `checked`, `skipped`
        and `violated`, and `skipped_because` counts the skipped ones by reason.

    >>> from arqcube.pipeline import open_cube
    >>> report = check_bounds(open_cube("results/quickstart"))
    >>> report.ok, list(report.skipped_because["two_users"])
    (True, ['more than two users'])
    """
    from ..results.datasets import DatasetParts

    return check_parts(DatasetParts(cube))


def check_parts(parts: Parts, listed: int | None = None) -> CheckReport:
    """Test all parts, and list all violations of each check, or only the first so many."""
    totals = CheckTotals(listed)
    for found in parts.map(partial(check_part, listed=listed), "Checking"):
        totals.add(found)
    return totals.report(parts)


class _Counted(NamedTuple):
    """One check in one part. `wrong` has a column for each axis, and for each of `_NUMBERS`."""

    checked: int
    skipped: Counter[str]
    violated: int
    wrong: dict[str, NDArray[Any]]


class PartChecks(NamedTuple):
    intervals: int
    checks: dict[str, _Counted]
    candidates: list[Candidate]


def check_part(cells: Cells, listed: int | None, intervals: int | None = None) -> PartChecks:
    """Test one part of a store that has so many simulated `intervals`: by default the part's."""
    own = count_intervals(cells)
    known = Evidence(cells, widening(own if intervals is None else intervals))
    among = cells.finished
    for holds, _ in LAGRANGIAN.conditions(known):
        among = among & holds
    counted = {check.name: _run(check, known, listed) for check in CHECKS}
    return PartChecks(own, counted, candidates(known, among, LAGRANGIAN))


def _run(check: Check, known: Evidence, listed: int | None) -> _Counted:
    cells, slack = known.cells, rounding(known.horizon)
    policies = [policy for policy in cells.policies if check.about(known.traits(policy))]
    needs = check.conditions(known) if policies else []
    checked, skipped, wrong = 0, Counter[str](), []
    for place, policy in enumerate(policies):
        tested, count = cells.done(policy), len(cells.places[policy][0])

        def keep(holds: Any, otherwise: str) -> None:
            nonlocal count
            np.logical_and(tested, holds, out=tested)  # noqa: B023
            before, count = count, int(np.count_nonzero(tested))  # noqa: B023
            skipped[otherwise] += before - count

        for feature in sorted(known.traits(policy).features - check.supports):
            keep(False, not_proven(feature))
        for need in needs:
            keep(*need)
        keep(cells.column(policy).settled if check.settling else True, UNSETTLED)
        if not count:
            continue
        (found, low, high), least, most = check.claim(known, policy)
        keep(~(np.isnan(least) | np.isnan(most)), check.lacking)
        checked += count
        at = np.flatnonzero(tested & ~((high >= least - slack) & (low <= most + slack)))
        numbers = (np.broadcast_to(x, cells.size)[at] for x in (found, least, most))
        wrong.append((at, np.full(len(at), place), *numbers))
    if not (violated := sum(len(x[0]) for x in wrong)):
        return _Counted(checked, skipped, 0, {})
    settings, places, *limits = map(np.concatenate, zip(*wrong, strict=True))
    first = np.argsort(settings, kind="stable")[:listed]
    columns = {axis: cells.along(axis, settings[first]) for axis in cells.setting_axes}
    columns["policy"] = np.array(policies, dtype=object)[places[first]]
    columns |= {name: x[first] for name, x in zip(_NUMBERS, limits, strict=True)}
    return _Counted(checked, skipped, violated, columns)


def _without_cells(check: Check) -> str:
    """Return the reason that a check has no cell to test or to skip."""
    about = [
        name for name, x in POLICIES.items() if check.about(x) and x.features <= check.supports
    ]
    if len(about) > _NAMED_POLICIES:
        return "no result of a policy that it is about"
    return f"no result of {' or '.join(about)}"


class CheckTotals:
    """Adds up what `check_part` found in each part, in order."""

    def __init__(self, listed: int | None) -> None:
        self._listed = listed
        self._checked = Counter[str]()
        self._skipped = {check.name: Counter[str]() for check in CHECKS}
        self._intervals: list[int] = []
        self._violating: list[int] = []
        self._candidates: list[Candidate] = []
        self._violated = Counter[str]()
        self._violations: dict[str, list[Violation]] = {check.name: [] for check in CHECKS}

    def add(self, part: PartChecks) -> None:
        for name, counted in part.checks.items():
            self._checked[name] += counted.checked
            self._skipped[name].update(counted.skipped)
        if any(counted.violated for counted in part.checks.values()):
            self._violating.append(len(self._intervals))
        self._intervals.append(part.intervals)
        self._candidates = within_budget(self._candidates + part.candidates)
        self._add_violations(part)

    def _add_violations(self, part: PartChecks) -> None:
        for name, counted in part.checks.items():
            self._violated[name] += counted.violated
            room = None if self._listed is None else self._listed - len(self._violations[name])
            for row in zip(*(x[:room].tolist() for x in counted.wrong.values()), strict=True):
                *values, found, least, most = row
                where = {a: plain(a, x) for a, x in zip(counted.wrong, values, strict=False)}
                self._violations[name].append(Violation.at(name, where, found, least, most))

    def _test_candidates(self, factor: float) -> None:
        name = LAGRANGIAN.name
        for where, found, bound, above in compare(self._candidates, factor):
            self._checked[name] += 1
            self._skipped[name][LAGRANGIAN.lacking] -= 1
            self._violated[name] += above
            if above and len(self._violations[name]) != self._listed:
                self._violations[name].append(Violation.at(name, where, found, -math.inf, bound))

    def report(self, parts: Parts) -> CheckReport:
        """Return what the whole store gives. Parts that were tested too strictly are read again."""
        intervals = sum(self._intervals)
        if any(0 < self._intervals[part] < intervals for part in self._violating):
            self._violated.clear()
            self._violations = {name: [] for name in self._violations}
            again = partial(check_part, listed=self._listed, intervals=intervals)
            for found in parts.map(again, "Confirming", self._violating):
                self._add_violations(found)
        self._test_candidates(widening(intervals))
        counts = {
            name: CheckCount(
                name,
                statement,
                self._checked[name],
                self._skipped[name].total(),
                self._violated[name],
            )
            for name, statement, *_ in CHECKS
        }
        reasons = {
            name: dict(sorted((+skipped).items(), key=lambda pair: (-pair[1], pair[0])))
            for name, skipped in self._skipped.items()
        }
        for check in CHECKS:
            if not (counts[check.name].checked or counts[check.name].skipped):
                reasons[check.name] = {_without_cells(check): 0}
        return CheckReport(counts, [x for xs in self._violations.values() for x in xs], reasons)
