"""`arqcube plan`."""

import dataclasses
from typing import TYPE_CHECKING, Any

from ..output import Format, FormatOption, counted, duration, note, print_json, print_rows, size
from .run import Overrides, ShardOption, StoreOption, StudyArgument, loaded_study, too_large

if TYPE_CHECKING:
    from ...summaries import Plan, PlannedGroup

_HORIZONS_SHOWN = 4


def plan(
    study: StudyArgument,
    overrides: Overrides = None,
    store: StoreOption = None,
    format: FormatOption = Format.TABLE,
    shard: ShardOption = None,
) -> None:
    """Show what `run` would compute, by which method, and at what cost.

    Nothing is written, and no cluster is started.

    \b
    Example:
      arqcube plan quickstart grid.N=[4,8] grid.horizon=[10,20]
    """
    from ....analysis.results.schema import AXES
    from ...runs import plan_study
    from ...summaries import PlannedGroup

    loaded = loaded_study(study, overrides)
    given = (loaded, ()) if loaded else (study, overrides or ())
    planned, name = plan_study(*given, store=store, shard=shard), loaded.name if loaded else study
    for text in planned.notes:
        note(text)
    if format == Format.JSON:
        print_json({"study": name, "cells": planned.cells, **dataclasses.asdict(planned)})
    elif format == Format.CSV:
        columns = [field.name for field in dataclasses.fields(PlannedGroup)]
        columns = columns if any(group.others for group in planned.groups) else columns[:-1]
        print_rows([dataclasses.asdict(group) for group in planned.groups], format, columns)
    else:
        if planned.groups:
            others = [x for x in AXES if any(x in group.others for group in planned.groups)]
            print_rows(
                [_row(group, {x: AXES[x].default for x in others}) for group in planned.groups],
                format,
            )
            print()
        _print_totals(name, planned, too_large(loaded))


def _row(group: "PlannedGroup", defaults: dict[str, Any]) -> dict[str, Any]:
    horizons = [f"{horizon:.15g}" for horizon in group.horizon]
    if len(horizons) > _HORIZONS_SHOWN:
        horizons = [horizons[0], "...", horizons[-1]]
    return {
        "N": group.N,
        "delay": group.delay,
        **(defaults | group.others),
        "policy": group.policy,
        "horizon": ",".join(horizons),
        "method": group.method,
        "cells": group.cells,
        "time": duration(group.seconds),
        "memory": size(group.peak_bytes),
    }


def _print_totals(name: str, planned: "Plan", remedy: str) -> None:
    print(
        f"{name}: {counted(planned.cells, 'cell')} for {planned.store} "
        f"({planned.new:,} new, {planned.reused:,} reused, {planned.stale:,} stale)"
    )
    if planned.too_large:
        print(f"{counted(planned.too_large, 'cell')} {remedy}")
    if planned.groups:
        print(
            f"Estimate: {duration(planned.seconds)} on one core, and "
            f"{size(planned.peak_bytes)} of memory for each worker"
        )
        if planned.compile_seconds:
            print(f"Of that, {duration(planned.compile_seconds)} is compiling, which happens once.")
    else:
        print("Nothing to compute.")
