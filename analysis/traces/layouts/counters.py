"""Counters that wrap around, restart or stray, read in the order in which a file lists them."""

from bisect import bisect_right

import numpy as np

from ....kernels.arrays import Ints, Mask

_RESTART_ROWS = 8
_LATE = 16  # packets, by which one may be overtaken


def distinct(numbers: Ints) -> Ints:
    """Return the sorted distinct numbers. On a counter this is far faster than `np.unique`."""
    ordered = np.sort(numbers)
    firsts: Mask = np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]
    return ordered[firsts]


def rows_of_each(users: Ints) -> list[Ints]:
    """Return the rows of each user, in order."""
    return np.split(np.argsort(users, kind="stable"), np.cumsum(np.bincount(users))[:-1])


def steps_within(numbers: Ints, users: Ints) -> Ints:
    """Return the steps from each row to the next row of the same user."""
    order = np.argsort(users, kind="stable")
    steps: Ints = np.diff(numbers[order])[np.diff(users[order]) == 0]
    return steps


def share_of_gaps(numbers: Ints, users: Ints) -> float:
    """Return the share of steps that skip a number, whether users take turns or count alone."""
    shares = []
    for who in (users, np.zeros_like(users)):
        steps = steps_within(numbers, who)
        steps = -steps if (steps < 0).sum() > (steps > 0).sum() else steps
        if (steps < 0).sum() > len(steps) / 4:
            order = np.argsort(numbers, kind="stable")
            steps = steps_within(numbers[order], who[order])
        unit = max(1, np.gcd.reduce(steps, initial=0)) if len(steps) >= 10 else 1
        shares.append(float((steps > unit).mean()) if len(steps) else 0.0)
        if not users.any() or len(distinct(numbers)) < len(numbers):
            break
    return min(shares)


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

    A wrap is a jump that, taken the short way round, is a step like the others. The rows must then
    be in the order of time, and where the laps overlap, their numbers must come again.
    """
    plain = np.concatenate([np.diff(numbers) for numbers in series])
    if not len(plain):
        return None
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
        repeats = sum(map(len, map(distinct, unwrapped))) - sum(map(len, map(distinct, series)))
        plausible = orderly and (onward or compact) and np.median(sizes[crossing]) <= usual
        against = steps * np.sign(np.median(steps) or steps.sum()) < -_LATE * max(
            np.median(sizes), 1
        )
        expected = sum(_expected_repeats(x, modulus) for x in unwrapped)
        plausible &= against.sum() <= 2 + len(steps) / 50 and 4 * repeats >= expected - 2
        if plausible and (modulus >= 64 or repeats >= 3):
            return modulus
    return None


def _expected_repeats(unwrapped: Ints, modulus: int) -> float:
    """Return how many numbers would come again in a later lap, if losses were independent."""
    count, span = len(distinct(unwrapped)), int(np.ptp(unwrapped)) + 1
    return max(count - modulus * (1 - (1 - count / span) ** (span / modulus)), 0) * (span > modulus)


def fills_one_range(numbers: Ints) -> bool:
    """Whether numbers are all different and leave no large hole, as one counter's in any order."""
    gaps = np.diff(np.sort(numbers))
    return len(gaps) > 20 and gaps.min() > 0 and gaps.max() <= max(64, 20 * gaps.mean())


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
    steps = np.diff(numbers)
    if len(numbers) < 2 * _RESTART_ROWS or not 0.65 <= (steps >= 0).mean() < 1:
        return None
    late = max(_LATE, 4 * np.quantile(np.abs(steps), 0.9))
    highest = np.maximum.accumulate(numbers)
    behind = np.concatenate([[0], numbers < highest, [0]]).astype(np.int8)
    edges = np.flatnonzero(np.diff(behind)).reshape(-1, 2)
    new = np.zeros(len(numbers), dtype=bool)
    known, first_rows = np.unique(numbers, return_index=True)
    new[first_rows] = True
    for first, last in edges[edges[:, 1] - edges[:, 0] >= _RESTART_ROWS]:
        if highest[first] - numbers[first] <= late:
            continue
        again, fresh = numbers[first:last], new[first:last]
        # Overlapping exports repeat a stretch exactly and then go on, which changes sides once.
        mixed = np.count_nonzero(np.diff(fresh)) > 2 and 0.02 < fresh.mean() < 0.98
        places = np.diff(np.searchsorted(known, again))
        skips = (places >= 0).all() and not fresh.all() and (places > 1).any()
        if mixed or skips:
            return int(first)
        # Halves of one log that were swapped leave no hole between them.
        hole = numbers[:first].min() - again.max()
        if hole > late + 4 * max(steps[: first - 1].max(initial=0), np.diff(again).max()):
            return int(first)
    return None


