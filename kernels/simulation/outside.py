"""The world's side of the exchange with a scheduler in Python."""

import numpy as np

from ..compile.jit import inline
from ..model.problem import Problem
from ..station.state import Station
from .state import Outside

CHOSEN, FEEDBACK, REPORTS = range(3)  # entries of `Outside.counts`
DELIVERED, ACKNOWLEDGED = range(2)  # entries of `Outside.earned`


def make_outside(problem: Problem, *, used: bool) -> Outside:
    slots = (problem.delay.reach + 1) * used
    reporters = sum(map(bool, problem.report_periods or ()))
    return Outside(
        used=used,
        counts=np.zeros(REPORTS + 1, np.int64),
        rates=np.zeros(problem.K, np.int64),
        oldest=np.zeros(problem.N if problem.queues and used else 0, np.int64),
        feedback=np.zeros((slots * problem.K, 3), np.int64),
        reports=np.zeros((slots * reporters, 3), np.int64),
        earned=np.zeros(ACKNOWLEDGED + 1),
    )


@inline
def ask_outside(outside: Outside | None, station: Station) -> bool:
    """Return whether the choice comes from outside, and if so prepare what it may depend on."""
    if outside is None or not outside.used:
        return False
    for user in range(len(outside.oldest)):
        waited = station.clock.slot - station.users[user].oldest
        outside.oldest[user] = waited if station.sendable[user] else 0
    return True


@inline
def outside_choice(outside: Outside | None, station: Station) -> int:
    """Return how many users were chosen outside. They are in the station's `chosen`."""
    if outside is None:
        return 0
    for lane in range(outside.counts[CHOSEN]):
        station.users[station.chosen[lane]].rate = outside.rates[lane]
    outside.counts[FEEDBACK] = outside.counts[REPORTS] = 0
    outside.earned[DELIVERED] = outside.earned[ACKNOWLEDGED] = 0.0
    return int(outside.counts[CHOSEN])


@inline
def pass_reward(outside: Outside | None, earned: float) -> None:
    if outside is not None and outside.used:
        outside.earned[DELIVERED] += earned


@inline
def pass_feedback(outside: Outside | None, user: int, slot: int, bit: int, earned: float) -> None:
    if outside is not None and outside.used:
        row = outside.feedback[outside.counts[FEEDBACK]]
        row[0], row[1], row[2] = user, slot, bit
        outside.counts[FEEDBACK] += 1
        outside.earned[ACKNOWLEDGED] += earned


@inline
def pass_report(outside: Outside | None, user: int, slot: int, state: int) -> None:
    if outside is not None and outside.used:
        row = outside.reports[outside.counts[REPORTS]]
        row[0], row[1], row[2] = user, slot, state
        outside.counts[REPORTS] += 1
