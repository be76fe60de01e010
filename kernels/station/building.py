"""Making a station for a policy, and putting it back to slot 0."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..compile.jit import inline
from ..compile.rows import Table, record, table
from ..errors import InputError
from ..model.problem import Problem
from ..model.user_classes import UserClasses, classify_users
from ..policies.catalog import POLICIES
from ..policies.factors import make_factors
from ..policies.index.table import IndexTable
from ..policies.inputs import INPUTS, OF_AGES
from ..policies.learning.learner import Learner, make_learner, reset_learner
from ..policies.policy import Factor, Policy, Rule
from ..policies.ranking.building import believed_problem, index_tables, make_ranking
from ..policies.ranking.worths import (
    LIMIT,
    MEMORY,
    OFFSET,
    SHARE,
    SUCCESS_OFF,
    SUCCESS_ON,
    WEIGHTED_LIMIT,
    P,
    R,
    Ranking,
)
from ..policies.scores import score_value
from .age_index import make_age_index
from .calendar import NONE, Calendar, clear, make_calendar
from .chain_filter import make_chain_filter, reset_chain_filter
from .flight import clear_count
from .history import History, make_history, reset_history
from .lines import make_lines, reset_lines
from .memory import memory_powers
from .olla import make_olla, reset_olla
from .rate_index import make_rate_index
from .search import make_search, reset_search
from .sizes import packet_ring
from .state import NEVER, OUTSIDE, Clock, Needs, Packet, Radio, Search, Station, User
from .view import refresh_factor

_MOST_HISTORY = 1 << 24  # numbers
_JUST_ABOVE = 1e-13  # the steady state, to cover rounding


def make_station(
    problem: Problem,
    policy: Policy | None,
    *,
    grace: int = 0,
    hears_outcomes: bool = False,
    whole: bool = True,
) -> Station:
    """Return a station for a problem with one point. `reset_station` makes it ready.

    Args:
        problem: The link as it truly is.
        policy: None for a station that only keeps the records of choices made elsewhere.
        grace: The slots for which feedback is still taken after the delay law has ruled it out.
        hears_outcomes: Whether a genie is told the packets' outcomes, and not the states.
        whole: Whether it has the optional parts even if the usual cell could do without them.
    """
    rule = OUTSIDE if policy is None else int(policy.rule)
    policy = policy or POLICIES["greedy"]
    if fault := policy.fault(problem):
        raise InputError(fault)
    believed = believed_problem(problem, policy)
    has_evidence = policy.rule == Rule.RANKING or hears_outcomes
    filters = believed.noisy and not believed.chains and has_evidence
    classes = classify_users(believed, distinct=filters)
    tables = index_tables(believed, policy)
    ranking = make_ranking(problem, classes, policy)

    slots, shift = packet_ring(problem, policy)
    memory = problem.delay.reach + grace if grace else slots - 2
    slots = max(slots, 1 << (memory + 1).bit_length())
    room = _history_room(problem, believed.delay.reach + problem.delay.reach + grace)
    users = _make_users(problem, believed, classes, grace and memory)

    radio = (
        _make_radio(believed, policy, room) if believed.chains or policy.reads & OF_AGES else None
    )
    needs = _needs(believed, policy, ranking, radio)._replace(rule=rule, filters=filters)
    traits = ranking.traits[users["first_origin"]]
    start = np.clip(traits[:, LIMIT] + traits[:, OFFSET], 0, 1)[:, None]
    steady, lines = _steady_worths(believed, policy, traits, tables), None
    if not (problem.queues or policy.learns or radio):
        unfactored = np.where(policy.factor in (Factor.NONE, Factor.FAIR), steady, math.inf)
        alike = _class_of_each(classify_users(believed)), users["first_origin"], traits[:, MEMORY]
        fair = policy.factor == Factor.FAIR
        lines = make_lines(*alike, unfactored, by_belief=not needs.by_score, fair=fair)
    is_usual = bool(lines and lines.used) and not (filters or problem.windows)
    whole = whole or not is_usual
    kind = {"queued": bool(problem.queues), "in_blocks": bool(believed.chains)}
    return Station(
        needs=needs,
        clock=record(Clock),
        users=users,
        ranking=ranking,
        sendable=np.zeros(problem.N, np.int64),
        heard=np.zeros(problem.N, np.int64),
        bit=np.zeros(problem.N, np.int64),
        last_served=np.zeros(problem.N, np.int64),
        chosen=np.zeros(problem.K, np.int64),
        scores=np.zeros(problem.K),
        shift=shift,
        memory=memory,
        packets=table(Packet, slots << shift),
        patience=_patience(believed),
        powers=memory_powers(believed),
        factors=make_factors(policy, policy.believed(problem)),
        lines=lines,
        search=make_search(steady, problem.K, **kind) if whole else None,
        calendar=make_calendar(slots, 2 * slots << shift) if whole else None,
        history=make_history(start, room if filters else 1) if whole else None,
        learner=make_learner(believed.delays, problem.K, policy.edition) if policy.learns else None,
        radio=radio,
    )


def _needs(believed: Problem, policy: Policy, ranking: Ranking, radio: Radio | None) -> Needs:
    reads = policy.reads if policy.scored else frozenset()
    indexed = policy.indexed or policy.learns or bool(believed.chains)
    by_count = radio is not None and (radio.rate_index.used or radio.age_index.used)
    return Needs(
        rule=int(policy.rule),
        spread=policy.spread,
        by_score=indexed or policy.score is not None or policy.factor != Factor.NONE,
        listens=policy.rule != Rule.GENIE,
        filters=False,
        on_chains=bool(believed.chains),
        counts=by_count or (policy.needs_in_flight and "in_flight" in reads),
        patterns=policy.needs_in_flight and ranking.indices.flags.shape[1] > 1,
        averages=policy.factor == Factor.FAIR or "mean_rate" in reads,
        reads_queue=bool(believed.queues and reads & {"age", "slack", *OF_AGES}) or "age" in reads,
        reads_records=any(INPUTS[name].needs for name in reads),
    )


def _history_room(problem: Problem, slots: int) -> int:
    """Return entries for all the evidence that may come while a piece of it is on its way."""
    reports = sum(1 / period for period in problem.report_periods or () if period)
    width = 8 + 2 * max(chain.states if chain else 0 for chain in problem.chains or [None])
    wanted = math.ceil((problem.K + reports) * (slots + 2)) + problem.N * bool(reports)
    least = math.ceil((problem.K + reports) * (2 * problem.delay.reach + 2)) + problem.N
    return max(min(wanted, _MOST_HISTORY // width), least)


def _make_radio(believed: Problem, policy: Policy, room: int) -> Radio:
    known = make_chain_filter(believed, room, keeps_ages=bool(policy.reads & OF_AGES))
    return Radio(
        known=known,
        blind=policy.rule in (Rule.RANDOM, Rule.ROUND_ROBIN),
        flights=np.zeros((believed.N, known.chains.rates.shape[1]), np.int64),
        olla=make_olla(believed, policy, known.chains),
        rate_index=make_rate_index(believed, policy),
        age_index=make_age_index(believed, policy),
    )


def _class_of_each(classes: UserClasses) -> Ints:
    found: Ints = np.array(classes.classes)[list(classes.first_origins)]
    return found


def _make_users(
    problem: Problem, believed: Problem, classes: UserClasses, memory: int
) -> Table[User]:
    """A packet that is older than `memory`, unless that is 0, can no longer be answered."""
    laws, nothing = list(dict.fromkeys(believed.delays)), (None,) * problem.N
    first_phase = dict(zip(laws, np.cumsum([0, *(law.period for law in laws)]), strict=False))
    lifetimes = [(x.deadline or math.inf) - x.transit for x in problem.queues or ()]
    return table(
        User,
        problem.N,
        first_origin=classes.first_origins,
        ack_origin=2 * _class_of_each(classes),
        first_phase=[first_phase[law] for law in believed.delays],
        phases=[law.period for law in believed.delays],
        window=[window or NEVER for window in problem.windows or nothing],
        timeout=[timeout or memory or NONE for timeout in problem.timeouts or nothing],
        report_period=[period or 0 for period in problem.report_periods or nothing],
        lifetime=lifetimes or math.inf,
    )


def _patience(believed: Problem) -> Ints:
    phases = (phase for law in dict.fromkeys(believed.delays) for phase in law.phases)
    return np.array([NONE if phase.geometric else phase.reach - 1 for phase in phases], np.int64)


def _steady_worths(
    believed: Problem, policy: Policy, traits: Floats, tables: list[IndexTable]
) -> Floats:
    """Return each user's worth a little above the steady state, or inf if that is no ceiling."""
    plain = replace(policy, factor=Factor.NONE)
    if believed.chains:  # whose ceilings do not rest on the steady state
        by_reward = policy.rule == Rule.RANKING and not (policy.scored or policy.indexed)
        return np.full(believed.N, 0.0 if by_reward else math.inf)
    if not plain.rises_with_belief or (policy.scored and policy.needs_in_flight):
        return np.full(believed.N, math.inf)
    if not tables and policy.score is None:
        return np.ascontiguousarray(traits[:, WEIGHTED_LIMIT])
    _, examples, places = np.unique(
        _class_of_each(classify_users(believed)), return_index=True, return_inverse=True
    )
    worths = []
    for user, row in zip(examples.tolist(), traits[examples].tolist(), strict=True):
        belief = min(row[LIMIT] + _JUST_ABOVE, 1.0)
        if tables:
            own = tables[user % len(tables)]
            index = max(own.lookup(belief, (), phase) for phase in range(len(own.indices)))
        else:
            success = row[SUCCESS_OFF] + (row[SUCCESS_ON] - row[SUCCESS_OFF]) * belief
            channel = {"p": row[P], "r": row[R], "discount": believed.discount}
            index = score_value(policy, belief=success, **channel)
        worths.append(row[SHARE] * index)
    found: Floats = np.array(worths)[places]
    return found


