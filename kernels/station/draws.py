"""Random numbers that are a function of a seed and a place: the SplitMix64 stream."""

from typing import Any

import numpy as np

from ..compile.jit import inline

_STRIDE, _MIX_1, _MIX_2 = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@inline
def random_word(seed: Any, counter: int) -> Any:
    """Return the 64 bits at a place in the stream of a seed."""
    word = np.uint64(seed) + np.uint64(np.int64(counter)) * _STRIDE
    word = (word ^ word >> np.uint64(30)) * _MIX_1
    word = (word ^ word >> np.uint64(27)) * _MIX_2
    return word ^ word >> np.uint64(31)


@inline
def derived_seed(seed: Any, place: int) -> Any:
    """Return the seed of a further stream, as a signed number that a table can hold."""
    return np.int64(random_word(seed, place))


@inline
def uniform(word: Any) -> float:
    """Return the word's upper half as a number in (0, 1)."""
    return float((np.int64(word >> np.uint64(32)) + 0.5) * 0.5**32)


@inline
def fine_uniform(word: Any) -> float:
    """Return a number in (0, 1) from the whole word, for events that are rarer."""
    return float((np.int64(word >> np.uint64(12)) + 0.5) * 0.5**52)
