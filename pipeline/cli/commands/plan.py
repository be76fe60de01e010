"""`arqcube plan`."""

import dataclasses
from typing import TYPE_CHECKING, Any

from ..output import Format, FormatOption, counted, duration, note, print_json, print_rows
from .run import Overrides, StoreOption, StudyArgument

if TYPE_CHECKING:
    from ...summaries import Plan, PlannedGroup

_HORIZONS_SHOWN = 4


def plan(
    study: StudyArgument,
    overrides: Overrides = None,
    store: StoreOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Show what `run` would compute, by which method, and at what cost.

    Nothing is written, and no cluster is started.

    \b
    Example:
      arqcube plan quickstart grid.N=[4,8] grid.horizon=[10,20]
    """
    from ...runs import plan_study
    from ...study import load_study
    from ...summaries import PlannedGroup

    loaded = load_study(study, overrides or ())
    planned = plan_study(loaded, store=store)
    for text in planned.notes:
        note(text)
    if format == Format.JSON:
        print_json({"study": loaded.name, "cells": planned.cells, **dataclasses.asdict(planned)})
    elif format == Format.CSV:
        columns = [field.name for field in dataclasses.fields(PlannedGroup)]
        print_rows([dataclasses.asdict(group) for group in planned.groups], format, columns)
    else:
        if planned.groups:
            print_rows([_row(group) for group in planned.groups], format)
            print()
        _print_totals(loaded.name, planned)


def _row(group: "PlannedGroup") -> dict[str, Any]:
    horizons = [f"{horizon:.15g}" for horizon in group.horizon]
    if len(horizons) > _HORIZONS_SHOWN:
        horizons = [horizons[0], "...", horizons[-1]]
    return {
        "N": group.N,
        "delay": group.delay,
        "policy": group.policy,
        "horizon": ",".join(horizons),
        "method": group.method,
        "cells": group.cells,
        "time": duration(group.seconds),
        "memory": _size(group.peak_bytes),
    }


def _print_totals(name: str, planned: "Plan") -> None:
    print(
        f"{name}: {counted(planned.cells, 'cell')} for {planned.store} "
        f"({planned.new:,} new, {planned.reused:,} reused, {planned.stale:,} stale)"
    )
    if planned.too_large:
        print(
            f"{counted(planned.too_large, 'cell')} too large: raise max_states, or use method=auto"
        )
    if planned.groups:
        print(
            f"Estimate: {duration(planned.seconds)} on one core, and "
            f"{_size(planned.peak_bytes)} of memory for each worker"
        )
    else:
        print("Nothing to compute.")


def _size(size: int) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"
