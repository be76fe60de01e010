"""One channel's indices as plain data. Nothing here needs numba."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints


class IndexTable(NamedTuple):
    """Indices by the phase of the delay law, the pattern of feedback in flight, and the belief.

    `beliefs` are chances of the ON state in the present slot. They rise from 0 to 1, and the index
    is linear between them. The pattern is the bitwise or of `flags[age]` over the feedback in
    flight that is newer than the last heard. Ages beyond `flags` add nothing to it.
    """

    beliefs: Floats
    indices: Floats
    flags: Ints

    def pattern(self, in_flight: Iterable[int]) -> int:
        """Return the pattern of packets that were sent so many slots ago."""
        return sum({int(self.flags[age]) for age in in_flight if age < len(self.flags)})

    def column(self, in_flight: Collection[int], slot: int) -> int:
        """Return the pattern times the number of phases, plus the slot's phase."""
        phases = len(self.indices)
        return (self.pattern(in_flight) * phases if len(in_flight) else 0) + slot % phases

    def lookup(self, belief: float, in_flight: Iterable[int] = (), slot: int = 0) -> float:
        """Return the index of a user in a slot."""
        indices = self.indices[slot % len(self.indices), self.pattern(in_flight)]
        return float(np.interp(belief, self.beliefs, indices))