@inline
def _reset_optional(
    calendar: Calendar | None, history: History | None, search: Search | None, slots: int
) -> None:
    if calendar is not None:
        clear(calendar, slots)
    if history is not None:
        reset_history(history)
    if search is not None:
        for user in range(len(search.shuffled)):
            search.shuffled[user] = user


@inline
def _reset_knowledge(learner: Learner | None, radio: Radio | None) -> None:
    if learner is not None:
        reset_learner(learner)
    if radio is not None:
        reset_chain_filter(radio.known)
        reset_olla(radio.olla)


@inline
def reset_station(station: Station, seed: int, slots: int) -> None:
    """Begin a run of at most so many slots. Each user has a packet ready until `offer`."""
    clock, ranking = station.clock, station.ranking
    clock.slot = clock.turn = clock.review = clock.draws = 0
    clock.eligible = len(station.users)
    clock.seed = seed
    clock.rate_scale = 1.0
    clock.failed = False
    for user in range(len(station.users)):
        own = station.users[user]
        own.last_packet = own.last_ack = station.heard[user] = station.last_served[user] = NONE
        own.awaiting = own.oldest = own.rate = own.sendings = 0
        own.rate_sum, ranking.origin[user] = station.factors.first_rate, own.first_origin
        ranking.inputs[user].queue = station.sendable[user] = 1
        clear_count(station, user)
        refresh_factor(station, user)
    _reset_optional(station.calendar, station.history, station.search, slots)
    _reset_knowledge(station.learner, station.radio)
    reset_lines(station.lines, station)
    reset_search(station.search, station)
