"""What a method declares: which cells it takes, what they cost, its version and how it runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from ..model.features import Feature, Features, present
from ..model.objective import THROUGHPUT, horizon_features
from ..model.problem import Problem
from ..policies.policy import Policy
from .measures import MEASURES
from .request import Method, Settings

NO_MEASURES: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class Question:
    """What decides whether a solver can be tried on a cell. `cell` is `Problem.features`."""

    policy: Policy
    horizon: float
    N: int
    noisy: bool
    cell: Features = frozenset()

    @cached_property
    def features(self) -> Features:
        """All that a solver must support to be asked."""
        noise = present({Feature.NOISE: self.noisy})
        return self.cell | noise | self.policy.features | horizon_features(self.horizon)


def ask(problem: Problem, policy: Policy, horizon: float) -> Question:
    return Question(policy, horizon, problem.N, problem.noisy, problem.features)


class Estimate(NamedTuple):
    """One cell's throughput inside its interval.

    `settled` is False where a simulation of the long run was still drifting when it ended.
    `measures` holds further results, by their names in `MEASURES`.
    """

    throughput: float
    lower: float
    upper: float
    user_throughput: Floats | None = None
    user_error: float | None = None
    settled: bool = True
    measures: Mapping[str, float | Floats] = NO_MEASURES


class Answers(NamedTuple):
    """Estimates by point and horizon. A cell that was beyond the budget is NaN."""

    throughput: Floats
    lower: Floats
    upper: Floats
    user_throughput: Floats | None = None
    user_error: Floats | None = None
    settled: Mask | None = None
    measures: Mapping[str, Floats] = NO_MEASURES


class Cost(NamedTuple):
    """A guess at what some cells will take on one core."""

    fits: Mask  # by point and horizon: whether the cell is within the budget
    point_seconds: Floats  # for all horizons together
    setup_seconds: float = 0.0  # once for each worker
    peak_bytes: float = 0.0


Run = Callable[[Problem, Policy, Sequence[float], Settings], Answers]


@dataclass(frozen=True)
class Solver:
    """A method. A cell goes to the solvers that take it, by rising `place`, until one answers.

    It takes a cell only if it `supports` every feature of it, and if `accepts` agrees.

    `run` must give a cell the same numbers whichever other cells it is given. It imports its
    kernels when called, and `cost` needs none unless its last argument asks for certainty, so that
    closed forms and plans do not wait for numba. Raise `version` whenever the numbers change:
    stored results then go stale. `narrow_changes` names, by version, the policies whose numbers it
    changed, with `custom` for users' own, so that the others' results stay good. `run` computes
    `points_at_a_time` points for the cost of one. A `closed_form` costs less to compute than to
    send to a worker. A `rare` solver answers only a few special points, so `auto` tries it and its
    method cannot be asked for by name.
    """

    name: str
    version: int
    method: Method
    place: int
    supports: Features
    cost: Callable[[Problem, Policy, Sequence[float], Settings, bool], Cost]
    run: Run
    points_at_a_time: int = 1
    closed_form: bool = False
    rare: bool = False
    narrow_changes: tuple[tuple[int, str], ...] = ()
    accepts: Callable[[Question], bool] = lambda question: True

    def takes(self, question: Question) -> bool:
        return question.features <= self.supports and self.accepts(question)


def exact_answers(problem: Problem, throughput: Floats) -> Answers:
    """Return exact throughputs, without the rounding that could carry one out of its range."""
    throughput = np.clip(throughput, *replace(problem, objective=THROUGHPUT).value_range)
    return Answers(throughput, throughput, throughput)


def blank_answers(points: int, horizons: int, users: int) -> Answers:
    """Return answers that are all NaN, with per-user throughputs if there are `users`."""
    shape = (points, horizons)
    return Answers(
        np.full(shape, np.nan),
        np.full(shape, np.nan),
        np.full(shape, np.nan),
        np.full((*shape, users), np.nan) if users else None,
        np.full(shape, np.nan) if users else None,
        np.ones(shape, dtype=bool),
        {},
    )


def fill(answers: Any, cells: Any, found: Estimate | Answers) -> None:
    """Copy results into some cells of `blank_answers`. A measure's array is made when first met."""
    for whole, numbers in zip(answers[:-1], found[:-1], strict=True):
        if whole is not None and numbers is not None:
            whole[cells] = numbers
    for name, numbers in found.measures.items():
        if name not in answers.measures:
            further = np.shape(numbers)[-1:] if MEASURES[name].along else ()
            answers.measures[name] = np.full(answers.throughput.shape + further, np.nan)
        answers.measures[name][cells] = numbers


def cell_by_cell(estimate: Callable[[Problem, Policy, float, Settings], Estimate | None]) -> Run:
    """Make a solver's `run` of a function for one point and one horizon."""

    def run(
        problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
    ) -> Answers:
        answers = blank_answers(problem.points, len(horizons), problem.N * settings.per_user)
        for point, column in np.ndindex(problem.points, len(horizons)):
            alone = problem if problem.points == 1 else problem.at([point])
            found = estimate(alone, policy, horizons[column], settings)
            if found is not None:
                fill(answers, (point, column), found)
        return answers

    return run
