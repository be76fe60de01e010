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
    str,
    typer.Argument(
        metavar="STUDY", help="A shipped name, such as quickstart, a YAML file, or a store."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(metavar="[OVERRIDE]...", help="Such as grid.N=[2,3], seed=1 or cluster=slurm."),
]
StoreOption = Annotated[
    str | None,
    typer.Option("--store", metavar="DIR", help="The results' folder. [default: results/NAME]"),
]
ShardOption = Annotated[
    str | None,
    typer.Option(
        "--shard",
        metavar="I/N",
        help="Only the Ith of N shares. In a SLURM array: auto, or auto/N for some of N.",
    ),
]

_FAILURES_SHOWN = 10
_LISTS = ("failures", "notes", "undefined_causes")


def run(
    study: StudyArgument,
    overrides: Overrides = None,
    store: StoreOption = None,
    format: FormatOption = Format.TABLE,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    shard: ShardOption = None,
) -> None:
    """Compute the cells of a study that the store does not have yet.

    \b
    Examples:
      arqcube run quickstart
      arqcube run quickstart grid.N=[2,3,4,5] --store results/mine
      arqcube run quickstart cluster=none --shard 2/8
      arqcube run results/quickstart tolerance=1e-5
    """
    from ...errors import after_saving
    from ...runs import run_study

    loaded = loaded_study(study, overrides)
    given = (loaded, ()) if loaded else (study, overrides or ())
    summary = run_study(*given, store=store, progress=not quiet, shard=shard)
    name = loaded.name if loaded else study
    for text in summary.notes:
        note(text)
    record = {"study": name, "cells": summary.cells, **dataclasses.asdict(summary)}
    if format == Format.JSON:
        print_json(record)
    elif format == Format.CSV:
        print_rows([record], format, [key for key in record if key not in _LISTS])
    else:
        with after_saving(lambda: bool(summary.computed)):
            for line in _describe(name, None if shard else loaded, summary, progress=not quiet):
                print(line)
    for failure in summary.failures[:_FAILURES_SHOWN]:
        note(f"failed: {failure.place}: {failure.reason}")
    if summary.failed:
        note(
            f"{counted(summary.failed, 'cell')} failed, and the next run retries them. List: "
            f"arqcube query {shlex.quote(str(summary.store))} status=failed"
        )
        raise typer.Exit(FAILED)


def loaded_study(study: str, overrides: list[str] | None) -> "Study | None":
    """Return the study that an argument names, or None if it names a store."""
    from ...execution.recorded import names_a_store
    from ...study import load_study

    return None if names_a_store(study) else load_study(study, overrides or ())


def too_large(study: "Study | None") -> str:
    """Say which budget a study's cells exceed. Under `auto` only a simulation can be too large."""
    by_states, by_slots = "raise max_states, or use method=auto", "raise max_slots"
    if study is None:
        return f"too large: {by_slots} if simulated, and else {by_states}"
    return f"too large: {by_states if study.settings.method in ('exact', 'bounded') else by_slots}"


def _describe(
    name: str, study: "Study | None", summary: "RunSummary", *, progress: bool
) -> Iterator[str]:
    from ...query.highlights import Highlights, highlights

    yield (
        f"{name}: {counted(summary.cells, 'cell')} in {duration(summary.seconds)} "
        f"({summary.computed:,} computed, {summary.reused:,} reused, {summary.failed:,} failed)"
    )
    store = shlex.quote(str(summary.store))
    for count, text in (
        *((count, f"undefined: {cause}") for cause, count in summary.undefined_causes),
        (summary.unsettled, f"did not reach the long run: arqcube query {store} settled=false"),
        (summary.too_large, too_large(study)),
        (summary.imprecise, "wider than the tolerance: raise max_states or max_slots"),
    ):
        if count:
            yield f"  {counted(count, 'cell')} {text}"
    found = highlights(study, summary.store, progress=progress) if study else Highlights([], [])
    yield from (f"  {loss.sentence}" for loss in found.losses)
    yield from (f"  {line}" for line in found.findings)

    worst = " --pivot policy" * (found.aim not in (None, "throughput"))
    if found.losses:
        worst = f" policy={shlex.quote(found.losses[0].policy)} --sort -{found.losses[0].metric}"
    yield f"Stored in {summary.store}. Next:"
    yield f"  arqcube query {store}{worst} --limit 10"
    yield f"  arqcube check {store}"
    yield f"  arqcube report {store}"
