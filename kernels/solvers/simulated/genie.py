"""What the simulated genie hears: every user's state, after the luckiest of a slot's K delays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Ints
from ...compile.jit import inline
from ...policies.ranking import Ranking
from .draws import LOST, Laws, delay_at, law_row
from .station import NONE, UNOBSERVED, Station, age_belief, hear_belief, hear_state, observe


class Genie(NamedTuple):
    """Rings by slot and user."""

    states: NDArray[np.int8]  # or a whole trace
    reports: Ints  # the newest slot whose state is told at the end of a slot


def make_genie(N: int, slots: int, trace: NDArray[np.int8] | None) -> Genie:
    states = np.zeros((slots, N), dtype=np.int8) if trace is None else trace
    return Genie(states, np.empty((slots, N), dtype=np.int64))


@inline
def reset_genie(genie: Genie, slots: int) -> None:
    for slot in range(min(slots, len(genie.reports))):
        for user in range(genie.reports.shape[1]):
            genie.reports[slot, user] = NONE


@inline
def plan_reports(genie: Genie, laws: Laws, slot: int, quantile: float) -> None:
    known, delay = NONE, LOST
    for user in range(genie.reports.shape[1]):
        row = law_row(laws, user, slot)
        if row != known:
            known, delay = row, delay_at(laws, row, quantile)
        if delay != LOST:
            genie.reports[slot + delay & len(genie.reports) - 1, user] = slot


@inline
def tell_genie(genie: Genie, station: Station, ranking: Ranking, slot: int) -> None:
    """A noisy trace has no true states, so there the genie hears of all outcomes up to a slot."""
    reports = genie.reports[slot & len(genie.reports) - 1]
    for user in range(len(reports)):
        sent, reports[user] = reports[user], NONE
        for told in range(station.heard[user] + 1 if station.filtering else max(sent, 0), sent + 1):
            bit = int(genie.states[told % len(genie.states), user])
            if station.filtering:
                since = told - max(station.heard[user], 0)
                belief = age_belief(station, ranking, user, station.belief[user], since)
                belief = belief if bit == UNOBSERVED else observe(ranking, user, belief, bit)
                hear_belief(station, ranking, user, belief, told)
            elif bit != UNOBSERVED:
                hear_state(station, ranking, user, bit, told)
