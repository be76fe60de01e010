"""The filter of a chain of any number of states: `predict`, `update` and `chances`.

A belief is a vector of chances, one for each state. Where the policy reads ages, a second vector
holds E[the age of information, in each state]. While feedback is in flight the station does not
know the age, so that vector is carried through the packets that are unheard too.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Index, Ints
from ..compile.jit import inline
from ..model.problem import Problem
from .calendar import NONE
from .chain import Chains, advance, copy_vector, stack_chains, times
from .history import Entry, History, entry_for, make_history, reset_history


class ChainFilter(NamedTuple):
    """An entry's values are the belief and then the ages, less the 1 that its own slot adds."""

    chains: Chains
    history: History
    keeps_ages: bool
    beliefs: Floats  # by user, about the slot `predicted`
    ages: Floats  # likewise, at the start of that slot
    predicted: Ints  # NONE after new evidence
    chances: Floats  # by rate, as `chances` leaves them


def make_chain_filter(problem: Problem, room: int, *, keeps_ages: bool) -> ChainFilter:
    chains = stack_chains(problem)
    return ChainFilter(
        chains=chains,
        history=make_history(np.tile(chains.start, 1 + keeps_ages), room),
        keeps_ages=keeps_ages,
        beliefs=np.zeros_like(chains.start),
        ages=np.zeros_like(chains.start),
        predicted=np.zeros(problem.N, np.int64),
        chances=np.zeros(chains.rates.shape[1]),
    )


@inline
def reset_chain_filter(known: ChainFilter) -> None:
    reset_history(known.history)
    for user in range(len(known.predicted)):
        known.predicted[user] = NONE


@inline
def _wait(known: ChainFilter, user: int, belief: Floats, ages: Floats, slots: int) -> None:
    """Carry a belief and its ages through some slots in which nothing is sent."""
    if known.keeps_ages:
        for state in range(len(belief)):
            ages[state] += slots * belief[state]
        advance(known.chains, user, ages, slots)
    advance(known.chains, user, belief, slots)


@inline
def predict(known: ChainFilter, user: int, slot: int) -> None:
    """Bring a user's row of `beliefs`, and of `ages`, to a slot."""
    belief, ages, since = known.beliefs[Index(user)], known.ages[Index(user)], known.predicted[user]
    if since == NONE:
        newest = Index(known.history.threads[user].newest)
        values, since = known.history.values[newest], known.history.entries[newest].slot
        copy_vector(values, belief)
        if known.keeps_ages:
            copy_vector(values[len(belief) :], ages)
    _wait(known, user, belief, ages, slot - since)
    known.predicted[user] = slot


@inline
def chances(known: ChainFilter, user: int) -> None:
    """Fill `known.chances` with a predicted user's chance of success at each rate."""
    chains = known.chains
    chain = Index(chains.of_user[Index(user)])
    times(known.beliefs[Index(user)], chains.success[chain], chains.states[chain], known.chances)


@inline
def _likelihood(entry: Entry, success: Floats, state: int) -> float:
    if entry.state != NONE:
        return 1.0 * (state == entry.state)
    if entry.answer == NONE:
        return 1.0
    return float(abs(1 - entry.answer - success[Index(state), Index(entry.rate)]))


@inline
def _age_after(entry: Entry, success: Floats, state: int, age: float) -> float:
    """Return the expected age in a state, once the entry's packet has had its effect."""
    if entry.rate == NONE:
        return age
    through = success[state, entry.rate] if entry.answer == NONE else entry.answer
    return float(age + through * (min(age, entry.waited) - age))


@inline
def _observe(known: ChainFilter, entry: Entry, belief: Floats, ages: Floats) -> None:
    """Apply Bayes' rule. Evidence that the belief held impossible is trusted."""
    chain = Index(known.chains.of_user[entry.user])
    success, states = known.chains.success[chain], known.chains.states[chain]
    total = possible = mean_age = 0.0
    likelihoods = known.chains.scratch
    for state in range(states):
        likelihood = likelihoods[state] = _likelihood(entry, success, state)
        total, possible = total + belief[state] * likelihood, possible + likelihood
        mean_age += ages[state] if known.keeps_ages else 0.0
    if not possible:
        return
    for state in range(states if known.keeps_ages else 0):
        age = ages[state] / belief[state] if total and belief[state] else mean_age
        ages[state] = _age_after(entry, success, state, age)
    share = 1 / (total or possible)
    for state in range(states):
        belief[state] = (belief[state] if total else 1.0) * likelihoods[state] * share
        if known.keeps_ages:
            ages[state] *= belief[state]


@inline
def update(known: ChainFilter, user: int, changed: int) -> None:
    """Filter again from an entry that has changed."""
    history, width = known.history, known.beliefs.shape[1]
    while changed != NONE:
        entry, values = history.entries[changed], history.values[Index(changed)]
        copy_vector(history.values[Index(entry.older)], values)
        belief, ages = values[:width], values[width:]
        _wait(known, user, belief, ages, entry.slot - history.entries[entry.older].slot)
        _observe(known, entry, belief, ages)
        changed = entry.newer
    known.predicted[user] = NONE


@inline
def note(
    known: ChainFilter | None, user: int, slot: int, rate: int, answer: int, waited: int, state: int
) -> None:
    """Take in a packet, its answer or a report. What is not known of these is `NONE`."""
    if known is None:
        return
    changed = entry_for(known.history, user, slot)
    if changed == NONE:
        return
    entry = known.history.entries[changed]
    if rate != NONE:
        entry.rate, entry.answer, entry.waited = rate, answer, waited
    if state != NONE:
        entry.state = state
    update(known, user, changed)
