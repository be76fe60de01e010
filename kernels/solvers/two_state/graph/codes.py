"""How a state is packed, and the rules by which it changes.

A state is a row of integers. The first holds the delay law's phase and, within a slot, the age
below which feedback is still undecided. Each other one is a user: its origin (`user_classes.py`),
the age of that, and a bit for each age at which it has feedback in flight.
"""

from typing import NamedTuple

from ....arrays import Ints

FLIGHT_BITS, AGE_BITS, ORIGIN_BITS = 36, 15, 12
AGE_SHIFT, ORIGIN_SHIFT = FLIGHT_BITS, FLIGHT_BITS + AGE_BITS
FLIGHT_MASK, AGE_MASK = (1 << FLIGHT_BITS) - 1, (1 << AGE_BITS) - 1
STAGE_SHIFT = 16
PHASE_MASK = (1 << STAGE_SHIFT) - 1

MAX_AGE = AGE_MASK - 2
MAX_LISTED = (1 << ORIGIN_BITS) // 4  # users in a row; each brings up to three origins

# Whom the graph lets the base station serve.
ANYONE, QUEUE_HEAD, BEST_RANKED = range(3)

# What becomes of a user with nothing in flight; see `exact/plans.py` and `bounded/relaxations.py`.
KEEP, RECYCLE, POOL_ABOVE, POOL_BELOW = range(4)

# Columns of `Rules.windows`, each a mask over the ages of feedback.
MAY_ARRIVE, MUST_ARRIVE, MAY_WAIT = range(3)

# Columns of a step, which settles one feedback: where it leads, and where its odds are tabulated.
# A choice is a step with a reward.
IF_ACK, IF_NACK, IF_SILENT, BELIEF, HAZARD, REWARD = range(6)


class Rules(NamedTuple):
    serve: int
    release: int
    spread: bool
    alternating: bool  # some p < r, so the parity of an age matters
    cap: int  # ages stop here, and then mean "at least this old"
    span: int  # ages in the table of beliefs
    ages: int  # ages in the table of hazards
    unheard_from: int
    ageless_from: int  # from this origin on, a belief does not change with age
    ack_origin: Ints
    windows: Ints  # a row for each phase


def pack(origin: int, age: int, flight: int = 0) -> int:
    return origin << ORIGIN_SHIFT | age << AGE_SHIFT | flight


def unpack(user: int) -> tuple[int, int, int]:
    return user >> ORIGIN_SHIFT, user >> AGE_SHIFT & AGE_MASK, user & FLIGHT_MASK
