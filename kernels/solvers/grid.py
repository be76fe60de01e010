"""Many points and horizons at once: each cell goes to the first solver that answers it.

A cell's numbers depend on the cell and the settings alone, never on its neighbours.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from ..model.channels.on_off import Channels
from ..model.problem import Problem
from ..policies.policy import Policy
from .registry import SOLVERS, check_request, may_try
from .request import Group, Settings, Status, group_problems
from .solver import NO_MEASURES, Answers, Solver, ask, blank_answers, fill

Codes = NDArray[np.uint8]


class GridResult(NamedTuple):
    """Arrays by point and horizon. Numbers are NaN unless the status is done.

    `solver` is the place in `SOLVERS` of the one that answered a cell, or of the last to refuse it.
    """

    method: Codes
    status: Codes
    solver: Codes
    throughput: Floats
    lower: Floats
    upper: Floats
    user_throughput: Floats | None
    user_error: Floats | None
    settled: Mask
    measures: Mapping[str, Floats] = NO_MEASURES  # those that some cell has


class Forecast(NamedTuple):
    """The codes that a `GridResult` will probably have, and its rough cost on one core."""

    method: Codes
    status: Codes
    solver: Codes
    setup_seconds: float  # once for each worker
    point_seconds: Floats  # for all horizons together
    peak_bytes: float


class _Routing:
    """Hands a grid's unanswered cells to one solver after another, and records what becomes."""

    def __init__(self, points: int, horizons: Sequence[float], settings: Settings) -> None:
        self.horizons, self.settings = horizons, settings
        self.method, self.solver = np.zeros((2, points, len(horizons)), dtype=np.uint8)
        self.status = np.full_like(self.method, Status.UNDEFINED)

    def offers(
        self, problem: Problem, rows: Ints, policy: Policy
    ) -> Iterator[tuple[Solver, Problem, list[float], tuple[Any, Any]]]:
        """Yield a solver, points and horizons for it, and the index of their cells in the grid."""
        questions = [ask(problem, policy, horizon) for horizon in self.horizons]
        for question in questions:
            check_request(question, self.settings)
        own = self._all_or(rows)
        self.status[own] = Status.TOO_LARGE
        for place, solver in enumerate(SOLVERS):
            if (self.status[own] == Status.DONE).all():
                return
            columns = [i for i, x in enumerate(questions) if may_try(solver, x, self.settings)]
            alike: dict[bytes, tuple[Mask, list[int]]] = {}
            for column in columns:
                if (waiting := self.status[own, column] != Status.DONE).any():
                    alike.setdefault(waiting.tobytes(), (waiting, []))[1].append(column)
            for waiting, some in alike.values():
                whole = bool(waiting.all())
                cells = self._index(rows if whole else rows[waiting], some)
                self.solver[cells] = place
                part = problem if whole else problem.at(waiting)
                yield solver, part, [self.horizons[column] for column in some], cells

    def _all_or(self, rows: Ints) -> Any:
        """A slice is several times faster than the list of all rows."""
        return slice(None) if len(rows) == len(self.status) else rows

    def _index(self, rows: Ints, columns: list[int]) -> tuple[Any, Any]:
        if len(columns) == len(self.horizons):
            return self._all_or(rows), slice(None)
        return self._all_or(rows[:, None]), columns

    def record(self, solver: Solver, cells: tuple[Any, Any], done: Mask) -> None:
        self.method[cells] = done * np.uint8(solver.method)
        self.status[cells] = np.where(done, np.uint8(Status.DONE), np.uint8(Status.TOO_LARGE))


def evaluate_grid(
    group: Group, points: Channels, horizons: Sequence[float], settings: Settings
) -> GridResult:
    """Evaluate a group at a flat list of points."""
    parts = group_problems(group, points)
    return _solve(parts, len(points.p), group.N, group.policy, horizons, settings)


def solve(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> GridResult:
    """Evaluate a policy at a problem's points."""
    _refuse_fault(problem, policy)
    parts = [(problem, np.arange(problem.points))]
    return _solve(parts, problem.points, problem.N, policy, horizons, settings)


def refuse_impossible(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> None:
    """Raise, without any work, the `InputError` that `solve` would."""
    _refuse_fault(problem, policy)
    for horizon in horizons:
        check_request(ask(problem, policy.under(problem.delay), horizon), settings)


def _refuse_fault(problem: Problem, policy: Policy) -> None:
    if fault := policy.fault(problem):
        raise InputError(fault)


def _solve(
    parts: list[tuple[Problem, Ints]],
    points: int,
    N: int,
    policy: Policy,
    horizons: Sequence[float],
    settings: Settings,
) -> GridResult:
    routing = _Routing(points, horizons, settings)
    found: Any = blank_answers(points, len(horizons), N * settings.per_user)
    for problem, rows in parts:
        simplest = policy.under(problem.delay)
        for solver, part, some, cells in routing.offers(problem, rows, simplest):
            answers = solver.run(part, simplest, some, settings)
            routing.record(solver, cells, _answered(answers, problem))
            fill(found, cells, answers)
    return GridResult(routing.method, routing.status, routing.solver, *found)


def _answered(answers: Answers, problem: Problem) -> Mask:
    """A cell is done once it has the objective's value, be that the throughput or a measure."""
    value = answers.measures.get(problem.objective.name, answers.throughput)
    done: Mask = ~np.isnan(value)
    return done


def forecast(
    group: Group,
    points: Channels,
    horizons: Sequence[float],
    settings: Settings,
    *,
    certain: bool = False,
) -> Forecast:
    """Guess each cell's method and cost. With `certain`, borderline graphs are built to be sure."""
    routing = _Routing(len(points.p), horizons, settings)
    seconds, setup, peak = np.zeros(len(points.p)), 0.0, 0.0
    for problem, rows in group_problems(group, points):
        policy = group.policy.under(problem.delay)
        for solver, part, some, cells in routing.offers(problem, rows, policy):
            cost = solver.cost(part, policy, some, settings, certain)
            routing.record(solver, cells, cost.fits)
            seconds[cells[0]] += cost.point_seconds.reshape(seconds[cells[0]].shape)
            setup, peak = setup + cost.setup_seconds, max(peak, cost.peak_bytes)
    return Forecast(routing.method, routing.status, routing.solver, setup, seconds, peak)
