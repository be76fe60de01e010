"""What runs on a worker. It returns its results and writes nothing."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels import grid
from ...kernels.problem import (
    KERNEL_VERSIONS,
    Method,
    Settings,
    Status,
    fallback_method,
    kernel_name,
)
from ..planning.pieces import Piece
from ..store.results import Recipe, Results
from ..store.space import ABSENT

_REASON_LENGTH = 500


class Outcome(NamedTuple):
    """A piece and its results, a row for each cell in order."""

    piece: Piece
    results: Results


def compute_task(pieces: Sequence[Piece], settings: Settings) -> tuple[list[Outcome], float]:
    """Return the outcomes of a task, and the seconds that it took."""
    began = time.perf_counter()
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
    # A cell is too large for the last kernel that it may use, and goes stale with that one.
    refused = (status == Status.TOO_LARGE) & (settings.method != "exact")
    approximate = refused | ((status == Status.DONE) & (method != Method.EXACT))
    user_at, user_pool = np.full(piece.cells, ABSENT), np.empty(0)
    if answer.user_throughput is not None and answer.user_error is not None:
        rows = np.flatnonzero((status == Status.DONE) & (method == Method.SIMULATED))
        each = answer.user_throughput.reshape(piece.cells, -1)[rows]
        user_pool = np.column_stack([answer.user_error.ravel()[rows], each]).ravel()
        user_at[rows] = np.arange(len(rows)) * (piece.group.N + 1)
    kernels = (Method.EXACT, fallback_method(piece.group.policy))
    used = np.flatnonzero([not approximate.all(), approximate.any()])
    results = Results(
        space=piece.space,
        recipes=tuple(_recipe(piece, kernels[index], settings) for index in used),
        cell=np.arange(piece.cells),
        recipe=(approximate - used[0]).astype(np.int32),
        method=method,
        status=status,
        throughput=answer.throughput.ravel(),
        lower=answer.lower.ravel(),
        upper=answer.upper.ravel(),
        user_at=user_at,
        user_pool=user_pool,
    )
    return Outcome(piece, results)


def failure(piece: Piece, settings: Settings, reason: str) -> Outcome:
    """Return the outcome of a piece whose cells have failed."""
    recipe = _recipe(piece, Method.EXACT, settings)
    nothing = np.full(piece.cells, np.nan)
    results = Results(
        space=piece.space,
        recipes=(recipe._replace(reason=" ".join(reason.split())[:_REASON_LENGTH]),),
        cell=np.arange(piece.cells),
        recipe=np.zeros(piece.cells, dtype=np.int32),
        method=np.full(piece.cells, Method.NONE, dtype=np.uint8),
        status=np.full(piece.cells, Status.FAILED, dtype=np.uint8),
        throughput=nothing,
        lower=nothing,
        upper=nothing,
        user_at=np.full(piece.cells, ABSENT),
        user_pool=np.empty(0),
    )
    return Outcome(piece, results)


def _recipe(piece: Piece, method: Method, settings: Settings) -> Recipe:
    kernel = kernel_name(piece.group.policy, method)
    return Recipe(
        kernel,
        KERNEL_VERSIONS[kernel],
        settings.method,
        settings.tolerance,
        settings.max_states,
        settings.max_slots,
    )
