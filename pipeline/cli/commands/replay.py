"""`arqcube replay`: policies over a measured trace."""

from dataclasses import asdict
from typing import Annotated

import typer

from .. import trace_options as reading
from ..output import Format, FormatOption, note, print_rows

_COLUMNS = ("policy", "measured", "measured_lower", "measured_upper", "predicted", "difference")


def replay(
    trace: reading.TracePath,
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="delay=LAW [KEY=VALUE]...",
            help="Also policy (one or several; by default all but optimal), pooled=true for one p "
            "and r for all users, runs and seed.",
        ),
    ] = None,
    format: FormatOption = Format.TABLE,
    users: reading.Users = None,
    kind: reading.Kind = "auto",
    slot_column: reading.SlotColumn = None,
    user_column: reading.UserColumn = None,
    wrap: reading.Wrap = None,
    counter: reading.Counter = "auto",
    encoding: reading.Encoding = None,
) -> None:
    """Run policies over a trace, and print measured throughput beside the model's prediction.

    Example: arqcube replay trace.csv delay=2 policy=greedy,random
    """
    from ...notation import read_arguments

    keys = ["delay", "policy", "pooled", "runs", "seed"]
    values = read_arguments(arguments or (), keys, required=["delay"])

    from ....analysis.traces.replaying import replay_trace

    options = {"slot_column": slot_column, "user_column": user_column, "encoding": encoding}
    loaded = reading.load_trace(trace, users, kind=kind, wrap=wrap, counter=counter, **options)
    replayed = replay_trace(loaded, **values)
    note(f"{loaded.slots:,} slots, N={replayed.link.N}, delay {replayed.link.delay.label}")
    for text in replayed.notes:
        note(f"note: {text}")
    rows = [asdict(result) for result in replayed.results]
    print_rows(rows, format, _COLUMNS if format == Format.TABLE else None)
