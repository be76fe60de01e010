"""A source of runs, and what is known of the scheduler in it."""

from typing import NamedTuple

from ..policies.policy import Policy
from ..simulation.tally import Source


class Subject(NamedTuple):
    """`policy` is None for a scheduler of which nothing is known.

    `settling` is a warm-up that the scheduler needs, beyond any that its policy implies.
    `slot_seconds` is a fixed, rough cost of a slot. It sizes the batches and says how much work is
    too little to save, so no result depends on a clock. The source makes `lanes` runs for the cost
    of one. Without `halves` it does not keep the first halves of its runs, and cannot drift.
    With `joins` it can make the joined runs of `Span`.
    """

    source: Source
    policy: Policy | None
    settling: int = 0
    slot_seconds: float = 1e-5
    lanes: int = 1
    halves: bool = True
    joins: bool = False
