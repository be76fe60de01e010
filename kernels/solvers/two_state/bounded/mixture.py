"""An upper bound from a model of all users in which old beliefs are mixed.

With m = p - r, a belief of age a + k is the belief of age a with chance m^k, and the steady state
otherwise. A station that is told which of the two holds can only earn more. So the model may make
any user younger in this way, and stay finite. Being told helps most where it reorders users that
are alike. The model therefore mixes only the oldest user of an origin, and makes it no younger than
the next oldest, until that one reaches the cap.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....compile.jit import branching_kernel, inline
from ....model.problem import Problem
from ..graph.beliefs import belief_table, powers
from ..graph.building import Graph
from ..graph.codes import (
    BELIEF,
    HAZARD,
    IF_ACK,
    IF_NACK,
    IF_SILENT,
    MAX_AGE,
    ORIGIN_SHIFT,
    REWARD,
    STAGE_SHIFT,
    Rules,
)
from ..graph.expand import Indices
from ..graph.moves import belief_index, pack, send, sort_users, unpack
from ..graph.spec import GraphSpec, listed_users
from ..graph.table import Table, add_first, copy_row, enlarge, find, make_table
from .drafts import ADD, assemble, describe_feedback, follow_feedback, with_steady_origins
from .iteration import Iteration

_FEEDBACK_RANK = 32  # feedback comes before mixing, whose rank is the sum of the ages


class Mixing(NamedTuple):
    exact: int  # users whose news is younger than this are never mixed
    cap: int  # those whose news is older than this always are
    alternating: bool
    steady_from: int  # the steady origin of the first class


class Mixture(NamedTuple):
    """A graph that does not depend on p and r, with the rows that its nodes stand for."""

    spec: GraphSpec
    mixing: Mixing
    graph: Graph
    nodes: Table
    places: Ints  # of each node among the graph's values


def mixture_spec(problem: Problem, horizon: float, ages: int) -> GraphSpec:
    """Return the users and the feedback of a mixture."""
    user_classes = with_steady_origins(problem, horizon)
    return GraphSpec(
        user_classes,
        tuple(sorted(listed_users(user_classes, problem.N), reverse=True)),
        problem.delay,
        math.inf,
        ages,
        deliver_at_cut=ages < problem.delay.reach,
        alternating=bool((problem.p < problem.r).any()),
        cap=MAX_AGE,  # mixing keeps all ages below it
    )


def mixing_rule(spec: GraphSpec, depth: int) -> Mixing:
    """Return the rule that follows ages exactly for `depth` slots after the last feedback."""
    exact, user_classes = spec.ages + depth, spec.user_classes
    cap = exact if spec.alternating else exact + 2 * depth
    steady_from = len(user_classes.classes) - len(user_classes.examples)
    return Mixing(exact, cap, spec.alternating, steady_from)


@functools.lru_cache(maxsize=1)
def kept_mixtures(spec: GraphSpec, max_nodes: int) -> dict[Mixing, Mixture | None]:
    """Return the mixtures built so far for the last spec, which the points of a grid share."""
    return {}


def shared_mixture(spec: GraphSpec, mixing: Mixing, max_nodes: int) -> Mixture | None:
    """Return a mixture, or None if it needs more than `max_nodes`."""
    kept = kept_mixtures(spec, max_nodes)
    if mixing not in kept:
        kept[mixing] = _build(spec, mixing, max_nodes)
    return kept[mixing]


def mixture_iteration(problem: Problem, mixture: Mixture) -> Iteration:
    """Return the iteration of a mixture at one point. The chances m^k follow the beliefs."""
    user_classes, span = mixture.spec.user_classes, mixture.mixing.cap + 2
    known = belief_table(problem, user_classes, span)[0]
    rewards = known * user_classes.by_origin(problem.user_weights)[:, None]
    beliefs = np.append(known, powers(user_classes.by_origin(problem.p - problem.r)[0], span))
    return Iteration(mixture.graph, rewards.ravel(), beliefs, np.zeros_like(beliefs))


@inline
def next_to_mix(mixing: Mixing, row: Ints) -> tuple[int, int]:
    """Return the place of a user to mix, or 0, and how much younger it becomes."""
    for place in range(1, len(row)):
        origin, age, _ = unpack(row[place])
        if age <= mixing.exact:
            continue
        younger = mixing.exact
        for other in range(1, len(row)):
            if other != place and row[other] >> ORIGIN_SHIFT == origin:
                younger = max(younger, unpack(row[other])[1])
        slots = age - min(younger, mixing.cap)
        if slots > 0:  # an even number keeps m^k positive where p < r
            return place, slots + (slots & mixing.alternating)
    return 0, 0


@inline
def mix(rules: Rules, mixing: Mixing, user: int, slots: int, steady: bool | np.bool_) -> int:
    """Return a user that is younger by some slots, or steady. Its feedback stays in flight."""
    origin, age, flight = unpack(user)
    if steady:
        return pack(mixing.steady_from + rules.ack_origin[origin] // 2, 0, flight)
    return pack(origin, age - slots, flight)


def _build(spec: GraphSpec, mixing: Mixing, max_nodes: int) -> Mixture | None:
    rules = spec.rules._replace(span=mixing.cap + 2, ageless_from=mixing.steady_from)
    width, done = len(spec.first) + 1, 0
    nodes, scratch = make_table(1024, width), np.empty((2, width), dtype=np.int64)
    links = np.empty((1024, REWARD + 1), dtype=np.int32)
    first_link, ranks = np.zeros(1025, dtype=np.int64), np.empty(1024, dtype=np.int64)
    hazards = np.append(spec.hazards, 1.0)
    add_first(nodes, np.array([0, *spec.first]))
    while True:
        done = _expand(rules, mixing, nodes, links, first_link, ranks, hazards, scratch, done)
        if nodes.filled[0] > max_nodes:
            return None
        if done == nodes.filled[0]:
            graph, places = assemble(links, first_link[: done + 1], ranks[:done], hazards)
            return Mixture(spec, mixing, graph, nodes, places)
        if first_link[done] + width > len(links):
            links.resize((2 * len(links), REWARD + 1), refcheck=False)
        else:
            nodes = enlarge(nodes, 2 * len(nodes.rows))
            first_link.resize(len(nodes.rows) + 1, refcheck=False)
            ranks.resize(len(nodes.rows), refcheck=False)


@branching_kernel
def _expand(
    rules: Rules,
    mixing: Mixing,
    nodes: Table,
    links: Indices,
    first_link: Ints,
    ranks: Ints,
    hazards: Floats,
    scratch: Ints,
    node: int,
) -> int:
    """Link the nodes from `node` on. Returns the first that is left, for want of room."""
    sent, after, width = scratch[0], scratch[1], scratch.shape[1]
    while node < nodes.filled[0]:
        row, count = nodes.rows[node], first_link[node]
        if nodes.filled[0] + 3 * width > len(nodes.rows) or count + width > len(links):
            break
        stage = row[0] >> STAGE_SHIFT
        mixed, slots = (0, 0) if stage else next_to_mix(mixing, row)
        ranks[node] = stage << _FEEDBACK_RANK
        for place in range(1, 2 if stage or mixed else width):
            if place > 1 and row[place] == row[place - 1]:
                continue
            link = links[count]
            copy_row(row, sent)
            if mixed:
                origin = row[mixed] >> ORIGIN_SHIFT
                link[BELIEF] = (len(rules.ack_origin) + origin) * rules.span + slots
                link[HAZARD] = len(hazards) - 1
                for other in range(1, width):
                    ranks[node] += unpack(row[other])[1]
            else:
                if not stage:
                    link[REWARD] = belief_index(rules, row[place], 0)
                    send(rules, sent, place)
                describe_feedback(rules, sent, link)
            for outcome in range(IF_ACK, IF_SILENT + 1):
                if outcome == IF_SILENT and hazards[link[HAZARD]] == 1:
                    link[IF_SILENT] = link[IF_NACK]
                    break
                if mixed:
                    copy_row(row, after)
                    after[mixed] = mix(rules, mixing, row[mixed], slots, outcome == IF_NACK)
                    sort_users(after)
                else:
                    follow_feedback(rules, sent, outcome, after)
                link[outcome] = find(nodes, after, ADD)
            count += 1
        node += 1
        first_link[node] = count
    return node
