"""The loop over runs and slots. A slot has four steps: arrive, choose, transmit and hear."""

from typing import NamedTuple

from ..compile.jit import inline, kernel
from ..station.building import reset_station
from ..station.calendar import clear
from ..station.choice import choose
from ..station.draws import derived_seed, random_word, uniform
from ..station.state import NEVER, Station
from .ages import reset_ages, sum_ages
from .channels import reset_paths
from .controls import control_shares
from .ledger import note_backlogs
from .outside import ask_outside, outside_choice
from .queues import arrive, reset_queues
from .reports import reset_reports
from .state import World
from .tally import Tally
from .transmitting import hear, transmit

# Why `play` returned.
ASKING, RUN_ENDED, PAUSED, DONE, SCORE_FAILED = range(5)
# The streams of a run.
_JITTER, _MORE_JITTER, _STATION, _CHANNELS, _ARRIVALS = range(5)


class Cell(NamedTuple):
    world: World
    station: Station


@kernel
def play(cell: Cell, tally: Tally, slots: int) -> int:
    """Go on with the runs of a tally, for at most so many slots.

    Where the choices come from outside, it returns to ask for each, and after each run.
    """
    world, station, run = cell.world, cell.station, cell.world.run
    for _ in range(slots):
        if not run.begun:
            _next_run(world, station, tally)
        if run.asking:
            served, run.asking = outside_choice(world.outside, station), False
        else:
            arrive(world.queues, world, station, tally)
            run.asking = ask_outside(world.outside, station)
            if run.asking:
                return ASKING
            served = choose(station)
        transmit(world, station, tally, served)
        hear(world, station, tally)
        if station.clock.failed:
            return SCORE_FAILED
        if _next_slot(world, station, tally):
            if run.number == len(tally.runs):
                return DONE
            if world.pauses:
                return RUN_ENDED
    return PAUSED


@inline
def _next_run(world: World, station: Station, tally: Tally) -> None:
    run, span = world.run, tally.span
    if span.joined and (run.number or not span.warm_up):
        run.first, run.end, run.begun, run.worth = run.slot, run.slot + span.counted, True, 1.0
        tally.whole[run.number].flight_growth = -_in_flight(station)
        control_shares(world, station, tally, -1)
    else:
        _start_afresh(world, station, tally)


@inline
def _start_afresh(world: World, station: Station, tally: Tally) -> None:
    run, span = world.run, tally.span
    key = derived_seed(~run.seed, run.number)
    slots = NEVER if span.joined else span.warm_up + span.counted + span.follow
    run.first = span.warm_up - int(uniform(random_word(key, _JITTER)) * span.jitter)
    run.first -= int(uniform(random_word(key, _MORE_JITTER)) * span.jitter)
    run.end, run.group = run.first + span.counted, run.number % max(len(tally.latencies), 1)
    run.begun, run.worth, run.luck = True, 1.0 * (run.first == 0), 1.0
    run.slot = run.pending = run.blind = 0
    run.unobserved = run.stock = 0.0
    for user in range(len(world.channels)):
        channel = world.channels[user]
        channel.excess, channel.drawn, channel.awaiting = channel.first_excess, 0, 0
    clear(world.calendar, slots)
    reset_station(station, derived_seed(key, _STATION), slots)
    reset_paths(world.paths, derived_seed(key, _CHANNELS))
    reset_queues(world.queues, station, derived_seed(key, _ARRIVALS), slots)
    reset_reports(world.reports, station, slots)
    reset_ages(world.ages)


@inline
def _in_flight(station: Station) -> int:
    total = 0
    for user in range(len(station.users)):
        total += station.ranking.inputs[user].in_flight
    return total


@inline
def _keep_first_half(world: World, tally: Tally) -> None:
    number = world.run.number
    for column in range(tally.runs.shape[1]):
        tally.first_half[number, column] = tally.runs[number, column]
    for user in range(tally.users.shape[1]):
        tally.users_first_half[number, user, 0] = tally.users[number, user, 0]
    for user_class in range(tally.classes.shape[1]):
        sums = tally.classes[number, user_class]
        sums.early_age = sums.age


@inline
def _next_slot(world: World, station: Station, tally: Tally) -> bool:
    """Move on, take the sums that are due at this point, and return whether the run has ended."""
    run = world.run
    run.slot, run.worth = run.slot + 1, run.worth * world.discount
    halfway = run.slot == (run.first + run.end) // 2
    if halfway or run.slot == run.end:
        sum_ages(world.ages, world, tally)
    if halfway:
        control_shares(world, station, tally, 1)
        _keep_first_half(world, tally)
        control_shares(world, station, tally, -1)
    if run.slot == run.first or run.slot == run.end:
        last = run.slot == run.end
        run.worth = 0.0 if last else 1.0
        note_backlogs(world.queues, world, tally, last)
        tally.whole[run.number].flight_growth += _in_flight(station) * (1 if last else -1)
        control_shares(world, station, tally, 1 if last else -1)
    if run.slot < run.end or (run.pending > 0 and run.slot < run.end + tally.span.follow):
        return False
    whole = tally.whole[run.number]
    whole.slots, whole.observed = run.slot, tally.span.counted - run.unobserved
    run.number, run.begun = run.number + 1, False
    return True
