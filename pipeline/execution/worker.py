"""What runs on a worker. It returns its results and writes nothing."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.solvers import grid
from ...kernels.solvers.registry import KERNEL_VERSIONS, SOLVERS
from ...kernels.solvers.request import DEFAULT_MISSED_TOLERANCE, Method, Settings, Status
from ...kernels.warming import compiling_ahead
from ..planning.pieces import Piece
from ..store.rows.results import STORED, Columns, Recipe, Results, without_users
from ..store.rows.space import ABSENT

_REASON_LENGTH = 500


class Outcome(NamedTuple):
    """A piece and its results, a row for each cell in order."""

    piece: Piece
    results: Results


def compute_task(pieces: Sequence[Piece], settings: Settings) -> tuple[list[Outcome], float]:
    """Return the outcomes of a task, and the seconds that it took."""
    began = time.perf_counter()
    with compiling_ahead(helpers=False):
        outcomes = [outcome for piece in pieces for outcome in _compute(piece, settings)]
    return outcomes, time.perf_counter() - began


def _compute(piece: Piece, settings: Settings) -> Iterator[Outcome]:
    """Compute a piece. If it raises, halve it until the cells that raise stand alone."""
    try:
        outcome = _evaluate(piece, settings)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    else:
        yield outcome
        return
    if piece.cells == 1:
        yield failure(piece, settings, reason)
    else:
        for half in piece.split(2):
            yield from _compute(half, settings)


def _evaluate(piece: Piece, settings: Settings) -> Outcome:
    answer = grid.evaluate_grid(*piece.arguments, settings)
    method, status = answer.method.ravel(), answer.status.ravel()
    user_at, user_pool = without_users(piece.cells), np.empty(0)
    if answer.user_throughput is not None and answer.user_error is not None:
        user_at = np.full(piece.cells, ABSENT)
        rows = np.flatnonzero((status == Status.DONE) & (method == Method.SIMULATED))
        each = answer.user_throughput.reshape(piece.cells, -1)[rows]
        user_pool = np.column_stack([answer.user_error.ravel()[rows], each]).ravel()
        user_at[rows] = np.arange(len(rows)) * (piece.group.N + 1)
    # A cell is too large for the last solver that it may use, and goes stale with that one.
    used = np.bincount(answer.solver.ravel()) > 0
    if "missed" not in answer.measures:
        settings = replace(settings, missed_tolerance=DEFAULT_MISSED_TOLERANCE)  # it had no effect
    results = Results(
        space=piece.space,
        recipes=tuple(_recipe(SOLVERS[place].name, settings) for place in np.flatnonzero(used)),
        cell=np.arange(piece.cells),
        recipe=(np.cumsum(used, dtype=np.int32) - 1)[answer.solver.ravel()],
        columns=_columns(answer),
        user_at=user_at,
        user_pool=user_pool,
    )
    return Outcome(piece, results)


def _columns(answer: grid.GridResult) -> Columns:
    columns: Columns = {}
    for name, variable in STORED.items():
        assert variable.measure is not None
        if (values := variable.measure(answer)) is None:
            continue
        further = values.shape[-1:] if variable.along else ()
        values = np.broadcast_to(values, answer.status.shape + further)
        if not variable.optional or variable.differs(values).any():
            columns[name] = values.astype(variable.dtype, copy=False).reshape(-1, *further)
    # The ends of exact results are then sent and kept once.
    if ((answer.method == Method.EXACT) | (answer.status != Status.DONE)).all():
        columns["lower"] = columns["upper"] = columns["throughput"]
    return columns


def failure(piece: Piece, settings: Settings, reason: str) -> Outcome:
    """Return the outcome of a piece whose cells have failed."""
    recipe = _recipe(SOLVERS[0].name, settings)
    results = Results(
        space=piece.space,
        recipes=(recipe._replace(reason=" ".join(reason.split())[:_REASON_LENGTH]),),
        cell=np.arange(piece.cells),
        recipe=np.zeros(piece.cells, dtype=np.int32),
        columns={"status": np.full(piece.cells, Status.FAILED, dtype=np.uint8)},
        user_at=without_users(piece.cells),
        user_pool=np.empty(0),
    )
    return Outcome(piece, results)


def _recipe(kernel: str, settings: Settings) -> Recipe:
    return Recipe(
        kernel,
        KERNEL_VERSIONS[kernel],
        settings.method,
        settings.tolerance,
        settings.max_states,
        settings.max_slots,
        latency_tolerance=settings.latency_tolerance,
        missed_tolerance=settings.missed_tolerance,
    )
