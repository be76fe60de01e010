"""`arqcube replay`: policies over a measured trace."""

import os
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import trace_options as reading
from ..output import Format, FormatOption, note, print_rows

_COLUMNS = ("policy", "measured", "measured_lower", "measured_upper", "predicted", "difference")
_LATENCIES = ("measured_latency", "predicted_latency")


@reading.with_trace_options
def replay(
    trace: Annotated[Path, typer.Argument(metavar="TRACE...", help=reading.TRACE_HELP)],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="delay=LAW [KEY=VALUE]...",
            help="Also policy (one or several; by default all but optimal), model=noisy for "
            "policies that know of noise, pooled=true for one channel for all, runs, seed, "
            "assumed, K, arrival, traffic, buffer and timeout.",
        ),
    ] = None,
    model: Annotated[str | None, typer.Option(hidden=True)] = None,  # as `fit` spells it
    format: FormatOption = Format.TABLE,
    **options: Any,
) -> None:
    """Run policies over a trace, and print measured throughput beside the model's prediction.

    Example: arqcube replay trace.csv delay=2 policy=greedy,random
    """
    from ...notation import read_arguments

    keys = ["delay", "policy", "model", "pooled", "runs", "seed", "assumed"]
    keys += ["K", "arrival", "traffic", "buffer", "timeout"]
    more = list(takewhile(lambda x: "=" not in x or os.path.isfile(x), arguments or ()))  # noqa: PTH113
    given = [*(arguments or ())[len(more) :], *([f"model={model}"] if model else [])]
    values = read_arguments(given, keys, required=["delay"])

    from ....analysis.traces.replaying import replay_trace

    loaded = reading.load_trace([trace, *map(Path, more)], options)
    replayed = replay_trace(loaded, **values)
    note(f"{loaded.slots:,} slots, N={replayed.link.N}, delay {replayed.link.delay.label}")
    reading.print_notes(replayed.notes)
    rows = [asdict(result) for result in replayed.results]
    columns = [*_COLUMNS, *_LATENCIES] if replayed.link.arrival else _COLUMNS
    if not replayed.link.arrival:
        rows = [{key: x for key, x in row.items() if key not in _LATENCIES} for row in rows]
    print_rows(rows, format, columns if format == Format.TABLE else None)
