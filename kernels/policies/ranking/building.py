"""Making a policy's `Ranking` for a cell.

Limits are computed from the decimals typed, so that equal limits are equal floats.
"""

import functools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...arrays import Floats
from ...compile.rows import Table
from ...compile.rows import table as make_table
from ...model.channels.on_off import make_channels
from ...model.delay import parse_delay
from ...model.parsing import as_fraction
from ...model.problem import ByValue, Problem
from ...model.user_classes import UserClasses
from ...notices import working
from ..index.building import index_table
from ..index.flights import LONGEST_WINDOW
from ..index.table import IndexTable
from ..index.tempering import tempered, tempered_for_queues
from ..inputs import Inputs
from ..policy import Policy
from ..scores import NO_SCORE, score_address
from .order import SCORE_NOISE
from .worths import WORD_AGES, Indices, Ranking

_OF_THE_BELIEF = {"belief", "expected_rate", "p", "r", "weight"}
_MEMO_AGES, _MEMO_ENTRIES = 1024, 1 << 18


def believed_problem(problem: Problem, policy: Policy) -> Problem:
    """Return a problem as a policy takes it to be."""
    problem = policy.believed(problem)
    if policy.learns:  # to which all users look alike
        unknown = make_channels(np.full((problem.points, 1), 0.5), 0.5, 1.0, 0.0)
        return replace(problem, channels=unknown, start=None)
    if policy.trusts_last_bit:
        clean = make_channels(*problem.channels, success_on=1.0, success_off=0.0)
        return replace(problem, channels=clean)
    return problem


def _parameters(problem: Problem) -> tuple[Floats, Floats, Floats, Floats]:
    channels = problem.channels.at(0)
    return channels.p, channels.r, channels.success_on, channels.success_off


def index_tables(problem: Problem, policy: Policy) -> list[IndexTable]:
    """Return a table for each user of a one-point problem, one for all if that will do, or none."""
    if problem.chains or not policy.uses_table(problem.noisy):
        return []
    return list(_cell_tables(ByValue.of(problem), policy))


@functools.lru_cache(maxsize=1)  # for the next solver that tries the cell
def _cell_tables(cell: ByValue, policy: Policy) -> list[IndexTable]:
    problem = cell.problem
    law = problem.delay if policy.needs_in_flight else parse_delay(0)
    users = problem.p.shape[1] if law.shared else problem.N
    channels = np.broadcast_to(np.column_stack(_parameters(problem)), (users, 4)).tolist()
    table = functools.cache(index_table)  # whose own cache may hold fewer
    with working("building the index tables"):
        tables = [table(*x, law.of(user), problem.discount) for user, x in enumerate(channels)]
    if policy.prices_load:
        return tempered_for_queues(tables, problem)
    return tempered(tables, problem, policy.edition) if policy.tempered else tables


def make_ranking(problem: Problem, user_classes: UserClasses, policy: Policy) -> Ranking:
    """Return the ranking for a problem with one point."""
    problem = believed_problem(problem, policy)
    weights, tables = problem.user_weights, index_tables(problem, policy)
    by_user = (*map(np.nan_to_num, _parameters(problem)), weights)  # a chain has only its weight
    rows = zip(
        *(user_classes.by_origin(x).tolist() for x in by_user),
        user_classes.origin_beliefs,
        strict=True,
    )
    top = float(weights.max())
    indices, table_rows = _stack(tables)
    traits = np.column_stack(
        [[_traits(*row, top) for row in rows], user_classes.by_origin(table_rows).T]
    )
    in_closed_form = policy.indexed and not (tables or problem.chains)
    score = score_address(policy) if policy.scored or in_closed_form else NO_SCORE
    # On noisy channels, a belief does not follow from an origin and an age.
    by_belief = score != NO_SCORE and (policy.indexed or policy.reads <= _OF_THE_BELIEF)
    repeats = not (problem.noisy or problem.chains) and (tables or by_belief)
    ages = min(_MEMO_AGES, _MEMO_ENTRIES // len(traits)) if repeats else 0
    origin, age, in_flight = np.zeros((3, problem.N), dtype=np.int64)
    return Ranking(
        traits=np.ascontiguousarray(traits),
        score=score,
        scored=policy.scored,
        self_weighted=("weight" in policy.reads) / top,
        least_worth=least_worth(problem, policy) / top,
        least_score=policy.rest_below / top,
        indices=indices,
        memo=np.full((len(traits), ages), np.nan),
        origin=origin,
        age=age,
        excess=np.zeros(problem.N),
        in_flight=in_flight,
        inputs=make_view(problem, policy),
    )


def least_worth(problem: Problem, policy: Policy) -> float:
    """Return what a packet must be worth to be sent. A user's own score pays no heed to a cost."""
    pays = problem.cost > 0 and not policy.custom
    return problem.cost * (1 + SCORE_NOISE) if pays else -math.inf


def make_view(problem: Problem, policy: Policy) -> Table[Inputs]:
    """Return a row for each user, with the inputs that never change."""
    channels = problem.channels.at(0)
    return make_table(
        Inputs,
        problem.N,
        p=channels.p,
        r=channels.r,
        weight=problem.user_weights,
        user=np.arange(problem.N),
        user_class=problem.reported_classes()[0] if "user_class" in policy.reads else 0,
        discount=problem.discount,
        queued=problem.queues is not None,
    )


def _stack(tables: list[IndexTable]) -> tuple[Indices, Floats]:
    """Return the tables as one, and the last four traits of each."""
    distinct = list({id(table): table for table in tables}.values())
    beliefs = np.concatenate([np.zeros(0), *(table.beliefs for table in distinct)])
    values = np.zeros((len(beliefs), max((x.indices[..., 0].size for x in distinct), default=0)))
    flags = np.zeros((len(distinct), max((len(x.flags) for x in distinct), default=0)), np.int64)
    described, first = {}, 0
    for number, table in enumerate(distinct):
        by_belief = table.indices.T.reshape(len(table.beliefs), -1)
        values[first : first + len(by_belief), : by_belief.shape[1]] = by_belief
        flags[number, : len(table.flags)] = table.flags
        described[id(table)] = first, first + len(by_belief) - 1, number, len(table.indices)
        first += len(by_belief)
    phases = max((len(table.indices) for table in distinct), default=0)
    traits = np.array([described[id(table)] for table in tables] or [(0, 0, 0, 0)], np.float64)
    sets_bit = flags[:, None, :WORD_AGES] >> np.arange(LONGEST_WINDOW)[:, None] & 1
    flagged = (sets_bit << np.arange(sets_bit.shape[2])).sum(axis=2)
    return Indices(phases, flags, flagged, beliefs, values), traits.T


@functools.lru_cache(maxsize=4096)
def _traits(
    p: float, r: float, on: float, off: float, weight: float, heard: float | None, top: float
) -> tuple[float, ...]:
    memory, share = as_fraction(p) - as_fraction(r), as_fraction(weight) / as_fraction(top)
    limit = as_fraction(r) / (1 - memory) if memory != 1 else as_fraction(heard or 0.0)
    offset = Fraction(0) if heard is None else as_fraction(heard) - limit
    slope = share * (as_fraction(on) - as_fraction(off))
    exact = (memory, limit, offset, share, slope, share * as_fraction(off) + slope * limit)
    logs = (math.log(abs(x)) if float(x) else 0.0 for x in (slope * offset, memory))
    return (p, r, on, off, *map(float, exact), *logs)
