"""The users of a trace: which columns name them, and who each row belongs to."""

import unicodedata

import numpy as np

from ....kernels.arrays import Ints
from ..sheets.cells import is_figure, plain
from ..sheets.names import Role
from ..sheets.sheet import Column, Content, Sheet
from .counters import distinct, steps_within

_MOST_USERS = 1000  # in a column whose name does not say that it holds users
_EVIDENCE_ROWS = 500_000


def number_users(sheet: Sheet, columns: list[Column]) -> tuple[list[str], Ints]:
    """Return the users' names, in order, and each row's user. Letter case makes no new user."""
    if not columns:
        return ["0"], np.zeros(len(sheet), dtype=np.int64)
    for column in columns:
        sheet.require(~column.among("", "nan", "NaN", "n/a", "#N/A", "null"), column, "a user")
    cells, codes = _joined(columns)
    spellings: dict[str, str] = {}
    for n in np.argsort(-np.bincount(codes), kind="stable"):
        name = unicodedata.normalize("NFC", cells[n])
        if (usual := spellings.setdefault(_folded(name), name)) != name:
            line = sheet.lines[(codes == n).argmax()]
            sheet.notes.append(f"line {line}: {name!r} read as {usual!r}")
    keys = sorted(spellings, key=lambda key: (len(key) * key.isdecimal(), key))
    position = {key: n for n, key in enumerate(keys)}
    users: Ints = np.array([position[_folded(name)] for name in cells])[codes]
    return [spellings[key] for key in keys], users


def _joined(columns: list[Column]) -> tuple[list[str], Ints]:
    """Return the combinations of cells that occur, and each row's combination."""
    names, codes = columns[0].labels
    for column in columns[1:]:
        more, size = column.labels.names, len(column.labels.names)
        pairs, codes = np.unique(codes * size + column.labels.codes, return_inverse=True)
        names = [f"{names[pair // size]}/{more[pair % size]}" for pair in pairs.tolist()]
    return names, codes


def _folded(name: str) -> str:
    return " ".join(plain(name).split()).removesuffix(".")


def named_users(sheet: Sheet, clock: Column | None, outcomes: list[Column]) -> list[Column]:
    """Return the columns whose names say that they hold users."""
    who = [x for x in sheet.with_role(Role.SENDER, Role.USER, Role.RECEIVER) if x is not clock]
    # Beside the slots, a column of 0 and 1 called "link" is that link's outcomes, not two users.
    logged = clock is not None and clock.role == Role.SEQUENCE
    if not logged and not any(x.role in (Role.OUTCOME, Role.CHECK) for x in outcomes):
        who = [column for column in who if column not in outcomes]
    else:
        who = [x for x in who if x not in outcomes or not any(map(str.isalpha, x.sample))]
    # "tx" may also be a time of sending, which differs in every row.
    who = [x for x in who if len(sheet) < 20 or len(set(x.sample)) < len(x.sample)]
    varying = [column for column in who if len(set(column.labels.names) - {""}) > 1]
    if not varying and sum(column not in who for column in outcomes) > 1:
        return []
    # A device's address adds nothing to its name.
    combinations = len(_joined(varying)[0]) if varying else 0
    for column in varying:
        if len(column.labels.names) == combinations:
            return [column]
    return varying or who[:1]


def unnamed_users(sheet: Sheet, clock: Column, free: list[Column]) -> list[Column]:
    """Find users in a column without a known name: its labels make sense of the numbers."""
    readable = np.flatnonzero(clock.whole_numbers[:_EVIDENCE_ROWS] >= 0)
    numbers = clock.whole_numbers[readable].astype(np.int64)
    possible = [
        column
        for column in free
        if column.role is None
        and len(set(column.sample)) < min(len(column.sample), _MOST_USERS)
        and 1 < len(column.labels.names) <= min(len(sheet) / 3, _MOST_USERS)
        and not any(_is_measurement(cell) for cell in column.labels.names)
    ]
    for column in sorted(possible, key=lambda column: len(column.labels.names)):
        users = column.labels.codes[readable]
        numeric = column.content != Content.TEXT
        if len(numbers) and (
            _explains_repeats(numbers, users, numeric) or _explains_jumps(numbers, users)
        ):
            sheet.notes.append(
                f"column {column.name!r} is taken as the user. If it is not, give --user-column"
            )
            return [column]
        if not (column.named or numeric) and len(sheet.columns) == 2:
            if len(sheet) < 30:
                return [column]
            raise sheet.error(
                0,
                f"the words in {column.name} may be users, but no number reached two of them. "
                f"Give --user-column {column.name[-1]} if they are, or else --user-column none",
            )
    return []


def _is_measurement(cell: str) -> bool:
    return is_figure(cell) and (plain(cell).startswith("-") or plain(cell).count(".") == 1)


def _explains_repeats(numbers: Ints, users: Ints, numeric: bool) -> bool:
    """Whether the rows that share a number differ in their labels, and not just by chance."""
    copies = np.unique(numbers, return_counts=True)[1]
    repeats = len(numbers) - len(copies)
    own = np.unique((numbers - numbers.min()) * (users.max() + 1) + users, return_counts=True)[1]
    if not 4 * (len(numbers) - len(own)) < repeats > len(numbers) / 20:
        return False
    # Two copies of a packet often differ in their signal levels too, but only as often as any two.
    shares = np.bincount(users) / len(users)
    by_chance = (copies * (copies - 1) / 2).sum() * (shares**2).sum()
    alike = (own * (own - 1) / 2).sum()
    reached_all = copies.max() >= np.count_nonzero(shares)
    return not numeric or bool(4 * alike < by_chance and (by_chance >= 8 or reached_all))


def _explains_jumps(numbers: Ints, users: Ints) -> bool:
    """Whether the counter goes back, or leaps, just where the label changes."""
    steps, within = np.diff(numbers), steps_within(numbers, users)
    back, still_back = np.count_nonzero(steps < 0), np.count_nonzero(within < 0)
    if 4 * still_back < back > len(numbers) / 20:
        return True
    changes = np.diff(users) != 0
    if not 0 < changes.sum() == len(distinct(users)) - 1 <= len(numbers) / 10:
        return False
    usual = 4 * np.abs(within).max(initial=0) + 8
    return bool((np.abs(steps[changes]) > usual).all())
