"""Random numbers that depend on a seed, a user and a slot, and not on who was served before.

So two schedulers that get the same seed meet the same channels, noise and delays.

A two-state chain with memory m = p - r is drawn afresh in each slot with chance 1 - |m|. Otherwise
it keeps its state, or for m < 0 flips it. Its state therefore follows from its last fresh draw.
Time is cut into blocks with about one such draw each, so finding it costs the same after any gap.
"""

import math

_WORD, _HALF = (1 << 64) - 1, (1 << 32) - 1
_UNIT = 0.5**32


def random_word(key: int, counter: int) -> int:
    """Return the 64 bits at a place in the SplitMix64 stream of a key."""
    word = (key + counter * 0x9E3779B97F4A7C15) & _WORD
    word = ((word ^ word >> 30) * 0xBF58476D1CE4E5B9) & _WORD
    word = ((word ^ word >> 27) * 0x94D049BB133111EB) & _WORD
    return word ^ word >> 31


def uniforms(key: int, counter: int) -> tuple[float, float]:
    """Return two independent numbers in (0, 1)."""
    word = random_word(key, counter)
    return ((word >> 32) + 0.5) * _UNIT, ((word & _HALF) + 0.5) * _UNIT


class ChannelPath:
    """One channel's states, which must be asked for in the order of time."""

    __slots__ = ("_block", "_drawn", "_flips", "_key", "_on", "_scale", "_state", "_until")

    def __init__(self, key: int, p: float, r: float, start: float) -> None:
        kept, self._key, self._flips = abs(p - r), key, p < r
        # The last fresh draw, and the first slot in which there may be another.
        self._drawn, self._state = 0, uniforms(key, -1)[0] < start
        self._until = 1 if kept < 1 else math.inf
        if kept < 1:
            self._block, self._on = math.ceil(1 / (1 - kept)), min(p, r) / (1 - kept)
            self._scale = 1 / math.log(kept) if kept else 0.0

    def state(self, slot: int) -> bool:
        """Return whether the channel is ON."""
        if slot >= self._until:
            self._find_draw(slot)
        return self._state != (self._flips and (slot - self._drawn) % 2 == 1)

    def _find_draw(self, slot: int) -> None:
        known, first, found = self._until, slot - (slot - 1) % self._block, False
        while not found and first + self._block > known:
            at, end = first, first + self._block
            while at < end:
                wait, side = uniforms(self._key, at)
                at += int(math.log(wait) * self._scale)
                if at > slot or at >= end:
                    break
                self._drawn, self._state, found = at, side < self._on, True
                at += 1
            if end > slot:
                self._until = min(at, end)
            first -= self._block
