"""What the states of `histories.py` are worth on given channels, and how likely their moves are.

A record's filter is a pair of vectors over the channel's states: the chance of each together with
the record's marks, and the same times the user's age of information. Neither is normalised, so a
mark only multiplies them, and a slot adds the first to the second and moves both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arms.grids import ratio
from ...arrays import Floats, Ints, Mask
from ...compile.jit import inline, kernel
from ...model.channels.chain import MarkovChannel
from .histories import ACK, NACK, NO_PARENT, REPORT, START, Tables

_CHANCE, _AGE = 0, 1


class Chains(NamedTuple):
    """The classes' channels, padded with zeros to the most states and rates."""

    start: Floats  # by class and state
    transitions: Floats
    success: Floats  # by class, state and rate
    rates: Floats  # by class and rate

    @classmethod
    def of(cls, chains: Sequence[MarkovChannel], starts: Sequence[float | None]) -> "Chains":
        """A start is the chance of ON, or None for the steady state."""
        states, rates = map(max, zip(*(chain.success.shape for chain in chains), strict=True))
        sizes = (states,), (states, states), (states, rates), (rates,)
        stacked = cls(*(np.zeros((len(chains), *size)) for size in sizes))
        for number, (chain, on) in enumerate(zip(chains, starts, strict=True)):
            start = chain.steady if on is None else np.array([1 - on, on])
            tables = start, chain.transitions, chain.success, chain.rates
            for whole, table in zip(stacked, tables, strict=True):
                whole[number][tuple(map(slice, table.shape))] = table
        return stacked


class Beliefs(NamedTuple):
    """By an arm's state, but for the last two. The age is that at the end of the last slot."""

    user_class: Ints
    possible: Mask  # whether the state can occur on these channels. If not, the rest is 0
    success: Floats  # by rate: the chance that a packet gets through
    age: Floats  # the mean age of information
    age_gain: Floats  # by rate: the mean of the age if a packet gets through, and of 0 if not
    by_record: Floats  # the chance of each of the channel's states in the record's last slot
    move_chance: Floats


def filtered(tables: Tables, chains: Chains) -> Beliefs:
    states = chains.start.shape[1]
    by_record = np.zeros((len(tables.records.parent), 2, states))
    now = np.zeros((len(tables.record), 2, states))
    expected = np.zeros((len(tables.record), 2, chains.rates.shape[1]))
    _filter(tables, chains, by_record, now, expected, np.empty(states))
    likelihood = by_record[:, _CHANCE].sum(axis=1)
    of_state = likelihood[tables.record, None]
    return Beliefs(
        user_class=tables.records.user_class[tables.record],
        possible=of_state[:, 0] > 0,
        success=ratio(expected[:, _CHANCE], of_state),
        age=ratio(now[:, _AGE], of_state).sum(axis=1),
        age_gain=ratio(expected[:, _AGE], of_state),
        by_record=ratio(by_record[:, _CHANCE], likelihood[:, None]),
        move_chance=tables.arrival * ratio(likelihood[tables.after], likelihood[tables.before]),
    )


@inline
def _advance(source: Floats, moves: Floats, slots: int, target: Floats, spare: Floats) -> None:
    for part in range(2):
        for state in range(len(spare)):
            target[part, state] = source[part, state]
    for _ in range(slots):
        for part in (_AGE, _CHANCE):
            for state in range(len(spare)):
                spare[state] = target[_CHANCE, state] + (part == _AGE) * target[_AGE, state]
            for state in range(len(spare)):
                total = 0.0
                for earlier in range(len(spare)):
                    total += spare[earlier] * moves[earlier, state]
                target[part, state] = total


@inline
def _apply(pair: Floats, kind: int, which: int, success: Floats) -> None:
    """A packet that got through ends the age, whether or not the station has heard of it."""
    for state in range(len(success)):
        if kind == REPORT:
            pair[_CHANCE, state] *= state == which
            pair[_AGE, state] *= state == which
            continue
        through = success[state, which]
        likelihood = through if kind == ACK else 1 - through if kind == NACK else 1.0
        pair[_CHANCE, state] *= likelihood
        pair[_AGE, state] *= (kind != ACK) * (1 - through)


@kernel
def _filter(
    tables: Tables, chains: Chains, by_record: Floats, now: Floats, expected: Floats, spare: Floats
) -> None:
    records = tables.records
    for record in range(len(by_record)):
        own, pair, kind = records.user_class[record], by_record[record], records.kind[record]
        parent = records.parent[record]
        if parent != NO_PARENT:
            _advance(by_record[parent], chains.transitions[own], records.gap[record], pair, spare)
        else:
            for state in range(len(spare)):
                pair[_CHANCE, state] = chains.start[own, state] if kind == START else 1.0
                pair[_AGE, state] = pair[_CHANCE, state]
        if kind != START:
            _apply(pair, kind, records.which[record], chains.success[own])
    for number in range(len(now)):
        record, pair = tables.record[number], now[number]
        own = records.user_class[record]
        _advance(by_record[record], chains.transitions[own], tables.since[number], pair, spare)
        for state in range(len(spare)):
            for rate in range(expected.shape[2]):
                for part in range(2):
                    through = chains.success[own, state, rate]
                    expected[number, part, rate] += pair[part, state] * through
