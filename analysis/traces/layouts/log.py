"""Logs of received sequence numbers, in which a missing number is a loss."""

import numpy as np

from ....kernels.arrays import Floats, Ints, Mask
from ..sheets.names import Role
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet, listing
from ..trace import OFF, ON, UNOBSERVED, States, find_users
from . import counters
from .counters import distinct, rows_of_each
from .layout import Layout, other_keys
from .outcomes import read_outcomes
from .table import Placed, check_size, refuse_strays
from .users import number_users

# The rows of one counter, split where it starts afresh.
Runs = list[Ints]


def read_log(sheet: Sheet, layout: Layout, options: Options) -> Placed:
    """Read a log. Where the layout is a table's, each user counts alone and a gap is unobserved."""
    sequence = layout.clock
    assert sequence is not None
    outcomes = np.full(len(sheet), ON, dtype=np.int8)
    if layout.outcomes:
        outcomes = read_outcomes(sheet, layout.outcomes[0], options)
        if layout.log and options.threshold is not None and not options.unobserved:
            outcomes[outcomes == UNOBSERVED] = OFF
    parsed = sequence.whole_numbers
    kept = np.ones(len(sheet), dtype=bool)
    if layout.outcomes and layout.outcomes[0].role == Role.CHECK:
        kept = ~_garbled(parsed, outcomes)
    sheet.require((parsed >= 0) | ~kept, sequence, "a sequence number")
    names, users = number_users(sheet, layout.who)
    numbers = np.where(kept, parsed, 0).astype(np.int64)
    if options.users and options.counter == "own":
        kept &= np.isin(users, find_users(options.users, names))
    rows = [own[kept[own]] for own in rows_of_each(users)]
    names = [name for name, own in zip(names, rows, strict=True) if len(own)]
    rows = [own for own in rows if len(own)]
    if not rows:
        raise sheet.error(0, "no row has a sequence number")
    for user, own in enumerate(rows):
        users[own] = user
    if options.restarts:
        senders = _split_runs(sheet, layout, options, numbers, rows)
    else:
        numbers = _unwrapped(sheet, numbers, users, rows, options.wrap)
        if options.wrap is None:
            _refuse_jumps(sheet, layout, sequence, numbers, rows)
        shared = _is_shared(sheet, layout, options, names, numbers, rows)
        senders = [[np.flatnonzero(kept)]] if shared else [[own] for own in rows]
    if options.wrap is None and options.restarts:
        for run in (run for runs in senders for run in runs):
            refuse_strays(sheet, sequence, numbers, run[outcomes[run] == ON])
    elif options.wrap is None:
        numbers = _in_steps(sheet, sequence, numbers, rows)
    gap = OFF if layout.log else UNOBSERVED
    states, slots = _place(sheet, senders, numbers, users, outcomes, gap)
    # A format that knows the outcomes has rows for requests too, which are no copies of replies.
    requests = any(x.known_role for x in layout.outcomes) and options.threshold is None
    return Placed(states, names, slots, users, kept & (outcomes == ON) if requests else kept)


def _garbled(numbers: Floats, outcomes: States) -> Mask:
    """Return the failed packets whose numbers are out of step, as a failed check makes likely."""
    rows = np.flatnonzero(outcomes == ON)
    if not len(rows):
        return np.isnan(numbers)
    after = np.searchsorted(rows, np.arange(len(numbers)))
    nearest = numbers[rows[np.maximum(after - 1, 0)]]
    distance = np.abs(np.arange(len(numbers)) - rows[np.maximum(after - 1, 0)])
    steps = np.abs(np.diff(numbers[rows]))
    usual = np.quantile(steps[steps >= 0], 0.99) if (steps >= 0).any() else 0
    garbled: Mask = (outcomes == OFF) & ~(np.abs(numbers - nearest) <= (50 + usual) * distance)
    return garbled


def _unwrapped(
    sheet: Sheet, numbers: Ints, users: Ints, rows: list[Ints], wrap: int | None
) -> Ints:
    if wrap is None and sheet.wrap and numbers.max() < sheet.wrap:
        wrap = sheet.wrap
    elif wrap is None and (wrap := counters.find_modulus([numbers[own] for own in rows])):
        sheet.notes.append(f"the counter wraps around at {wrap:,}")
    if not wrap:
        return numbers
    used = np.sort(np.concatenate(rows))
    if np.ptp(numbers[used]) >= wrap:
        raise sheet.error(
            int(numbers.argmax()), f"{numbers.max()} does not fit a counter that wraps at {wrap}"
        )
    unwrapped = numbers.copy()
    if counters.in_step(numbers[used], users[used], wrap):
        unwrapped[used] = counters.unwrap(numbers[used], wrap)
        return unwrapped
    for own in rows:
        laps = round((numbers[used[0]] - numbers[own[0]]) / wrap)
        unwrapped[own] = counters.unwrap(numbers[own], wrap) + laps * wrap
    return unwrapped


