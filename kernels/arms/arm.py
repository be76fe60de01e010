"""An arm: one user alone, who in each slot rests or is served, as a sparse table."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

REST, SERVE = 0, 1
ABOVE, BELOW = 1, -1  # the side from which a model bounds the truth


class Arm(NamedTuple):
    """The first three arrays are a matrix in compressed rows, whose row 2 s + action sums to 1.

    One step is the action, the feedback that arrives in that slot, and the move to the next slot.
    The other arrays go by state.
    """

    first: NDArray[np.uint32]
    target: NDArray[np.uint32]
    chance: Floats
    reward: Floats  # the chance of success if served, without the user's weight
    belief: Floats  # the chance that the channel is ON now
    phase: Ints  # of the delay law
    pattern: Ints  # bit a - 1 says that feedback from a slots ago is awaited, for a up to 62
    start: Floats  # the chance of each state in slot 0
    anchor: Floats  # the belief about the oldest slot whose feedback is awaited, or else about now

    @property
    def states(self) -> int:
        return len(self.reward)

    @property
    def matrix(self) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array((self.chance, self.target, self.first), (2 * self.states, self.states))

    def expected(self, values: Floats) -> Floats:
        """Return the mean of the next state's value, by state and action."""
        terms = self.chance * values[self.target]
        return np.add.reduceat(terms, self.first[:-1]).reshape(-1, 2)