def find_interleaving(numbers: Ints) -> int | None:
    """Return the first row at which a log goes back and forth between a few counters."""
    numbers = numbers[:2000]
    back = np.flatnonzero(np.diff(numbers) < -_LATE)
    if len(back) < max(10, len(numbers) / 10):
        return None
    tops: list[int] = []  # the last number of each rising series, negated and sorted
    for number in numbers.tolist():
        at = bisect_right(tops, -number - 1)
        tops[at : at + 1] = [-number]
    return int(back[0]) + 1 if len(tops) ** 2 <= len(numbers) / 4 else None


def find_strays(numbers: Ints) -> Ints:
    """Return the rows of the few numbers that lie far from the rest, and out of their place."""
    known = distinct(numbers)
    few = max(2, len(known) // 100)
    if len(known) < 2 * few + 4:
        return np.zeros(0, dtype=np.int64)
    gaps = np.diff(known)
    core, ordered = gaps[few:-few], (np.diff(numbers) >= 0).mean() > 0.9
    outer = np.r_[:few, len(gaps) - few : len(gaps)]
    outer = outer[gaps[outer] > max(50, 10 * core.max())]
    for at in outer[np.argsort(-gaps[outer])][:10]:
        rows = np.flatnonzero(numbers <= known[at] if at < few else numbers > known[at])
        in_place = rows[-1] == len(rows) - 1 if at < few else rows[0] == len(numbers) - len(rows)
        far = gaps[at] > max(1000, core.sum() * (1 if min(at + 1, len(gaps) - at) < 3 else 100))
        if far or (ordered and not in_place and (np.diff(rows) > 1).sum() >= len(rows) // 2):
            return rows
    return np.zeros(0, dtype=np.int64)


def split_runs(numbers: Ints, starts: Mask, wrap: int | None) -> tuple[Ints, Ints]:
    """Return the numbers unwrapped, and the rows at which the counter starts afresh.

    It does so where `starts` says, and where it falls back and counts on from there.
    """
    if wrap:
        steps, inside = np.diff(numbers), np.maximum(numbers[:-1], numbers[1:]) < wrap
        laps = (steps < -0.95 * wrap).astype(np.int64) - (steps > wrap - _LATE)
        numbers = numbers + wrap * np.cumsum(np.append(0, laps * inside * ~starts[1:]))
    rows = []
    for row in (np.flatnonzero((np.diff(numbers) < 0) | starts[1:]) + 1).tolist():
        before, ahead = numbers[row - 1], numbers[row : row + 3]
        if starts[row]:
            rows.append(row)
        elif (ahead <= before).all() and not _repeats_a_stretch(numbers, row):
            from_start = ahead[0] <= 2 and len(ahead) > 1
            stray_before = row > 1 and 0 <= ahead[0] - numbers[row - 2] <= _LATE < before - ahead[0]
            if (from_start or before - ahead[0] > _LATE) and not stray_before:
                rows.append(row)
    return numbers, np.array(rows, dtype=np.int64)


def _repeats_a_stretch(numbers: Ints, row: int) -> bool:
    """Whether the rows from here on repeat those just before, as overlapping exports do."""
    earliest = max(0, row - int(numbers[row - 1] - numbers[row]) - 1)
    length = row - earliest - int(np.searchsorted(numbers[earliest:row], numbers[row]))
    stretch = numbers[row - length : row]
    # Two runs from the start without a loss look alike too.
    telling = numbers[row] > 2 or bool((np.diff(stretch) > 1).any())
    return length > 0 and telling and np.array_equal(stretch, numbers[row : row + length])


def find_leap(numbers: Ints) -> int | None:
    """Return the first row across a hole that is too large, and too odd, to be a run of losses.

    The hole is longer than all the rest, and the file crosses it backward, or has next to nothing
    on one side, or has the two ends of a counter's range on its two sides, as a sorted log does.
    """
    known = distinct(numbers)
    if len(known) < 3:
        return None
    gaps = np.diff(known)
    below = int(gaps.argmax())
    rest = int(known[-1] - known[0] - gaps[below])
    if gaps[below] <= max(1000, rest):
        return None
    crossings = np.diff((numbers > known[below]).astype(np.int8))
    lonely = min(below + 1, len(known) - below - 1) < 3
    closed = any(
        modulus - known[-1] + known[0] <= max(4 * np.sort(gaps)[-2], 8)
        for modulus in moduli(numbers)
    )
    if lonely or closed or (crossings < 0).any():
        return int(np.flatnonzero(crossings)[0]) + 1
    return None
