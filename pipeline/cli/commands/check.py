"""`arqcube check`: test a store against the theorems."""

from pathlib import Path
from typing import Annotated

import typer

from ..output import Format, FormatOption, note, print_json, print_rows

_SHOWN = 5  # violations of each check, in a table


def check(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="The store's folder.")],
    format: FormatOption = Format.TABLE,
) -> None:
    """Test stored results against what is proven, such as greedy <= optimal <= genie.

    The exit status is 1 if a check is violated. JSON lists every violation.

    Example: arqcube check results/quickstart
    """
    from ....analysis import check_bounds
    from ... import open_table

    report = check_bounds(open_table(store))
    counts = [count._asdict() for count in report.checks.values()]
    if format == Format.JSON:
        violations = [violation._asdict() for violation in report.violations]
        print_json({"ok": report.ok, "checks": counts, "violations": violations})
    else:
        print_rows(counts, format, ["check", "checked", "skipped", "violated", "statement"])
        # A CSV file holds one table, so there the violations are no part of the results.
        tell = print if format == Format.TABLE else note
        for name in report.checks:
            for violation in [v for v in report.violations if v.check == name][:_SHOWN]:
                tell(str(violation))
    if not report.ok:
        note(f"Violations: {len(report.violations):,}. --format json lists them all.")
        raise typer.Exit(1)
    checked = any(count.checked for count in report.checks.values())
    note("No check is violated." if checked else "The store has no finished cell to check.")
