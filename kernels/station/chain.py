"""The users' Markov chains as arrays, and what time does to a vector over their states.

Vectors and the rows of matrices are padded with zeros to a multiple of eight, which the processor
multiplies at once.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Index, Ints
from ..compile.jit import inline
from ..compile.lanes import LANES, load_eight, scale, store_eight
from ..model.channels.chain import MarkovChannel
from ..model.problem import Problem

CEILING_SLOTS = 16  # for which a ceiling on a user's chances holds

_DIGIT_BITS, _DIGITS = 4, 6
_BASE = 1 << _DIGIT_BITS
_NEGLIGIBLE = 1e-150  # products of such chances would be subnormal, and slow


class Chains(NamedTuple):
    """The tables have a first axis over the different chains."""

    of_user: Ints
    states: Ints
    rate_counts: Ints
    rates: Floats  # by chain and rate
    success: Floats  # by chain, state and rate
    best_success: Floats  # likewise, the most that it is in any of the next `CEILING_SLOTS`
    powers: Floats  # by chain, digit times 16 plus its value, and two states
    start: Floats  # by user and state
    scratch: Floats


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def stack_chains(problem: Problem) -> Chains:
    by_user = problem.user_chains()
    distinct = {chain: place for place, chain in enumerate(dict.fromkeys(by_user))}
    M, A = max(x.states for x in distinct), max(len(x.rates) for x in distinct)
    rates, success = np.zeros((len(distinct), padded(A))), np.zeros((len(distinct), M, padded(A)))
    steady = np.zeros((len(distinct), padded(M)))
    for chain, place in distinct.items():
        states, count = chain.success.shape
        rates[place, :count], success[place, :states, :count] = chain.rates, chain.success
        steady[place, :states] = chain.steady
    of_user = np.array([distinct[chain] for chain in by_user], np.int64)
    start = steady[of_user]
    if problem.start is not None:
        start[:, 0], start[:, 1] = 1 - np.array(problem.start), problem.start
    sizes = np.array([chain.success.shape for chain in distinct], np.int64).T.copy()
    powers = _powers(tuple(distinct))
    ahead = np.einsum("ctij,cja->ctia", powers[:, :CEILING_SLOTS, :, :M], success)
    tables = rates, success, ahead.max(axis=1), powers
    return Chains(of_user, sizes[0], sizes[1], *tables, start, np.zeros(padded(M)))


@functools.lru_cache(maxsize=2)
def _powers(chains: tuple[MarkovChannel, ...]) -> Floats:
    """The states that a smaller chain lacks lead to themselves, and are never reached."""
    M = max(chain.states for chain in chains)
    step = np.tile(np.eye(M), (len(chains), 1, 1))
    for place, chain in enumerate(chains):
        step[place, : chain.states, : chain.states] = chain.transitions
    found = np.zeros((len(chains), _DIGITS * _BASE, M, padded(M)))
    for digit in range(_DIGITS):
        power = np.tile(np.eye(M), (len(chains), 1, 1))
        for value in range(_BASE):
            found[:, digit * _BASE + value, :, :M] = power
            power = np.einsum("cij,cjk->cik", power, step)  # unlike BLAS, alike on every machine
            power[power < _NEGLIGIBLE] = 0
            power /= power.sum(axis=2, keepdims=True)
        step = power
    return found


@inline
def _eight_columns(vector: Floats, matrix: Floats, rows: int, column: int) -> Any:
    """Even and odd rows are summed apart, so that neither waits for the other."""
    even = scale(vector[0], load_eight(matrix[0], column))
    odd = scale(0.0, even)
    for row in range(1, rows - 1, 2):
        odd = odd + scale(vector[Index(row)], load_eight(matrix[Index(row)], column))
        even = even + scale(vector[Index(row + 1)], load_eight(matrix[Index(row + 1)], column))
    if rows % 2 == 0:
        odd = odd + scale(vector[Index(rows - 1)], load_eight(matrix[Index(rows - 1)], column))
    return even + odd


@inline
def times(vector: Floats, matrix: Floats, rows: int, product: Floats) -> None:
    """Multiply the first `rows` entries of a vector into a matrix."""
    for column in range(0, len(product), LANES):
        store_eight(product, column, _eight_columns(vector, matrix, rows, column))


@inline
def copy_vector(source: Floats, target: Floats) -> None:
    for column in range(0, len(target), LANES):
        store_eight(target, column, load_eight(source, column))


@inline
def advance(chains: Chains, user: int, vector: Floats, slots: int) -> None:
    """Multiply a vector by a user's transitions, so many times."""
    chain, digit = Index(chains.of_user[Index(user)]), 0
    if slots < _BASE and len(vector) == LANES:  # the usual case needs one product, and no scratch
        matrix = chains.powers[chain, Index(slots)]
        store_eight(vector, 0, _eight_columns(vector, matrix, chains.states[chain], 0))
        return
    while slots:
        if digit < _DIGITS - 1:
            place, slots, digit = digit * _BASE + slots % _BASE, slots >> _DIGIT_BITS, digit + 1
        else:
            steps = min(slots, _BASE - 1)
            place, slots = digit * _BASE + steps, slots - steps
        if place % _BASE:
            times(vector, chains.powers[chain, Index(place)], chains.states[chain], chains.scratch)
            copy_vector(chains.scratch, vector)
