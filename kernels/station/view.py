"""A look at one user: what it ranks by, at which rate, and the inputs of a score.

A user's *worth* is its weighted index, or its weighted expected reward. Its *height* is its score,
or else its worth, times its factor. Weights are shares of the top weight.
"""

import math

from ..arrays import Index
from ..compile.jit import inline
from ..policies.factors import factor_of, urgency_of
from ..policies.inputs import Inputs
from ..policies.learning.learner import Learner
from ..policies.ranking.worths import (
    SHARE,
    called_score,
    rests,
    table_column,
    table_index,
    weighted,
    weighted_belief,
)
from ..policies.scores import NO_SCORE, call_score
from . import chain_filter, filter
from .age_index import age_index
from .calendar import NONE
from .chain import times
from .flight import flight_pattern
from .olla import olla_rate
from .rate_index import best_rate, rate_index
from .state import Radio, Search, Station

_ROUNDED_UP = 1 + 3e-12  # beyond the tie within which `best_rate` keeps a lower rate
_factor_of, _urgency_of = inline(factor_of), inline(urgency_of)


@inline
def refresh_factor(station: Station, user: int) -> None:
    """Call this when a user's queue or mean rate has changed."""
    factors, record = station.factors, station.users[Index(user)]
    ready = station.ranking.inputs[Index(user)].queue
    if ready < len(factors.by_queue):
        factor = factors.by_queue[Index(ready)]
    else:
        factor = _factor_of(factors, ready, record.rate_sum)
    record.factor = factor * factors.scales[Index(user)]


@inline
def _share(station: Station, user: int) -> float:
    return float(station.ranking.traits[Index(station.ranking.origin[Index(user)]), SHARE])


@inline
def _learnt_worth(learner: Learner | None, station: Station, user: int) -> float:
    if learner is None:
        return weighted_belief(station.ranking, user)
    return float(_share(station, user) * learner.indices[Index(user)])


@inline
def two_state_worth(station: Station, user: int) -> tuple[float, int]:
    """Return a user's worth, and its pattern in flight."""
    ranking, pattern = station.ranking, 0
    filter.predict(station, user)
    if ranking.indices.phases:
        if station.needs.patterns:
            pattern = flight_pattern(station, user)
        ranking.in_flight[Index(user)] = table_column(ranking, user, pattern, station.clock.slot)
        index = ranking.inputs[Index(user)].index = table_index(ranking, user)
        return _share(station, user) * index, pattern
    if ranking.score != NO_SCORE and not ranking.scored:
        return _share(station, user) * called_score(ranking, user), pattern
    return _learnt_worth(station.learner, station, user), pattern


@inline
def chain_worth(radio: Radio | None, station: Station, user: int) -> float:
    """Return the worth of a user on a chain, and note its rate."""
    if radio is None:
        return 0.0
    record = station.users[Index(user)]
    row = station.ranking.inputs[Index(user)]
    known = radio.known
    chain, share = Index(known.chains.of_user[Index(user)]), _share(station, user)
    rates, most = known.chains.rates[chain], row.queue if row.queued else math.inf
    if radio.olla.used:
        chance, record.rate = olla_rate(radio.olla, known.chains, user)
        row.olla_rate = min(rates[record.rate], most)
        return share * row.olla_rate * chance
    chain_filter.predict(known, user, station.clock.slot)
    chain_filter.chances(known, user)
    chances = known.chances
    worth, record.rate = best_rate(rates, chances, known.chains.rate_counts[chain], most)
    row.expected_rate, record.expected = worth, share * worth
    if radio.rate_index.used:
        period = record.report_period
        to_report = (user - station.clock.slot) % period if period else NONE
        flights = radio.flights[Index(user)]
        worth, record.rate = rate_index(radio.rate_index, known, user, most, flights, to_report)
    row.index, row.belief = worth, chances[Index(record.rate)]
    return share * worth


@inline
def chain_ceiling(radio: Radio | None, station: Station, user: int) -> float:
    """Return an expected reward that a user just looked at cannot exceed in a block, unheard."""
    if radio is None:
        return math.inf
    known, row = radio.known, station.ranking.inputs[Index(user)]
    chains = known.chains
    chain, most = Index(chains.of_user[Index(user)]), row.queue if row.queued else math.inf
    belief = known.beliefs[Index(user)]
    times(belief, chains.best_success[chain], chains.states[chain], known.chances)
    best = best_rate(chains.rates[chain], known.chances, chains.rate_counts[chain], most)[0]
    return _share(station, user) * best * _ROUNDED_UP


@inline
def _fill_ages(radio: Radio | None, station: Station, user: int, row: Inputs) -> None:
    if radio is None or not radio.known.keeps_ages:
        return
    known, rate = radio.known, station.users[user].rate
    if radio.age_index.used:
        rate = station.users[user].rate = radio.age_index.rates[user]
    chain_filter.predict(known, user, station.clock.slot)
    chain, belief, ages = known.chains.of_user[user], known.beliefs[user], known.ages[user]
    row.aoi = row.aoi_gain = chance = 0.0
    for state in range(known.chains.states[chain]):
        gain = max(ages[state] - row.age * belief[state], 0.0)
        row.aoi += ages[state]
        row.aoi_gain += gain * known.chains.success[chain, state, rate]
        chance += belief[state] * known.chains.success[chain, state, rate]
    if radio.age_index.used:
        row.aoi_index = age_index(radio.age_index, user, chance, row.aoi_gain, row.in_flight)


@inline
def _score(search: Search | None, station: Station, user: int) -> float:
    """Fill the inputs that the score reads, and return it weighted."""
    if search is None:
        return 0.0
    record = station.users[Index(user)]
    row = station.ranking.inputs[Index(user)]
    clock = station.clock
    if station.needs.reads_queue:
        row.age = clock.slot - record.oldest
        row.slack = record.lifetime - row.age
    if station.needs.reads_records:
        row.slot, row.mean_rate = clock.slot, record.rate_sum * clock.rate_scale
        row.since_served = clock.slot - station.last_served[Index(user)]
        row.since_ack = clock.slot - record.last_ack
    _fill_ages(station.radio, station, user, row)
    if station.needs.on_chains:
        score = call_score(station.ranking.score, row)
    else:
        score = called_score(station.ranking, user)
    clock.failed |= math.isnan(score)
    return 0.0 if clock.failed else weighted(station.ranking, user, score)


@inline
def look(station: Station, user: int) -> tuple[float, float, int]:
    """Return a user's height, its worth and its pattern in flight, and note whether it rests."""
    if station.needs.on_chains:
        worth, pattern = chain_worth(station.radio, station, user), 0
    else:
        worth, pattern = two_state_worth(station, user)
    score = _score(station.search, station, user) if station.ranking.scored else worth
    record = station.users[Index(user)]
    record.rests = rests(station.ranking, worth, score)
    if station.factors.urgent:
        used = (station.clock.slot - record.oldest + 1) / max(record.lifetime, 1.0)
        score *= _urgency_of(station.factors.peaks[Index(user)], used)
    return score * record.factor, worth, pattern
