"""When packets arrive. Each user has a stream of its own, which can be drawn a second time.

The gap to the next batch is drawn at once, and the users wait on a wheel, so a slot without an
arrival costs the same for any N.
"""

import math
from typing import Any, cast

from ..compile.jit import inline
from ..compile.rows import table
from ..model.problem import Problem
from ..station.calendar import clear, make_calendar, plan
from ..station.draws import derived_seed, fine_uniform, random_word
from ..station.sizes import ring_size
from ..station.state import NEVER
from .state import Arrivals, Cursor, Traffic

_POISSON_STEP = 30.0  # a larger mean is drawn in parts, since exp(-mean) loses digits


def make_arrivals(problem: Problem) -> Arrivals:
    places = {queue: place for place, queue in enumerate(dict.fromkeys(problem.queues or ()))}
    rows = table(Traffic, len(places))
    for row, queue in zip(rows, places, strict=True):
        rate, form, size = queue.arrival, queue.traffic.form, queue.traffic.size
        chance = {"period": 1.0, "poisson": -math.expm1(-rate)}.get(form, rate / size)
        whole, row.extra = divmod(rate * size, 1) if form == "period" else (size, 0)
        row.rate, row.whole, row.poisson = rate, int(whole), form == "poisson"
        row.period = size if form == "period" else 1
        row.log_miss = math.log1p(-chance) if chance < 1 else -math.inf
    traffic = cast(Any, rows)[[places[queue] for queue in problem.queues or ()]]
    cursors = table(Cursor, problem.N), table(Cursor, problem.N)
    return Arrivals(traffic, *cursors, make_calendar(ring_size(problem.N), problem.N))


@inline
def _uniform(traffic: Traffic, cursor: Cursor) -> float:
    cursor.words += 1
    return fine_uniform(random_word(traffic.key, cursor.words))


@inline
def _poisson(mean: float, draw: float) -> int:
    count, term = 0, math.exp(-mean)
    while draw > term and (term > 1e-18 or count < mean):
        draw, count = draw - term, count + 1
        term *= mean / count
    return count


@inline
def next_batch(traffic: Traffic, cursor: Cursor) -> None:
    """Move a cursor on to the next slot in which packets may arrive."""
    if not traffic.rate:
        cursor.slot = NEVER
        return
    misses = min(math.log(_uniform(traffic, cursor)) / traffic.log_miss, 1e15)
    cursor.slot, cursor.packets = cursor.slot + traffic.period * (1 + int(misses)), traffic.whole
    if traffic.extra:
        cursor.packets += _uniform(traffic, cursor) < traffic.extra
    if traffic.poisson:  # the rest of the slot after its first packet
        left = traffic.rate + math.log1p(_uniform(traffic, cursor) * math.expm1(-traffic.rate))
        while left > 0:
            cursor.packets += _poisson(min(left, _POISSON_STEP), _uniform(traffic, cursor))
            left -= _POISSON_STEP


@inline
def reset_arrivals(arrivals: Arrivals, key: int, slots: int) -> None:
    clear(arrivals.wheel, slots)
    for user in range(len(arrivals.traffic)):
        traffic = arrivals.traffic[user]
        coming = arrivals.coming[user]
        unsent = arrivals.unsent[user]
        traffic.key = derived_seed(key, user)
        coming.slot = unsent.slot = user % traffic.period - traffic.period
        coming.words = unsent.words = unsent.packets = 0
        next_batch(traffic, coming)
        plan(arrivals.wheel, user, coming.slot)
