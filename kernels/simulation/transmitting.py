"""A slot's packets: their fate, what they earn, and the feedback that they bring."""

from ..arrays import Index
from ..compile.jit import inline
from ..policies.ranking.worths import success_chance
from ..station.calendar import NONE, after, plan, take
from ..station.hearing import hear as station_hears
from ..station.sending import end_slot, free_window, send
from ..station.state import Packet, Station, ring_row
from .ages import age_before, refresh_age
from .channels import Outcome, draw_outcome
from .controls import control_age, control_belief, control_channel, control_service, standing
from .laws import LOST
from .ledger import class_sums
from .outside import pass_feedback, pass_reward
from .queues import answer, carry
from .reports import hear_reports, send_reports, sending_delay
from .state import UNOBSERVED, Queues, World
from .tally import EARNED, Tally

# An event is twice a sending's row, plus one of these.
_FEEDBACK, _TIMEOUT = range(2)


@inline
def _plan_answer(world: World, station: Station, packet: Packet, bit: int, delay: int) -> None:
    row = ring_row(station, packet.number)
    channel = world.channels[Index(packet.user)]
    slot = world.run.slot
    world.sendings[row].bit, world.sendings[row].open = bit, True
    channel.awaiting += 1
    if bit == UNOBSERVED:  # a trace says nothing of this packet, so it is free again at once
        plan(world.calendar, 2 * int(row) + _TIMEOUT, slot)
        return
    if delay != LOST:
        plan(world.calendar, 2 * int(row) + _FEEDBACK, slot + delay)
    if channel.timeout != NONE and (delay == LOST or delay > channel.timeout):
        plan(world.calendar, 2 * int(row) + _TIMEOUT, slot + channel.timeout)


@inline
def _deliver(
    queues: Queues | None,
    world: World,
    station: Station,
    tally: Tally,
    packet: Packet,
    outcome: Outcome,
) -> tuple[float, bool]:
    """Return what a sending delivers, and whether none of its packets was sent before."""
    user, through = packet.user, outcome.bit == 1
    if queues is None:
        if through:
            refresh_age(world.ages, world, tally, user, world.run.slot)
        return packet.load * through, True
    is_first = queues.rows[Index(user)].returned == NONE
    if world.run.worth and outcome.bit != UNOBSERVED:
        sums, impact = tally.runs[Index(world.run.number)], world.channels[Index(user)].impact
        control_service(queues, sums, user, outcome, impact, packet.load)
    delivered, newest = carry(queues, world, station, tally, packet, through)
    refresh_age(world.ages, world, tally, user, newest)
    return float(delivered), is_first


@inline
def _credit(
    queues: Queues | None, world: World, station: Station, packet: Packet, outcome: Outcome
) -> float:
    """Return a reward with the same mean as the sending's own, and no more variance."""
    if queues is not None:
        return float(world.sendings[ring_row(station, packet.number)].earned)
    if not world.by_belief:
        return packet.load * outcome.chance
    if station.needs.on_chains:
        return packet.load * station.ranking.inputs[Index(packet.user)].belief
    return success_chance(station.ranking, packet.user)


@inline
def _count_sending(
    world: World, station: Station, tally: Tally, packet: Packet, outcome: Outcome, is_first: bool
) -> None:
    run = world.run
    channel = world.channels[Index(packet.user)]
    sums = class_sums(world, tally, packet.user)
    credit = _credit(world.queues, world, station, packet, outcome)
    tally.runs[Index(run.number), EARNED] += run.worth * (channel.weight * credit - world.cost)
    if len(tally.users):
        tally.users[Index(run.number), Index(packet.user), EARNED] += run.worth * credit
    sums.sends += run.worth
    sums.successes += run.worth * (world.sendings[ring_row(station, packet.number)].earned > 0)
    sums.rates += run.worth * packet.rate_value
    sums.first_sends += run.worth * is_first
    sums.first_failures += run.worth * (is_first & (outcome.bit == 0))
    sums.most_awaiting = max(sums.most_awaiting, channel.awaiting)


@inline
def _send_packet(world: World, station: Station, tally: Tally, lane: int, served: int) -> None:
    run, span, user = world.run, tally.span, station.chosen[Index(lane)]
    channel, sums = world.channels[Index(user)], tally.runs[Index(run.number)]
    repeated = station.last_served[Index(user)] == run.slot - 1
    age = age_before(world.ages, world, user)
    slots_before = run.number * (span.warm_up + span.counted + span.follow) + run.slot
    word = 1 + slots_before * len(station.chosen) + lane

    packet = send(station, lane, user)
    outcome = draw_outcome(world.paths, world, user, packet.rate, word)
    delay = sending_delay(world.reports, world, user, outcome.word)
    _plan_answer(world, station, packet, outcome.bit, delay)
    earned, is_first = _deliver(world.queues, world, station, tally, packet, outcome)
    world.sendings[ring_row(station, packet.number)].earned = earned
    pass_reward(world.outside, channel.weight * earned - world.cost)

    if outcome.bit == UNOBSERVED:
        run.blind += 1
        run.unobserved += run.worth / served
    elif run.worth:
        _count_sending(world, station, tally, packet, outcome, is_first)
        weight = run.worth * channel.weight
        if world.plain_controls:
            surprise = channel.impact * packet.load * (outcome.chance - outcome.expected)
            control_channel(sums, weight * surprise, delay, repeated)
        if age:
            control_age(world, sums, weight * (outcome.bit - outcome.expected), age)


@inline
def transmit(world: World, station: Station, tally: Tally, served: int) -> None:
    """Send a packet to each chosen user, and the slot's reports."""
    for lane in range(served):
        _send_packet(world, station, tally, lane, served)
    send_reports(world.reports, world, station, served)
    end_slot(station)


@inline
def hear(world: World, station: Station, tally: Tally) -> None:
    """Hand over the feedback, the timeouts and the reports that end the present slot."""
    event = take(world.calendar, world.run.slot)
    while event != NONE:
        packet, sending = station.packets[Index(event >> 1)], world.sendings[Index(event >> 1)]
        user, bit, channel = packet.user, sending.bit, world.channels[Index(packet.user)]
        channel.awaiting, sending.open = channel.awaiting - sending.open, False
        if event & 1 == _FEEDBACK:
            before = standing(world, station, user)
            station_hears(station, packet, bit)
            control_belief(world, station, tally, user, before)
            slot = packet.number >> station.shift
            pass_feedback(world.outside, user, slot, bit, channel.weight * sending.earned)
        elif bit == UNOBSERVED:
            free_window(station, packet)
        else:
            bit = 0
        answer(world.queues, world, station, tally, packet, bit)
        event = after(world.calendar, event)
    hear_reports(world.reports, world, station, tally)
    world.run.stock *= world.fading * (world.run.stock > 1e-9)
