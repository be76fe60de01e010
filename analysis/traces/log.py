"""Logs of received sequence numbers, in which a missing number is a loss."""

import numpy as np

from ...kernels.arrays import Ints
from .cells import OFF, ON, UNOBSERVED, Role, parse_numbers
from .counters import find_leap, find_modulus, find_restart, in_step, moduli, unwrap
from .sheet import Column, Sheet, listing
from .table import check_size, number_users
from .trace import Trace


def read_log(
    sheet: Sheet, sequence: Column, who: list[Column], wrap: int | None, counter: str
) -> Trace:
    """Read a log. `wrap` is the counter's size, 0 if it never wraps, or None to find out."""
    parsed = parse_numbers(sequence.cells, whole=True)
    if (wrong := np.flatnonzero(~(parsed >= 0))).size:
        raise sheet.bad_cell(wrong[0], sequence, "a sequence number")
    names, users = number_users(sheet, who)
    rows = np.split(np.argsort(users, kind="stable"), np.cumsum(np.bincount(users))[:-1])
    numbers = _unwrapped(sheet, parsed.astype(np.int64), users, rows, wrap)
    if wrap is None:
        _refuse_jumps(sheet, sequence, numbers, rows)
    received = [np.unique(numbers[own]) for own in rows]
    if duplicates := len(numbers) - sum(map(len, received)):
        sheet.notes.append(f"duplicates are counted once: {duplicates:,} of {len(numbers):,} rows")
    if strays := [sheet.lines[own[0]] for own in rows if len(own) == 1 and len(numbers) > 50]:
        sheet.notes.append(f"a user with one row may be a mistyped name: line {listing(strays)}")
    if counter == "auto":
        counter = _whose_counter(sheet, names, received, who)
    if counter == "own":
        numbers = numbers - np.array([own[0] for own in received])[users]
    check_size(sheet, numbers, len(names))
    numbers = numbers - numbers.min()
    states = np.full((numbers.max() + 1, len(names)), OFF, dtype=np.int8)
    states[numbers, users] = ON
    if counter == "own":
        for user, own in enumerate(received):
            states[own[-1] - own[0] + 1 :, user] = UNOBSERVED
    elif len(names) > 1 and len(numbers) > 100 and states.sum(axis=1).max() == 1:
        sheet.notes.append(
            "no number reached two users. If each packet went to one user only, a gap is not a "
            "loss: log every packet as slot, user and outcome instead"
        )
    return Trace(states, names, sheet.notes)


def _unwrapped(
    sheet: Sheet, numbers: Ints, users: Ints, rows: list[Ints], wrap: int | None
) -> Ints:
    if wrap is None:
        wrap = find_modulus([numbers[own] for own in rows])
        if wrap:
            sheet.notes.append(f"the counter wraps around at {wrap:,}")
    if not wrap:
        return numbers
    if np.ptp(numbers) >= wrap:
        raise sheet.error(
            int(numbers.argmax()), f"{numbers.max()} does not fit a counter that wraps at {wrap}"
        )
    if in_step(numbers, users, wrap):
        return unwrap(numbers, wrap)
    unwrapped = np.empty_like(numbers)
    for own in rows:
        laps = round((numbers[0] - numbers[own[0]]) / wrap)
        unwrapped[own] = unwrap(numbers[own], wrap) + laps * wrap
    return unwrapped


def _refuse_jumps(sheet: Sheet, sequence: Column, numbers: Ints, rows: list[Ints]) -> None:
    for own in rows:
        for find, cause, remedy in (
            (find_restart, "and counts over the same numbers again", "the sender restarted"),
            (find_leap, "which is further than the rest of the log spans", "the number is wrong"),
        ):
            if (at := find(numbers[own])) is not None:
                size = moduli(parse_numbers(sequence.cells, whole=True).astype(np.int64))[0]
                raise sheet.error(
                    own[at],
                    f"the counter jumps from {sequence.cells[own[at - 1]]} to "
                    f"{sequence.cells[own[at]]}, {cause}. If {remedy}, split or mend the file "
                    f"here. If the counter wraps, give its size, as in --wrap {size}. To take the "
                    "numbers as they are, give --wrap 0",
                )


def _whose_counter(sheet: Sheet, names: list[str], received: list[Ints], who: list[Column]) -> str:
    """Tell one counter that all users hear from a counter for each, by where they start and end."""
    first, last = min(own[0] for own in received), max(own[-1] for own in received)
    for name, own in zip(names, received, strict=True):
        silence = max(own[0] - first, last - own[-1])
        longest = np.diff(own).max(initial=1)
        if silence > (100 + 5 * longest if len(own) >= 20 else 500 + 20 * longest):
            reason = f"{name!r} has none of the first or last {silence:,} numbers"
            if all(column.role == Role.RECEIVER for column in who):
                sheet.notes.append(
                    f"{reason}: they count as losses. If it was not listening, give --counter own"
                )
                return "shared"
            sheet.notes.append(
                f"{reason}, so each user is taken from its own first number to its last. "
                "To count the rest as losses, give --counter shared"
            )
            return "own"
    return "shared"
