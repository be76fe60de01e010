"""Channel states that reach the station: users' periodic reports, and all that the genie hears.

With a period T, user u reports its state in the slots t with t mod T = u mod T, and the report
draws a delay from its law. The genie hears every user's state, after the luckiest of a slot's K
delays.
"""

import numpy as np

from ..compile.jit import inline
from ..model.problem import Problem
from ..station.calendar import NONE, after, clear, make_calendar, plan, take
from ..station.draws import uniform
from ..station.hearing import hear_evidence, hear_report
from ..station.state import NEVER, Station
from .channels import draw_report, spare_word
from .controls import control_belief, standing
from .laws import LOST, delay_at, draw_delay, law_row
from .outside import pass_report
from .state import UNOBSERVED, Paths, Reports, World
from .tally import Tally


def make_reports(
    problem: Problem, slots: int, *, genie: bool, periodic: bool, of_outcomes: bool
) -> Reports:
    used = genie or periodic
    slots, N = (slots, problem.N) if used else (1, 1)
    return Reports(
        used=used,
        genie=genie,
        of_outcomes=of_outcomes,
        due=np.zeros(N, np.int64),
        told=np.zeros(N, np.int64),
        states=np.zeros((slots, N), np.int16),
        calendar=make_calendar(slots, slots * N),
    )


@inline
def reset_reports(reports: Reports | None, station: Station, slots: int) -> None:
    if reports is None or not reports.used:
        return
    clear(reports.calendar, slots)
    for user in range(len(reports.due)):
        period = station.users[user].report_period
        reports.due[user], reports.told[user] = user % period if period else NEVER, NONE


@inline
def sending_delay(reports: Reports | None, world: World, user: int, word: np.uint64) -> int:
    """Return the delay of a packet's feedback. The genie needs its quantile too."""
    law = law_row(world.laws, user, world.run.slot)
    if reports is None or not reports.genie:
        return draw_delay(world.laws.alias, law, word)
    quantile = uniform(word << np.uint64(32))
    world.run.luck = min(world.run.luck, quantile)
    return delay_at(world.laws, law, quantile)


@inline
def send_reports(reports: Reports | None, world: World, station: Station, served: int) -> None:
    """Put the present slot's reports on their way."""
    if reports is None or not reports.used:
        return
    run, N, ring = world.run, len(reports.due), len(reports.states)
    told = reports.genie and (served == 0 or run.blind < served)
    for _ in range(served, len(station.chosen) if reports.genie else 0):
        run.luck = min(run.luck, uniform(spare_word(world)))
    known_law, lucky_delay = NONE, LOST
    for user in range(N):
        due = reports.due[user] == run.slot
        if not (due or told):
            continue
        state, word = draw_report(world.paths, world, user)
        law = law_row(world.laws, user, run.slot)
        if told and law != known_law:
            known_law, lucky_delay = law, delay_at(world.laws, law, run.luck)
        delay = lucky_delay
        if due:
            reports.due[user] += station.users[user].report_period
            own = draw_delay(world.laws.alias, law, word)
            delay = max(own, delay) if LOST in (own, delay) else min(own, delay)
        if delay != LOST and (state != UNOBSERVED or reports.of_outcomes):
            reports.states[run.slot & ring - 1, user] = state
            plan(reports.calendar, (run.slot & ring - 1) * N + user, run.slot + delay)
    run.luck, run.blind = 1.0, 0


@inline
def _tell_outcomes(
    paths: Paths | None, reports: Reports, station: Station, user: int, newest: int
) -> None:
    """A noisy trace has no true states, so there the genie hears of all outcomes up to a slot."""
    if paths is None:
        return
    for slot in range(reports.told[user] + 1, newest + 1):
        reports.told[user], outcome = slot, int(paths.trace[slot, user])
        if outcome != UNOBSERVED:
            hear_evidence(station, user, slot, outcome, NONE, NONE)


@inline
def hear_reports(reports: Reports | None, world: World, station: Station, tally: Tally) -> None:
    """Hand over the reports that arrive at the end of the present slot."""
    if reports is None or not reports.used:
        return
    now, N, ring = world.run.slot, len(reports.due), len(reports.states)
    event = take(reports.calendar, now)
    while event != NONE:
        row, user = event // N, event % N
        slot, state = now - (now - row & ring - 1), int(reports.states[row, user])
        if reports.of_outcomes:
            _tell_outcomes(world.paths, reports, station, user, slot)
        elif not reports.genie or slot > station.heard[user]:
            before = standing(world, station, user)
            hear_report(station, user, slot, state)
            control_belief(world, station, tally, user, before)
            pass_report(world.outside, user, slot, state)
        event = after(reports.calendar, event)
