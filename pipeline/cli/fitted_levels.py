"""What `arqcube fit --model levels` prints."""

from dataclasses import fields
from textwrap import fill
from typing import TYPE_CHECKING

from .output import Format, note, print_rows

if TYPE_CHECKING:
    from ...analysis.traces.fitting import TraceFit
    from ...analysis.traces.models.levels import LevelsFit

_COLUMNS = [
    *("user", "observed", "states", "delay", "error", "error_of_last", "error_of_mean"),
    *("autocorrelation", "model_autocorrelation", "verdict"),
]
_MOST_SHOWN = 5  # users
_MOST_PRINTED_STATES = 16


def print_levels(fitted: "TraceFit[LevelsFit]", format: Format) -> None:
    rows = [
        {field.name: getattr(fit, field.name) for field in fields(fit)}
        | {"states": len(fit.shares), "channel": fit.channel.spec}
        for fit in (*fitted.users, fitted.pooled)
    ]
    explanation = "\n\n".join(fill(text, 96) for text in _explain(fitted))
    if format != Format.TABLE:
        print_rows(rows, format)
        note(explanation)
        return
    print_rows(rows, format, _COLUMNS)
    for fit in fitted.users[:_MOST_SHOWN]:
        print(f"\nThe states of {fit.user!r}, and the chance of each in the next slot:")
        states = zip((None, *fit.edges), fit.levels, fit.shares, fit.transitions, strict=True)
        table = [
            {"state": n, "from": None if edge is None else f"{edge:g}", "level": f"{level:.2f}"}
            | {"share": f"{share:.3f}"}
            | {f"to {m}": f"{x:.3f}" for m, x in enumerate(row) if len(row) <= _MOST_PRINTED_STATES}
            for n, (edge, level, share, row) in enumerate(states)
        ]
        print_rows(table, format)
    print(f"\n{explanation}")


def _explain(fitted: "TraceFit[LevelsFit]") -> list[str]:
    from ...analysis.traces.models.levels import FORGETS, REMEMBERS
    from ...analysis.traces.models.two_state import FITS, TOO_LITTLE

    meanings = {
        FITS: "The chain keeps about as much memory as the data",
        FORGETS: "The chain forgets sooner than the data, so it undervalues old feedback",
        REMEMBERS: "The chain remembers longer than the data, so its predictions flatter feedback",
        TOO_LITTLE: "There is too little data to judge the chain",
    }
    texts = [
        f"{fit.user}: {meanings[fit.verdict]}."
        + (
            f" At delay {fit.delay} its forecast of the level is off by {fit.error:.3g}, the last "
            f"known level by {fit.error_of_last:.3g} and the mean by {fit.error_of_mean:.3g} (root "
            "mean square)."
        )
        * (fit.verdict != TOO_LITTLE)
        for fit in fitted.users[:_MOST_SHOWN]
    ]
    return [
        *texts,
        "Give your delay in slots with --delay. `--format json` has each chain in full, and "
        "`arqcube replay LOG model=levels delay=D` runs the policies over the series itself.",
    ]
