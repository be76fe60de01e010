"""The users of a trace: which columns name them, and who each row belongs to."""

import re
import unicodedata
from enum import Enum, auto

import numpy as np

from ....kernels.arrays import Ints
from ..sheets.cells import is_figure, plain
from ..sheets.names import OUTCOMES, Role, letters_of
from ..sheets.sheet import Column, Content, Sheet
from .counters import distinct, fills_one_range, find_modulus, steps_within, unwrap

_MOST_USERS = 1000  # in a column whose name does not say that it holds users
_EVIDENCE_ROWS = 500_000


class _Evidence(Enum):
    NONE = auto()
    WEAK = auto()
    STRONG = auto()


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
    if not logged and not any(x.role in OUTCOMES for x in outcomes):
        who = [x for x in who if x not in outcomes or _numbers_users(x, clock, len(outcomes))]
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


def _numbers_users(column: Column, clock: Column | None, outcomes: int) -> bool:
    """Whether a column of small numbers, named like a user, holds users and not outcomes."""
    if not all(map(str.isdecimal, column.labels.names)):
        return False
    if outcomes > 1 and re.fullmatch("user|ue|rnti|src|.+id", letters_of(column.name)):
        return True
    top = clock.cells[:2000].to_pylist() if clock and clock.role != Role.TIME else []
    return len(set(top)) < 0.95 * len(top)


def may_name_users(column: Column) -> bool:
    """Whether a column has a few labels, each of which comes again and again."""
    return (
        len(set(column.sample)) < min(len(column.sample), _MOST_USERS)
        and 1 + ("" in column.sample)
        < len(column.labels.names)
        <= min(len(column.cells) / 3, _MOST_USERS)
        and not any(map(_is_measurement, column.labels.names))
    )


def unnamed_users(sheet: Sheet, clock: Column, free: list[Column]) -> list[Column]:
    """Find users in a column without a known name: its labels make sense of the numbers."""
    possible = [column for column in free if column.role is None and may_name_users(column)]
    if not possible:
        return []
    readable = np.flatnonzero(clock.whole_numbers[:_EVIDENCE_ROWS] >= 0)
    numbers = clock.whole_numbers[readable].astype(np.int64)
    if timed := clock.role == Role.TIME or 2 * len(numbers) < min(len(sheet), _EVIDENCE_ROWS):
        numbers = clock.labels.codes[:_EVIDENCE_ROWS]  # only a time that repeats can tell
        readable, possible = (
            np.arange(len(numbers)),
            [x for x in possible if x.content == Content.TEXT or "." in x.sample[0]],
        )
    if len(numbers) < 2:
        return []
    written = numbers  # senders in turn, with counters far apart, look like one that wraps
    if wrap := not timed and find_modulus([numbers]):
        numbers = unwrap(numbers, wrap)
    doubtful = None
    for column in sorted(possible, key=lambda column: len(column.labels.names)):
        users, numeric = column.labels.codes[readable], column.content != Content.TEXT
        evidence = _explains_repeats(numbers, users, numeric)
        if timed and evidence != _Evidence.STRONG:
            continue
        in_turn = 2 * np.count_nonzero(np.diff(users)) > len(users)
        jumps = _explains_jumps(numbers, users) or (in_turn and _explains_jumps(written, users))
        if evidence == _Evidence.STRONG or jumps:
            sheet.notes.append(
                f"column {column.name!r} is taken as the user. If it is not, give --user-column"
            )
            return [column]
        lone_words = not (column.named or numeric) and len(sheet.columns) == 2
        if lone_words or evidence == _Evidence.WEAK:
            doubtful = doubtful or column
    if doubtful:
        reason = f"{doubtful.name!r} may name users, but few numbers reached two of them"
        ways = ({"user_column": x} for x in (sheet.option(doubtful), "none"))
        raise sheet.error(0, reason, *ways)
    return []


def _is_measurement(cell: str) -> bool:
    return is_figure(cell) and (plain(cell).startswith("-") or plain(cell).count(".") == 1)


def _explains_repeats(numbers: Ints, users: Ints, numeric: bool) -> _Evidence:
    """Tell whether the rows that share a number differ in their labels, and not just by chance."""
    copies = np.unique(numbers, return_counts=True)[1]
    repeats = len(numbers) - len(copies)
    own = np.unique((numbers - numbers.min()) * (users.max() + 1) + users, return_counts=True)[1]
    # Two copies of a packet often differ in their signal levels too, but only as often as any two.
    shares = np.bincount(users) / len(users)
    by_chance = (copies * (copies - 1) / 2).sum() * (shares**2).sum()
    alike = (own * (own - 1) / 2).sum()
    if not (4 * (len(numbers) - len(own)) < repeats and 4 * alike < by_chance):
        return _Evidence.NONE
    convincing = not numeric or by_chance >= 8 or copies.max() >= np.count_nonzero(shares)
    if convincing and repeats > len(numbers) / 20:
        return _Evidence.STRONG
    return _Evidence.WEAK if not alike and by_chance >= (2 if numeric else 0.5) else _Evidence.NONE


def _explains_jumps(numbers: Ints, users: Ints) -> bool:
    """Whether the counter goes back, or leaps, just where the label changes."""
    changes = np.diff(users) != 0
    if changes.sum() < 2 * len(distinct(users)) and fills_one_range(numbers):
        return False  # sorted by this column
    steps, within = np.diff(numbers), steps_within(numbers, users)
    back, still_back = np.count_nonzero(steps < 0), np.count_nonzero(within < 0)
    if 4 * still_back < back > len(numbers) / 20:
        return True
    if not 0 < changes.sum() == len(distinct(users)) - 1 <= len(numbers) / 10:
        return False
    if not still_back and back == changes.sum():
        return True
    usual = 4 * np.abs(within).max(initial=0) + 8
    return bool((np.abs(steps[changes]) > usual).all())
