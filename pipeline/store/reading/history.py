"""What the records say of drops: which runs each one followed, and where its cells lay."""

from collections.abc import Mapping
from typing import Any

Record = dict[str, Any]
Box = Mapping[str, list[Any]]
"""The values that a drop's cells may have had on some axes, with keys in the place of labels."""

BOOKKEEPING = ("manifest", "follows", "box")  # entries of a record that users are not shown


def with_lineage(records: Mapping[str, Record]) -> dict[str, Record]:
    """Return the records, where each drop names those that were in its store when it was made.

    Times cannot tell that once stores have been merged. A drop of format 3 may name none, and is
    then taken to follow all older records.
    """
    names = list(records)
    return {
        name: {"follows": names[:at]} | record if record.get("command") == "drop" else record
        for at, (name, record) in enumerate(records.items())
    }


class History:
    """The drops that took effect and have not been undone, each known by its record's name."""

    def __init__(self, records: Mapping[str, Record]) -> None:
        self._records = with_lineage(records)
        finished = {name: x for name, x in self._records.items() if x.get("finished")}
        self._undone = {record.get("undoes") for record in finished.values()}
        self._follows = {
            name: set(record["follows"])
            for name, record in finished.items()
            if record.get("command") == "drop"
        }

    def drops_after(self, run: str) -> frozenset[str]:
        """Return the drops that may have taken cells of a run, or of the runs that it repeated."""
        record = self._records[run]
        # A record that says `thinned` without naming the drops stands in for them itself.
        inherited = record.get("drops", [run] if record.get("thinned") else [])
        later = [drop for drop, runs in self._follows.items() if run in runs]
        return frozenset([*inherited, *later]) - self._undone

    def box(self, drop: str) -> Box:
        """A drop whose box is not known may have taken any cell."""
        box: Box = self._records.get(drop, {}).get("box", {})
        return box
