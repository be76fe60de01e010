"""Seeded channels for tests of traces."""

import numpy as np


def chain(rng, p, r, slots):
    """Return the states of a two-state channel from its steady state, drawn a sojourn at a time."""
    first = int(rng.random() < r / (1 - p + r))
    states = (first + np.arange(slots)) % 2
    stays = rng.geometric(np.where(states, 1 - p, r))
    needed = np.searchsorted(np.cumsum(stays), slots) + 1
    return np.repeat(states[:needed], stays[:needed])[:slots].astype(np.int8)


def channels(seed, p, r, slots, N):
    rng = np.random.default_rng(seed)
    return np.column_stack([chain(rng, p, r, slots) for _ in range(N)])
