"""The estimator's three uses: a solver's cell, schedulers side by side, and a trace."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError, TooLargeError
from ...estimation.cell import Cell
from ...estimation.controller import Controller
from ...estimation.intervals import Interval
from ...estimation.reading import Found, Measures, Reading
from ...estimation.sample import Sample
from ...estimation.subject import Subject
from ...model.parsing import parse_number, show
from ...model.problem import Problem
from ...policies.policy import Policy
from ...simulation.tally import Span
from ..missed import missed_bounds
from ..request import Settings
from ..solver import Estimate
from .cost import fits_in_memory
from .slots import goal_of
from .subjects import fastest_subject


class Trial(NamedTuple):
    """By subject, its estimate and the ways in which that is less certain than was asked.

    `differences` holds, for each pair in order, the first subject's results less the second's.
    """

    estimates: list[Estimate]
    doubts: list[list[str]]
    differences: dict[tuple[int, int], dict[str, Interval]]
    difference_doubts: list[str]


def simulate(
    problem: Problem,
    policy: Policy,
    horizon: float,
    settings: Settings,
    enough: Callable[[Reading], bool] = lambda reading: False,
) -> Estimate | None:
    """Estimate one point. Returns None if it is too large for memory or for `max_slots`.

    Seeds come from the user's seed and the cell's content, so a result does not depend on the grid
    that it is part of. `enough` may end the runs before the tolerances are met.
    """
    policy = policy.under(problem.delay)
    if not fits_in_memory(problem, policy):
        return None
    cell, subject = (
        Cell(problem, horizon, goal_of(settings)),
        fastest_subject(problem, policy, horizon),
    )
    try:
        outcome = Controller(cell, [subject], _seeds(settings.seed, cell, policy), enough).run()
    except TooLargeError:
        return None
    return _as_estimate(cell, outcome.found[0], policy)


def run_trial(
    problem: Problem,
    subjects: Sequence[Subject],
    horizon: float,
    settings: Settings,
    *,
    max_seconds: float = math.inf,
) -> Trial:
    """Run subjects on the same draws, until their results and differences meet the tolerances."""
    seconds = math.inf if max_seconds == math.inf else parse_number(max_seconds, "max_seconds")
    if seconds <= 0:
        raise InputError(f"max_seconds must be positive, not {show(max_seconds)}")
    cell = Cell(problem, horizon, goal_of(settings)._replace(max_seconds=seconds))
    outcome = Controller(cell, subjects, _seeds(settings.seed, cell)).run()
    pairs = zip(outcome.found, subjects, strict=True)
    return Trial([_as_estimate(cell, found, x.policy) for found, x in pairs], *outcome[1:])


def replay_runs(
    problem: Problem, subject: Subject, slots: int, runs: int, seed: int
) -> Estimate | None:
    """Estimate from so many runs over a trace. Returns None if no served slot was observed."""
    cell = Cell(problem, slots, goal_of(Settings(per_user=True)), traced=True)
    sample, seeds = Sample(cell, subject, Span(0, slots)), _seeds(seed, cell, subject.policy)
    while sample.runs < runs:
        sample.add(next(seeds), sample.batch_size(runs - sample.runs))
    observed = None if problem.queues else sample["observed"]
    if observed is not None and not observed.any():
        return None
    return _as_estimate(cell, Reading(sample, slots=observed).found(), subject.policy)


def _seeds(seed: int, cell: Cell, policy: Policy | None = None) -> Iterator[np.uint64]:
    """Yield a seed for each batch."""
    problem = cell.problem
    channels = [values.tolist() for values in problem.channels]
    users = (problem.N, problem.delay.key, problem.start, problem.weights, problem.queues)
    rest = (problem.K, problem.discount, float(cell.horizon), policy and policy.key)
    state = repr((seed, channels, users, rest)).encode()
    while True:
        state = hashlib.sha256(state).digest()
        yield np.uint64(int.from_bytes(state[:8], "little"))


def _as_estimate(cell: Cell, found: Found, policy: Policy | None) -> Estimate:
    (value, error), (least, largest) = found.throughput, cell.reward_range
    rates, rate_error = found.users or (None, None)
    lower, upper = max(value - error, least), min(value + error, largest)
    measures = found.measures
    if cell.longest_deadline and cell.horizon == math.inf and (policy is None or policy.followable):
        measures = measures | _with_missed_bounds(cell.problem, measures)
    return Estimate(value, lower, upper, rates, rate_error, found.settled, measures)


def _with_missed_bounds(problem: Problem, measures: Measures) -> Measures:
    """Return the proven bounds, and estimates that chance has put below them, raised to them."""
    bounds, found = missed_bounds(problem), Measures()
    for name, bound in (("missed", bounds.overall), ("class_missed", bounds.by_class)):
        seen = measures[name]
        near = (seen > 0) & (seen + measures[f"{name}_error"] >= bound)
        found |= {name: np.where(near, np.fmax(seen, bound), seen)[()], f"{name}_bound": bound}
    return found
