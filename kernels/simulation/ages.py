"""The true age of information.

It is 1 before slot 0, and at the end of a slot in which a fresh packet got through. With arrivals
it is counted from the arrival of the newest packet delivered. Between two deliveries it grows by 1
in each slot, so its sum is taken only when it falls.
"""

from ..compile.jit import inline
from .ledger import class_sums
from .state import Ages, World
from .tally import Tally


@inline
def reset_ages(ages: Ages | None) -> None:
    if ages is None or not ages.used:
        return
    for user in range(len(ages.rows)):
        ages.rows[user].stamp, ages.rows[user].summed = -1, 0


@inline
def age_before(ages: Ages | None, world: World, user: int) -> int:
    """Return a user's age at the end of the last slot, or 0 where ages are not kept."""
    if ages is None or not ages.used:
        return 0
    return world.run.slot - ages.rows[user].stamp


@inline
def _sum_up(ages: Ages, world: World, tally: Tally, user: int) -> None:
    """Add a user's ages at the ends of the counted slots before the present one."""
    row = ages.rows[user]
    first, end = max(row.summed, world.run.first), min(world.run.slot, world.run.end)
    if end > first:
        mean = (first + end + 1) / 2 - row.stamp + row.transit
        class_sums(world, tally, user).age += (end - first) * mean
    row.summed = world.run.slot


@inline
def refresh_age(ages: Ages | None, world: World, tally: Tally, user: int, stamp: int) -> None:
    """Take in the delivery of a packet that arrived in the slot `stamp`."""
    if ages is None or not ages.used or stamp <= ages.rows[user].stamp:
        return
    _sum_up(ages, world, tally, user)
    row, sums = ages.rows[user], class_sums(world, tally, user)
    sums.peaks += world.run.worth
    sums.peak_age += world.run.worth * (world.run.slot - row.stamp + row.transit)
    row.stamp = stamp


@inline
def sum_ages(ages: Ages | None, world: World, tally: Tally) -> None:
    if ages is None or not ages.used:
        return
    for user in range(len(ages.rows)):
        _sum_up(ages, world, tally, user)
