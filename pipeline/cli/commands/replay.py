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
_KEYS = (
    *("delay", "policy", "model", "pooled", "runs", "seed", "assumed", "K"),
    *("arrival", "traffic", "buffer", "timeout", "deadline", "expire", "window", "attempts"),
    *("transit", "report_period", "states", "edges", "noise", "mcs"),
)


@reading.with_trace_options
def replay(
    trace: Annotated[Path, typer.Argument(metavar="TRACE...", help=reading.TRACE_HELP)],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="delay=LAW [KEY=VALUE]...",
            help="Also policy (one or several; by default all but optimal), model=noisy for "
            "policies that know of noise, model=levels for a series of SNR, pooled=true for one "
            f"channel for all, and {', '.join(_KEYS[4:])}.",
        ),
    ] = None,
    # As `fit` spells them.
    model: Annotated[str | None, typer.Option(hidden=True)] = None,
    states: Annotated[str | None, typer.Option(hidden=True)] = None,
    edges: Annotated[str | None, typer.Option(hidden=True)] = None,
    noise: Annotated[str | None, typer.Option(hidden=True)] = None,
    format: FormatOption = Format.TABLE,
    **options: Any,
) -> None:
    """Run policies over a trace, and print measured throughput beside the model's prediction.

    Example: arqcube replay trace.csv delay=2 policy=greedy,random
    """
    from ...notation import read_arguments

    more = list(takewhile(lambda x: "=" not in x or os.path.isfile(x), arguments or ()))  # noqa: PTH113
    flags = {"model": model, "states": states, "edges": edges, "noise": noise}
    given = [*(arguments or ())[len(more) :], *(f"{key}={x}" for key, x in flags.items() if x)]
    values = read_arguments(given, _KEYS, required=["delay"])

    from ....analysis.traces.fitting import LEVELS, TWO_STATE, parse_model
    from ....analysis.traces.replaying import replay_trace

    levels = parse_model(values.get("model", TWO_STATE)) == LEVELS
    load = reading.load_levels if levels else reading.load_trace
    replayed = replay_trace(load([trace, *map(Path, more)], options), **values)
    link = replayed.link
    note(f"{replayed.fit.slots:,} slots, N={link.N}, delay {link.delay.label}")
    reading.print_notes(replayed.notes)
    rows = [asdict(result) for result in replayed.results]
    shown = {"latency": link.arrival, "missed": any(link.deadline)}
    if format != Format.TABLE:
        keys = [key for key in rows[0] if all(shown[x] for x in shown if x in key)]
        return print_rows(rows, format, keys)
    print_rows(rows, format, _COLUMNS)
    for name in filter(shown.get, shown):
        print()
        measured = [f"measured_{name}{end}" for end in ("", "_lower", "_upper")]
        print_rows(
            rows, format, ["policy", *measured, f"predicted_{name}", f"predicted_{name}_error"]
        )
    return None
