"""`arqcube drop`."""

import dataclasses
import shlex
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import Format, FormatOption, counted, note, print_record
from .query import Filters, QuietOption

if TYPE_CHECKING:
    from ...editing import DropSummary


def drop(
    store: Annotated[str, typer.Argument(metavar="STORE", help="The store's folder.")],
    filters: Filters = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Drop without asking.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Bring the last drop back.")] = False,
    clear: Annotated[
        bool, typer.Option("--clear", help="Free the last drop's disk space, for good.")
    ] = False,
    format: FormatOption = Format.TABLE,
    quiet: QuietOption = False,
) -> None:
    """Remove the cells that pass some filters, and the axis values that are left empty.

    Without --yes it says what would go, and asks on a terminal.

    \b
    Examples:
      arqcube drop results/quickstart N=4 --yes
      arqcube drop results/quickstart --undo
    """
    from ....kernels.errors import InputError
    from ...editing import clear_drop, drop_cells, undo_drop

    if undo + clear + bool(filters) > 1:
        raise InputError("give filters, --undo or --clear, and only one of them")
    if undo or clear:
        found = undo_drop(store) if undo else clear_drop(store)
    else:
        found = drop_cells(store, filters or (), confirm=yes, progress=not quiet)
        if found.cells and not yes and sys.stdin.isatty():
            note("\n".join(_lines(found)[:-1]))
            if typer.confirm("Drop them?", err=True):
                found = drop_cells(store, filters or (), confirm=True, progress=not quiet)
    print_record(dataclasses.asdict(found), format, _lines(found))


def _lines(found: "DropSummary") -> list[str]:
    from ...display import brief

    if not found.cells:
        return ["No stored cell passes all the filters."]
    lines = [f"{found.action.capitalize()} {counted(found.cells, 'cell')} of {found.store}."]
    if found.action in ("would drop", "dropped"):
        lines += [f"  {axis} loses {brief(values)}" for axis, values in found.emptied.items()]
    undo = f"To undo it: arqcube drop {shlex.quote(str(found.store))} --undo"
    advice = {"would drop": ["Nothing was changed. Add --yes to drop them."], "dropped": [undo]}
    return lines + advice.get(found.action, [])
