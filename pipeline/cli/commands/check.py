"""`arqcube check`: test a store against the theorems."""

import typer

from ..output import Format, FormatOption, note, print_json, print_rows
from .query import ClusterArguments, QuietOption, Store, read_cluster

_SHOWN = 5  # violations of each check, in a table
_LISTED = 100_000  # the same in JSON


def check(
    store: Store,
    cluster: ClusterArguments = None,
    format: FormatOption = Format.TABLE,
    quiet: QuietOption = False,
) -> None:
    """Test stored results against what is proven, such as greedy <= optimal <= genie.

    The exit status is 1 if a check is violated. JSON lists the violations.

    Example: arqcube check results/quickstart
    """
    from ....analysis.checks.checking import check_parts
    from ...execution.mapping import Mapper
    from ...query.parts import StoreParts

    with Mapper(read_cluster(cluster), progress=not quiet) as mapper:
        report = check_parts(
            StoreParts(store, mapper), _LISTED if format == Format.JSON else _SHOWN
        )
    if format == Format.JSON:
        checks = [
            count._asdict() | {"skipped_because": report.skipped_because[name]}
            for name, count in report.checks.items()
        ]
        violations = [violation._asdict() for violation in report.violations]
        print_json({"ok": report.ok, "checks": checks, "violations": violations})
    else:
        reasons = {name: report.why_skipped(name) for name in report.checks}
        rows = [x._asdict() | {"skipped_because": reasons[x.check]} for x in report.checks.values()]
        columns = ["check", "checked", "skipped", "violated", "statement"]
        if format == Format.TABLE:
            rows = [row for row in rows if row["checked"]]
            reasons = {row["check"]: row["skipped_because"] for row in rows}
        print_rows(
            rows, format, columns if format == Format.TABLE else [*columns, "skipped_because"]
        )
        if format == Format.TABLE and any(reasons.values()):
            print("\nSkipped because:")
            print("\n".join(f"  {name}: {why}" for name, why in reasons.items() if why))
        idle = [name for name, count in report.checks.items() if not count.checked]
        if format == Format.TABLE and idle:
            print(f"\nThese apply to no cell (--format csv says why): {', '.join(idle)}")
        # A CSV file holds one table, so there the violations are no part of the results.
        for violation in report.violations:
            (print if format == Format.TABLE else note)(str(violation))
    if not report.ok:
        whole = all(count.violated <= _LISTED for count in report.checks.values())
        listed = "them all" if whole else f"the first {_LISTED:,} of each check"
        note(f"Violations: {report.violated:,}. --format json lists {listed}.")
        raise typer.Exit(1)
    checked = any(count.checked for count in report.checks.values())
    note("No check is violated." if checked else "The store has no finished cell to check.")
