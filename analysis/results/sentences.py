"""A finding, which a run's summary prints and the report links to its cell."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from .cells import Setting, describe


class Finding(NamedTuple):
    """A `claim`, and an example: the cell `where` it shows, with the words `before` and `after`.

    `policy` and `result` are what a chart of that cell should show.
    """

    claim: str
    where: Setting | None = None
    before: str = " at "
    after: str = ""
    policy: str = ""
    result: str = ""
    warns: bool = False

    def place(self, varied: Collection[str]) -> str:
        """Name the cell by the axes that have several values."""
        return describe({axis: x for axis, x in (self.where or {}).items() if axis in varied})

    def sentence(self, varied: Collection[str]) -> str:
        place = self.place(varied)
        return f"{self.claim}{self.before}{place}{self.after}" if place else self.claim


def in_cells(count: int) -> tuple[str, str]:
    """Return the words around the example of something that so many cells have."""
    return f" ({count:,} cells, such as " if count > 1 else " (at ", ")"


def listed(names: Iterable[str], most: int = 6) -> str:
    """Join some names.

    >>> listed("abc"), listed("abcd", 2)
    ('a, b and c', 'a, b and 2 more')
    """
    names = list(names)
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
