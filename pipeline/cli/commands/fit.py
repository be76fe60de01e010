"""`arqcube fit`: p and r from a measured trace."""

import math
import shlex
from dataclasses import asdict
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from .. import trace_options as reading
from ..output import Format, FormatOption, note, print_rows

if TYPE_CHECKING:
    from ....analysis.traces.fitting import TraceFit

_COLUMNS = "user observed share_on p p_lower p_upper r r_lower r_upper verdict".split()  # noqa: SIM905


def fit(
    trace: reading.TracePath,
    study: Annotated[
        Path | None,
        typer.Option("--study", "--out", metavar="FILE", help="Write a study of the fitted range."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing study.")] = False,
    format: FormatOption = Format.TABLE,
    users: reading.Users = None,
    kind: reading.Kind = "auto",
    slot_column: reading.SlotColumn = None,
    user_column: reading.UserColumn = None,
    wrap: reading.Wrap = None,
    counter: reading.Counter = "auto",
    encoding: reading.Encoding = None,
) -> None:
    """Estimate p and r from a trace, and say whether a two-state chain describes it.

    p is P(ON | ON) and r is P(ON | OFF), for each user and pooled, with 95% intervals. Where p
    means P(good to bad), as in Gilbert-Elliott models and netem, that p is 1 - p here.

    Example: arqcube fit trace.csv --study fitted.yaml
    """
    from ....analysis.traces.fitting import fit_trace

    fitted = fit_trace(
        reading.load_trace(
            trace,
            users,
            kind=kind,
            slot_column=slot_column,
            user_column=user_column,
            wrap=wrap,
            counter=counter,
            encoding=encoding,
        )
    )
    for text in fitted.notes:
        note(f"note: {text}")
    if study:
        _write_study(fitted, trace, study, force)
    rows = [{**asdict(x), "good_to_bad": 1 - x.p} for x in (*fitted.users, fitted.pooled)]
    explanation = "\n\n".join(fill(text, 96, break_on_hyphens=False) for text in _explain(fitted))
    if format == Format.TABLE:
        rounded = [row | {name: round(row[name], 6) for name in "pr"} for row in rows]
        print_rows(rounded, format, _COLUMNS)
        print(f"\n{explanation}")
    else:
        print_rows(rows, format)
        note(explanation)
    if study:
        note(f"\nWrote {study}. Next: arqcube run {shlex.quote(str(study))}")


def _explain(fitted: "TraceFit") -> list[str]:
    from ....analysis.traces.fitting import FITS, FITS_POORLY, TOO_LITTLE, USERS_DIFFER

    pooled = fitted.pooled
    poor = [x for x in fitted.users if x.verdict == FITS_POORLY]
    few = [x for x in fitted.users if x.verdict == TOO_LITTLE]
    texts = []
    if poor:
        texts.append(
            f"The two-state model fits poorly for {len(poor)} of {len(fitted.users)} users. Their "
            "p and r are averages, and their intervals may be too narrow. `arqcube replay` "
            "shows how far the model's predictions are off."
        )
    elif any(x.verdict == FITS for x in fitted.users):
        rest = " for the users with enough data" if few else ""
        texts.append(
            f"The two-state model fits{rest}: the tests found no longer memory and no drift."
        )
    for x in poor[:5]:
        texts.append(f"{x.user}: {x.reason}.")
        if not math.isnan(x.autocorrelation):
            texts[-1] += (
                f" Autocorrelation at lag 5: {x.autocorrelation:.3f} in the data, "
                f"{x.model_autocorrelation:.1g} in the model."
            )
    texts += [f"{x.user}: {x.reason}." for x in few[:5]]
    if pooled.verdict == USERS_DIFFER:
        texts.append("The users differ: use their own p and r, not the pooled ones.")
    here = "" if math.isnan(pooled.p) else f" ({1 - pooled.p:.6f} pooled)"
    texts.append(
        "p is P(ON | ON) and r is P(ON | OFF); the intervals are at 95%. In the other common "
        f"convention (Gilbert-Elliott, netem), p means P(good to bad): that is 1 - p{here}, and r "
        "is the same."
    )
    return texts


def _write_study(fitted: "TraceFit", trace: Path, path: Path, force: bool) -> None:
    import yaml

    from ....analysis.files import replacing
    from ....kernels.errors import InputError

    remarks = [
        "The range of p = P(ON | ON) and r = P(ON | OFF) in a trace. Edit the other axes to suit.",
        *(f"{x.user!r}: p {x.p:.6f}, r {x.r:.6f}, {x.verdict}" for x in fitted.users[:20]),
    ]
    text = "".join(f"# {remark}\n" for remark in remarks)
    text += yaml.safe_dump(fitted.study(), sort_keys=False, default_flow_style=None)
    path = path.expanduser()
    if path.is_file():
        if path.samefile(trace.expanduser()):
            raise InputError(f"--study {path} is the trace itself: choose another name")
        if not force and path.read_bytes() != text.encode():
            raise InputError(f"--study {path} exists: choose another name, or give --force")
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--study {path} must end in .yaml")
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
