"""Counters that wrap around, read in the order in which a file lists them."""

import numpy as np

from ...kernels.arrays import Ints

_RESTART_ROWS = 8


def _steps(numbers: Ints, modulus: int) -> Ints:
    """Return the shortest way round from each number to the next."""
    steps: Ints = (np.diff(numbers) + modulus // 2) % modulus - modulus // 2
    return steps


def unwrap(numbers: Ints, modulus: int) -> Ints:
    return np.cumsum(np.append(numbers[0], _steps(numbers, modulus)))


def moduli(numbers: Ints) -> list[int]:
    """Return the round sizes that a counter with these values may have, the likelier first."""
    top = int(numbers.max()) + int(numbers.min() == 0)  # a counter from 1 reaches its size
    binary, decimal = max(8, 1 << (top - 1).bit_length()), 10 ** len(str(top - 1))
    return [decimal, binary] if decimal - 2 <= top and decimal < binary else [binary, decimal]


def find_modulus(series: list[Ints]) -> int | None:
    """Return where the counters wrap, or None if their jumps are not wraps.

    A wrap is a jump that, taken the short way round, is a step like the others.
    """
    plain = np.concatenate([np.diff(numbers) for numbers in series])
    for modulus in moduli(np.concatenate(series)):
        steps = np.concatenate([_steps(numbers, modulus) for numbers in series])
        crossing = steps != plain
        if crossing.all() or not crossing.any():
            continue
        sizes, unwrapped = np.abs(steps), [unwrap(numbers, modulus) for numbers in series]
        orderly = sizes.mean() <= modulus / 6 or (len(steps) >= 20 and (steps >= 0).mean() > 0.9)
        onward = (np.sign(steps[crossing]) == np.sign(steps[~crossing].sum())).any()
        compact = 4 * max(map(np.ptp, unwrapped)) < modulus and (plain[crossing] < 0).any()
        usual = max(4 * np.quantile(sizes[~crossing], 0.999), min(modulus / 16, 256), 8)
        if (steps - plain).sum() == 0:
            # There and back again is more likely a wrong number than a late one.
            usual = max(np.quantile(sizes[~crossing], 0.9), 8) * (1 + (crossing.sum() > 2))
        # On a tiny counter one late number looks like a wrap, so its values must come again.
        repeats = sum(map(len, map(np.unique, unwrapped))) - sum(map(len, map(np.unique, series)))
        plausible = orderly and (onward or compact) and np.median(sizes[crossing]) <= usual
        if plausible and (modulus >= 64 or repeats >= 3):
            return modulus
    return None


def in_step(numbers: Ints, users: Ints, modulus: int) -> bool:
    """Whether the users' rows are interleaved along one counter."""
    changes = np.diff(users) != 0
    close = np.abs(_steps(numbers, modulus))[changes] < modulus / 4
    return bool(changes.sum() > 2 * users.max() and close.all())


def find_restart(numbers: Ints) -> int | None:
    """Return the first row at which a counter falls back and counts over old ground again.

    Late numbers are all new and repeated ones are all old. A second pass has some of each, unless
    nothing was lost.
    """
    if len(numbers) < 2 * _RESTART_ROWS or (np.diff(numbers) >= 0).mean() < 0.65:
        return None
    late = max(2 * _RESTART_ROWS, 4 * np.quantile(np.abs(np.diff(numbers)), 0.9))
    highest = np.maximum.accumulate(numbers)
    behind = np.concatenate([[0], numbers < highest, [0]]).astype(np.int8)
    edges = np.flatnonzero(np.diff(behind)).reshape(-1, 2)
    new = np.zeros(len(numbers), dtype=bool)
    new[np.unique(numbers, return_index=True)[1]] = True
    for first, last in edges[edges[:, 1] - edges[:, 0] >= _RESTART_ROWS]:
        fresh = new[first:last]
        far = highest[first] - numbers[first] > late
        # Overlapping exports repeat a stretch and then go on, which changes sides only once.
        if far and np.count_nonzero(np.diff(fresh)) > 2 and 0.02 < fresh.mean() < 0.98:
            return int(first)
    return None


def find_leap(numbers: Ints) -> int | None:
    """Return the first row across a hole that is too large, and too odd, to be a run of losses.

    The hole is longer than all the rest, and the file crosses it backward, or has next to nothing
    on one side, or has the two ends of a counter's range on its two sides, as a sorted log does.
    """
    distinct = np.unique(numbers)
    if len(distinct) < 3:
        return None
    gaps = np.diff(distinct)
    below = int(gaps.argmax())
    rest = int(distinct[-1] - distinct[0] - gaps[below])
    if gaps[below] <= max(1000, rest):
        return None
    crossings = np.diff((numbers > distinct[below]).astype(np.int8))
    lonely = min(below + 1, len(distinct) - below - 1) < 3
    closed = any(
        modulus - distinct[-1] + distinct[0] <= max(4 * np.sort(gaps)[-2], 8)
        for modulus in moduli(numbers)
    )
    if lonely or closed or (crossings < 0).any():
        return int(np.flatnonzero(crossings)[0]) + 1
    return None