def _refuse_jumps(
    sheet: Sheet, layout: Layout, sequence: Column, numbers: Ints, rows: list[Ints]
) -> None:
    for own in (own for own in rows if not counters.fills_one_range(numbers[own])):
        refuse_strays(sheet, sequence, numbers, own)
        counted, restarts = numbers[own], {"restarts": True}
        if at := counters.find_interleaving(counted):
            cause, ways = "as if several senders were mixed", other_keys(sheet, layout)
        elif at := counters.find_restart(counted):
            cause, ways = "and counts over its numbers again", [restarts]
        elif at := counters.find_leap(counted):
            cause = "which is further than the rest of the log spans"
            ways = [
                restarts if counted[at] < counted[at - 1] else {"wrap": counters.moduli(counted)[0]}
            ]
        else:
            continue
        jump = f"the counter jumps from {sequence.cell(own[at - 1])} to {sequence.cell(own[at])}"
        hint = "If it wraps, give its size with --wrap, or 0 to take the numbers as they are"
        raise sheet.error(own[at], f"{jump}, {cause}. {hint}", *ways)


def _in_steps(sheet: Sheet, sequence: Column, numbers: Ints, rows: list[Ints]) -> Ints:
    """Divide a counter that rises by more than 1 for each packet."""
    steps = np.concatenate([np.diff(numbers[own]) for own in rows])
    if np.count_nonzero(steps) < 20 or (step := int(np.gcd.reduce(steps))) == 1:
        return numbers
    sheet.notes.append(
        f"a slot is a step of {step:,} in column {sequence.name!r}. To count the numbers between "
        "as losses, give --wrap 0"
    )
    return numbers // step


def _split_runs(
    sheet: Sheet, layout: Layout, options: Options, numbers: Ints, rows: list[Ints]
) -> list[Runs]:
    """Return the runs of each sender, and unwrap the numbers in place."""
    if options.counter != "own":
        named = [x for x in layout.who if x.role != Role.RECEIVER and options.counter != "shared"]
        used = np.sort(np.concatenate(rows))
        rows = [used[own] for own in rows_of_each(number_users(sheet, named)[1][used]) if len(own)]
    starts = np.zeros(len(sheet), dtype=bool) if sheet.run_starts is None else sheet.run_starts
    wrap = sheet.wrap if options.wrap is None else options.wrap
    senders = []
    for own in rows:
        steps = np.diff(numbers[own])
        if sheet.run_starts is None and (steps < 0).sum() > (steps > 0).sum():
            own = own[::-1]  # newest first
        numbers[own], cuts = counters.split_runs(numbers[own], starts[own], wrap)
        senders.append(np.split(own, cuts))
    if lines := sorted(sheet.lines[run[0]] for runs in senders for run in runs[1:]):
        sheet.notes.append(
            f"the counter starts afresh at line {listing(lines)}. One unobserved slot stands for "
            "the time between two runs"
        )
    return senders


def _is_shared(
    sheet: Sheet,
    layout: Layout,
    options: Options,
    names: list[str],
    numbers: Ints,
    rows: list[Ints],
) -> bool:
    """Tell one counter that all users hear from a counter for each, by where they start and end."""
    roles = {column.role for column in layout.who}
    if options.counter != "auto" or len(rows) == 1 or roles == {Role.SENDER}:
        return options.counter == "shared"
    received = [distinct(numbers[own]) for own in rows]
    late = np.array([own[0] for own in received]) - min(own[0] for own in received)
    early = max(own[-1] for own in received) - np.array([own[-1] for own in received])
    longest = np.array([np.diff(own).max(initial=1) for own in received])
    many = np.array([len(own) >= 20 for own in received])
    silence = np.maximum(late, early)
    odd = silence > np.where(many, 100 + 5 * longest, 500 + 20 * longest)
    # Counters that are a little apart shift a user's start and end alike.
    telling = np.array([len(own) >= 5 for own in received])
    usual = np.where(many, 5, 20) + 2 * longest
    starts_late, ends_early = (telling & (ends > usual) for ends in (late, early))
    if (starts_late & ~ends_early).any() and (ends_early & ~starts_late).any():
        odd |= starts_late
    if not odd.any():
        return True
    user = int(odd.argmax())
    reason = f"{names[user]!r} has none of the first or last {silence[user]:,} numbers"
    if roles == {Role.RECEIVER}:
        sheet.notes.append(
            f"{reason}: they count as losses. If it was not listening, give --counter own"
        )
        return True
    sheet.notes.append(
        f"{reason}, so each user is taken from its own first number to its last. "
        "To count the rest as losses, give --counter shared"
    )
    return False


def _place(
    sheet: Sheet, senders: list[Runs], numbers: Ints, users: Ints, outcomes: States, gap: int
) -> tuple[States, Ints]:
    """Lay each sender's runs end to end, an unobserved slot apart. Give each row's slot too."""
    slots, spans = np.zeros(len(numbers), dtype=np.int64), []
    for runs in senders:
        start, listeners = 0, np.flatnonzero(np.bincount(users[np.concatenate(runs)]))
        for run in runs:
            slots[run] = numbers[run] - numbers[run].min() + start
            end = int(slots[run].max()) + 1
            spans.append((start, end, listeners))
            start = end + 1
    used = np.concatenate([run for runs in senders for run in runs])
    check_size(sheet, slots, int(users[used].max()) + 1)
    states = np.full((slots.max() + 1, users[used].max() + 1), UNOBSERVED, dtype=np.int8)
    for start, end, listeners in spans:
        states[start:end, listeners] = gap
    for outcome in (UNOBSERVED, OFF, ON):  # a packet got through if any copy of it did
        rows = used[outcomes[used] == outcome]
        states[slots[rows], users[rows]] = outcome
    return states, slots
