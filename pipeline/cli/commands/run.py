"""`arqcube run`."""

import dataclasses
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import FAILED, Format, FormatOption, counted, duration, note, print_json, print_rows

if TYPE_CHECKING:
    from ...study import Study
    from ...summaries import RunSummary

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A shipped name, such as quickstart, or a YAML file.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(metavar="[OVERRIDE]...", help="Such as grid.N=[2,3], seed=1 or cluster=slurm."),
]
StoreOption = Annotated[
    str | None,
    typer.Option("--store", metavar="DIR", help="The results' folder. [default: results/NAME]"),
]

_FAILURES_SHOWN = 10
_UNDEFINED = "p=1 with r=0 and no start, offsets that leave [0, 1], or success_on below success_off"


def run(
    study: StudyArgument,
    overrides: Overrides = None,
    store: StoreOption = None,
    format: FormatOption = Format.TABLE,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Compute the cells of a study that the store does not have yet.

    \b
    Examples:
      arqcube run quickstart
      arqcube run quickstart grid.N=[2,3,4,5] --store results/mine
    """
    from ...runs import run_study
    from ...study import load_study

    loaded = load_study(study, overrides or ())
    summary = run_study(loaded, store=store, progress=not quiet)
    for text in summary.notes:
        note(text)
    record = {"study": loaded.name, "cells": summary.cells, **dataclasses.asdict(summary)}
    if format == Format.JSON:
        print_json(record)
    elif format == Format.CSV:
        print_rows([record], format, [key for key in record if key not in ("failures", "notes")])
    else:
        for line in _describe(loaded, summary, progress=not quiet):
            print(line)
    for failure in summary.failures[:_FAILURES_SHOWN]:
        note(f"failed: {failure.place}: {failure.reason}")
    if summary.failed:
        note(
            f"{counted(summary.failed, 'cell')} failed, and the next run retries them. List: "
            f"arqcube query {shlex.quote(str(summary.store))} status=failed"
        )
        raise typer.Exit(FAILED)


def _describe(study: "Study", summary: "RunSummary", *, progress: bool) -> Iterator[str]:
    from ...query.highlights import worst_losses

    yield (
        f"{study.name}: {counted(summary.cells, 'cell')} in {duration(summary.seconds)} "
        f"({summary.computed:,} computed, {summary.reused:,} reused, {summary.failed:,} failed)"
    )
    store = shlex.quote(str(summary.store))
    for count, text in (
        (summary.undefined, f"undefined: {_UNDEFINED}"),
        (summary.unsettled, f"did not reach the long run: arqcube query {store} settled=false"),
        (summary.too_large, "too large: raise max_states, or use method=auto"),
        (summary.imprecise, "wider than the tolerance: raise max_states or max_slots"),
    ):
        if count:
            yield f"  {counted(count, 'cell')} {text}"
    losses = worst_losses(study, summary.store, progress=progress)
    yield from (f"  {loss.sentence}" for loss in losses)

    worst = f" policy={shlex.quote(losses[0].policy)} --sort -{losses[0].metric}" if losses else ""
    yield f"Stored in {summary.store}. Next:"
    yield f"  arqcube query {store}{worst} --limit 10"
    yield f"  arqcube check {store}"
    yield f"  arqcube report {store}"
