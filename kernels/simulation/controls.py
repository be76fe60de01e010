"""Control variates: sums with mean zero that move with the results, to be regressed out.

A *surprise* is something drawn, less the chance that it had. It stays a control when it is
multiplied by anything that was known before. The best weight is not known, so a few likely parts of
it are summed apart, and the regression weighs them.

full queues  The channels' surprises, each by how long its channel remembers it: plain, by the delay
             of its feedback, and where the same user is served twice in a row.
by belief    A station whose beliefs are the true chances is credited with them, and all the luck
             that is left comes from the feedback, which moves a belief. An ACK is worth more for a
             user that is being served, and less if other users are known to be good.
joined runs  Under a fair policy, luck is worth more for some kinds of user than for others. It is
             also paid back later, perhaps in the next run. What is left to pay shows in a kind's
             share of the mean rates, whose change over a run has the mean zero too.
arrivals     The surprises of the arrivals and of the channels, plain and by the backlog, since the
             cost of one more packet is about linear in the backlog.
ages         The surprise of a packet's outcome, plain and by the age that it may end.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Index
from ..compile.jit import inline
from ..station import chain_filter, filter
from ..station.state import Radio, Station
from .channels import Outcome
from .state import Paths, Queues, World
from .tally import Tally

KINDS = 4  # of users, among which the classes are divided

# Columns of `Tally.runs`, for each set. The first count most where runs are few. Each kind but
# the first has a column among the moves, and one among the shares.
NOISE, LATE_NOISE, REPEAT_NOISE = range(1, 4)
_MOVE, _SHARE, _SERVED = 1, KINDS, 2 * KINDS
_SCARCE, _SCARCE_SERVED, _SCARCER, _BY_BELIEF, _BY_QUALITY = range(_SERVED + 1, _SERVED + 6)
_ARRIVED, _ARRIVED_BY_ALL, _ARRIVED_BY_OWN, _SENT, _SENT_BY_ALL, _SENT_BY_CHANCE = range(1, 7)
_LASTING_BY_OWN, _LASTING_BY_BOTH, _LASTING_BY_READY = range(7, 10)
PLAIN_CONTROLS, BELIEF_CONTROLS, QUEUE_CONTROLS = REPEAT_NOISE, _BY_QUALITY, _LASTING_BY_READY
AGE_CONTROLS = 2

_LATEST = np.uint32(8)  # longer delays, and losses, weigh as much as this


@inline
def lateness(delay: Any) -> float:
    """Return the weight of a surprise. As an unsigned number, the delay of a loss is endless."""
    return float(np.int32(min(np.uint32(delay & 0xFFFFFFFF), _LATEST)))


@inline
def control_channel(sums: Floats, surprise: float, delay: int, repeated: bool) -> None:
    sums[NOISE] += surprise
    sums[LATE_NOISE] += surprise * lateness(delay)
    sums[REPEAT_NOISE] += surprise * repeated


@inline
def control_arrivals(
    world: World, tally: Tally, surprise: float, backlog: float, by_own: float
) -> None:
    if world.run.worth:
        sums = tally.runs[Index(world.run.number)]
        sums[_ARRIVED] += surprise
        sums[_ARRIVED_BY_ALL] += surprise * backlog
        sums[_ARRIVED_BY_OWN] += by_own


@inline
def control_service(
    queues: Queues, sums: Floats, user: int, outcome: Outcome, impact: float, load: float
) -> None:
    """Add a sending's surprises: that of its own outcome, and that of its channel's future."""
    now, lasting = outcome.bit - outcome.expected, impact * (outcome.chance - outcome.expected)
    queue, backlog = queues.rows[Index(user)], queues.totals.backlog
    sums[_SENT] += now * load
    sums[_SENT_BY_ALL] += now * load * backlog
    sums[_SENT_BY_CHANCE] += now * load * outcome.expected
    sums[_LASTING_BY_OWN] += lasting * queue.backlog
    sums[_LASTING_BY_BOTH] += lasting * queue.backlog * backlog
    sums[_LASTING_BY_READY] += lasting * (queue.ready - 1) / (queue.ready + 3)  # a burst ends at 0


@inline
def control_age(world: World, sums: Floats, surprise: float, age: int) -> None:
    sums[world.age_control] += surprise
    sums[world.age_control + 1] += surprise * age


@inline
def _chain_standing(radio: Radio | None, paths: Paths | None, station: Station, user: int) -> float:
    if radio is None or paths is None:
        return 0.0
    chain_filter.predict(radio.known, user, station.clock.slot)
    values, value = paths.values[Index(paths.chains.of_user[Index(user)])], 0.0
    for state in range(len(values)):
        value += values[state] * radio.known.beliefs[Index(user), Index(state)]
    return value


@inline
def standing(world: World, station: Station, user: int) -> float:
    """Return how far a user's belief is above the steady state, where 1 is from worst to best."""
    if not (world.by_belief and world.run.worth):
        return 0.0
    channel = world.channels[Index(user)]
    if station.needs.on_chains:
        value = _chain_standing(station.radio, world.paths, station, user)
        return value / channel.contrast - channel.steady if channel.contrast else 0.0
    filter.predict(station, user)
    return filter.chance_on(station, user) - channel.steady


@inline
def control_belief(world: World, station: Station, tally: Tally, user: int, before: float) -> None:
    """Add the move of a user's belief, from the `standing` that it had before some evidence."""
    run, channel = world.run, world.channels[Index(user)]
    if not (world.by_belief and run.worth):
        return
    now, others = standing(world, station, user), max(run.stock - max(before, 0.0), 0.0)
    run.stock, scarcity = others + max(now, 0.0), 1 / (1 + 2 * others / len(station.chosen))
    move = (now - before) * run.worth * channel.impact * channel.contrast * channel.weight
    sums, serving = tally.runs[Index(run.number)], station.last_served[Index(user)] == run.slot
    sums[_MOVE] += move
    sums[_SERVED] += move * serving
    sums[_SCARCE] += move * scarcity
    sums[_SCARCE_SERVED] += move * scarcity * serving
    sums[_SCARCER] += move * scarcity * scarcity
    sums[_BY_BELIEF] += move * before
    sums[_BY_QUALITY] += move * channel.quality
    if tally.span.joined:
        sums[Index(_MOVE + channel.kind)] += move * (channel.kind > 0)


@inline
def control_shares(world: World, station: Station, tally: Tally, sign: int) -> None:
    """Add each kind's share of the mean rates, or with the sign -1 take it off."""
    if not (tally.span.joined and world.by_belief):
        return
    total, sums = 0.0, tally.runs[Index(world.run.number)]
    for user in range(len(station.users)):
        total += station.users[user].rate_sum
    for user in range(len(station.users)):
        if world.channels[user].kind:
            sums[_SHARE + world.channels[user].kind] += sign * station.users[user].rate_sum / total
