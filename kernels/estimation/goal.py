"""How precise an estimate must be, and what may be spent on it."""

import math
from typing import NamedTuple

# A smaller share of deadlines missed needs no smaller half-width than this one does. Otherwise a
# cell that misses none would spend its whole budget.
LEAST_MISSED = 1e-5


class Goal(NamedTuple):
    """The tolerances and budgets of `evaluate`. The slots are those of each source of runs."""

    tolerance: float
    latency_tolerance: float
    missed_tolerance: float
    max_slots: int
    per_user: bool = False
    max_seconds: float = math.inf
