"""`arqcube fit`: a channel model from a measured trace."""

import math
import shlex
from dataclasses import asdict
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import trace_options as reading
from ..fitted_levels import print_levels
from ..output import Format, FormatOption, note, print_rows

if TYPE_CHECKING:
    from ....analysis.traces.fitting import TraceFit
    from ....analysis.traces.models.noisy import NoisyChannelFit
    from ....analysis.traces.models.two_state import ChannelFit

_COLUMNS = [
    *("user", "observed", "share_on", "p", "p_lower", "p_upper", "r", "r_lower", "r_upper"),
    *("loss_rate", "mean_burst", "verdict"),
]
_PARAMETERS = ("p", "r", "success_on", "success_off")
_NOISY_COLUMNS = [
    "user",
    "observed",
    *_PARAMETERS,
    "log_likelihood",
    "loss_rate",
    "mean_burst",
    "verdict",
]
_FIGURES = (".pdf", ".svg", ".png")
_MOST_EXPLAINED = 5  # users


@reading.with_trace_options
def fit(
    traces: Annotated[list[Path], typer.Argument(metavar="TRACE...", help=reading.TRACE_HELP)],
    model: Annotated[
        str,
        typer.Option(
            metavar="two-state|noisy|levels",
            help="With noisy, a packet can be lost when ON and get through when OFF. With levels, "
            "a chain of more states is fitted to a series of SNR, CQI or RSRP.",
        ),
    ] = "two-state",
    study: Annotated[
        Path | None,
        typer.Option("--study", "--out", metavar="FILE", help="Write a study of the fitted range."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing study.")] = False,
    format: FormatOption = Format.TABLE,
    window: Annotated[
        int | None, typer.Option(metavar="SLOTS", help="Fit each stretch of so many slots.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --window, draw p and r over time.")
    ] = None,
    states: Annotated[
        int | None, typer.Option(metavar="M", help="Cut levels into so many states; by default 8.")
    ] = None,
    edges: Annotated[str | None, typer.Option(metavar="A,B", help="Cut levels here.")] = None,
    delay: Annotated[
        int | None, typer.Option(metavar="SLOTS", help="Judge a chain of levels at this delay.")
    ] = None,
    noise: Annotated[
        str | None, typer.Option(metavar="DBM", help="The noise beneath levels that are powers.")
    ] = None,
    **options: Any,
) -> None:
    """Estimate each user's channel from a trace, and say whether the model describes it.

    p is P(ON | ON) and r is P(ON | OFF), for each user and pooled, with 95% intervals. Where p
    means P(good to bad), as in Gilbert-Elliott models and netem, that p is 1 - p here.

    Example: arqcube fit trace.csv --model noisy --study fitted.yaml
    """
    from ....analysis.output import check_output
    from ....analysis.traces.fitting import LEVELS, NOISY, check_keys_of, fit_trace, parse_model
    from ....analysis.traces.trace import loss_figures
    from ....kernels.errors import InputError

    noisy = (model := parse_model(model)) == NOISY
    cutting: dict[str, Any] = {"states": states, "edges": edges, "delay": delay, "noise": noise}
    check_keys_of(model, window=window, **cutting)
    if window and study and study.suffix.lower() in _FIGURES and not plot:  # it was given as --out
        plot, study = study, None
    if plot and not window:
        raise InputError("--plot draws p and r over time: give --window too")
    if plot:
        check_output(plot, _FIGURES)
    if model == LEVELS:
        words = ["--model", model, *(f"--{key}={x}" for key, x in cutting.items() if x is not None)]
        chains = fit_trace(reading.load_levels(traces, options, words), model, **cutting)
        reading.print_notes(chains.notes)
        if study:
            _write_study(chains, traces, study, force)
        print_levels(chains, format)
        return _say_next(study)
    loaded = reading.load_trace(traces, options, ["--model", model] * noisy)
    fitted = fit_trace(loaded, model, window=window)
    reading.print_notes(fitted.notes)
    if study:
        _write_study(fitted, traces, study, force)
    rows = [{**asdict(x), "good_to_bad": 1 - x.p} for x in (*fitted.users, fitted.pooled)]
    for row, outcomes in zip(rows, (*loaded.states.T, loaded.states), strict=True):
        row["loss_rate"], row["mean_burst"] = loss_figures(outcomes)
    if noisy:
        for row, x in zip(rows, (*fitted.users, fitted.pooled), strict=True):
            row |= {"unidentified": " ".join(x.unidentified), "netem": x.netem}
    texts = _explain_noisy(fitted) if noisy else _explain(fitted)
    texts[1:1] = _explain_drift(fitted, asked=bool(window))
    stretches = [x._asdict() for x in fitted.drift.stretches] if window and fitted.drift else []
    if stretches and fitted.drift:
        for row in rows:
            own = row["user"] in loaded.users
            row["drifts"] = (
                row["user"] in fitted.drift.changing if own else bool(fitted.drift.changing)
            )
            row |= (
                {"stretches": [x for x in stretches if x["user"] == row["user"]]}
                if format == Format.JSON
                else {}
            )
    # An indented text is a command, which must stay on one line.
    explanation = "\n\n".join(
        x if x[0] == " " else fill(x, 96, break_on_hyphens=False) for x in texts
    )
    if format == Format.TABLE:
        rounded = [
            row | {name: round(row[name], 6) for name in _PARAMETERS if name in row} for row in rows
        ]
        print_rows(rounded, format, _NOISY_COLUMNS if noisy else _COLUMNS)
        if noisy:
            print()
            print_rows(_intervals(rows), format)
        if stretches:
            print()
            print_rows(stretches, format)
        print(f"\n{explanation}")
    else:
        print_rows(stretches if stretches and format == Format.CSV else rows, format)
        note(explanation)
    if plot and fitted.drift:
        from ....analysis.plots.drift import save_drift

        save_drift(fitted.drift, plot)
        note(f"Wrote {plot}")
    return _say_next(study)


def _say_next(study: Path | None) -> None:
    if study:
        note(f"\nWrote {study}. Next: arqcube run {shlex.quote(str(study))}")


def _explain_drift(fitted: "TraceFit[Any]", *, asked: bool) -> list[str]:
    if (drift := fitted.drift) is None or not drift.changing:
        return ["p and r do not change by more than chance between the stretches."] * asked
    spans = "; ".join(
        "{} has p from {:.3f} to {:.3f} and r from {:.3f} to {:.3f}".format(
            user, *drift.span(user, "p"), *drift.span(user, "r")
        )
        for user in drift.changing[:_MOST_EXPLAINED]
    )
    see = "" if asked else f" `--window {drift.window}` lists the stretches."
    return [
        f"p and r change by more than chance between stretches of {drift.window:,} slots: {spans}. "
        f"Unless the noisy model fits, the link drifts, and `whittle_learning` follows that.{see}"
    ]


def _intervals(rows: list[dict[str, Any]]) -> list[dict[str, str]]:
    return [
        {"95% intervals": row["user"]}
        | {x: f"{row[x + '_lower']:.6f} to {row[x + '_upper']:.6f}" for x in _PARAMETERS}
        for row in rows
    ]


def _explain_noisy(fitted: "TraceFit[NoisyChannelFit]") -> list[str]:
    from ....analysis.traces.models.noisy import USE_NOISY, USE_TWO_STATE
    from ....analysis.traces.models.two_state import USERS_DIFFER

    users, verdicts = fitted.users, [x.verdict for x in fitted.users]
    if better := verdicts.count(USE_NOISY):
        share = f" for {better} of {len(users)} users" if len(users) > 1 else ""
        texts = [f"Use the noisy model: it fits better{share}."]
    elif USE_TWO_STATE in verdicts and fitted.drift and fitted.drift.changing:
        texts = ["Neither model fits: noise explains little here, and the channel drifts."]
    elif USE_TWO_STATE in verdicts:
        texts = ["Use the two-state model: noise does not explain this trace much better."]
    else:
        texts = ["There is too little data to choose between the noisy and two-state models."]
    for x in users[:_MOST_EXPLAINED]:
        texts.append(f"{x.user}: {x.reason}.")
        if x.unidentified:
            texts[-1] += f" The data cannot identify {', '.join(x.unidentified)}: {x.caveat}."
    if rest := sum(bool(x.unidentified) for x in users[_MOST_EXPLAINED:]):
        texts.append(
            f"The data cannot identify some parameters of {rest} more users: `--format csv` lists "
            "them."
        )
    if fitted.pooled.verdict == USERS_DIFFER:
        texts.append("The users differ: use their own channels, not the pooled one.")
    texts.append(
        "p is P(ON | ON) and r is P(ON | OFF). A packet gets through with chance success_on in "
        "the ON state and success_off in the OFF state. Linux's `tc` emulates a channel with:"
    )
    shown = [x for x in (*users, fitted.pooled)[: len(users) + (len(users) > 1)] if x.netem]
    return [*texts, "\n".join(f"  {x.netem}  # {x.user!r}" for x in shown)]


def _explain(fitted: "TraceFit[ChannelFit]") -> list[str]:
    from ....analysis.traces.models.two_state import FITS, FITS_POORLY, TOO_LITTLE, USERS_DIFFER

    pooled = fitted.pooled
    poor = [x for x in fitted.users if x.verdict == FITS_POORLY]
    few = [x for x in fitted.users if x.verdict == TOO_LITTLE]
    texts = []
    if poor:
        texts.append(
            f"The two-state model fits poorly for {len(poor)} of {len(fitted.users)} users. Their "
            "p and r are averages, and their intervals may be too narrow. `arqcube replay` "
            "shows how far the model's predictions are off. Try `--model noisy`, in which an ACK "
            "is only evidence of the state: it suits most real links better."
        )
    elif any(x.verdict == FITS for x in fitted.users):
        rest = " for the users with enough data" if few else ""
        texts.append(
            f"The two-state model fits{rest}: the tests found no longer memory and no drift."
        )
    for x in poor[:_MOST_EXPLAINED]:
        texts.append(f"{x.user}: {x.reason}.")
        if not math.isnan(x.autocorrelation):
            texts[-1] += (
                f" Autocorrelation at lag 5: {x.autocorrelation:.3f} in the data, "
                f"{x.model_autocorrelation:.1g} in the model."
            )
    texts += [f"{x.user}: {x.reason}." for x in few[:_MOST_EXPLAINED]]
    if pooled.verdict == USERS_DIFFER:
        texts.append("The users differ: use their own p and r, not the pooled ones.")
    here = "" if math.isnan(pooled.p) else f" ({1 - pooled.p:.6f} pooled)"
    texts.append(
        "p is P(ON | ON) and r is P(ON | OFF); the intervals are at 95%. In the other common "
        f"convention (Gilbert-Elliott, netem), p means P(good to bad): that is 1 - p{here}, and r "
        "is the same."
    )
    return texts


def _write_study(fitted: "TraceFit[Any]", traces: list[Path], path: Path, force: bool) -> None:
    import yaml

    from ....kernels.errors import InputError
    from ....kernels.files import replacing

    names = [name for name in _PARAMETERS if hasattr(fitted.pooled, name)]
    what = "The range of p = P(ON | ON) and r = P(ON | OFF) in" if names else "The chains of"
    remarks = [f"{what} a trace. Edit the other axes to suit."]
    for x in fitted.users[:20]:
        values = "".join(f"{name} {getattr(x, name):.6f}, " for name in names)
        remarks.append(f"{x.user!r}: {values}{x.verdict}")
    text = "".join(f"# {remark}\n" for remark in remarks)
    text += yaml.safe_dump(fitted.study(), sort_keys=False, default_flow_style=None)
    path = path.expanduser()
    if path.is_file():
        if any(path.samefile(trace.expanduser()) for trace in traces):
            raise InputError(f"--study {path} is the trace itself: choose another name")
        if not force and path.read_bytes() != text.encode():
            raise InputError(f"--study {path} exists: choose another name, or give --force")
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--study {path} must end in .yaml")
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
