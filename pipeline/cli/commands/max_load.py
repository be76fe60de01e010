"""`arqcube max-load`: how much traffic a cell can carry."""

import itertools
import re
import signal
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..output import INTERRUPTED, Format, FormatOption, note, print_json, print_rows

if TYPE_CHECKING:
    from ....analysis.sizing.load import Search
    from ...sizing import StudyLoad

_SEARCH = ("latency", "missed", "vary", "tolerance", "seed", "max_slots")
_JOINED = ("latency_error", "latency_p99_error")  # a table prints these with their values
_MARGINS = ("missed", "missed_error", "missed_bound", "latency", "latency_p99", *_JOINED)

Tell = Callable[["StudyLoad"], None]


def max_load(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="[STUDY] KEY=VALUE...",
            help="A study with overrides; or p, r, N, arrival and any other key of a link, and "
            "policy (whittle_queue, or with missed whittle_deadline). "
            f"With either: {', '.join(_SEARCH)}.",
        ),
    ],
    format: FormatOption = Format.TABLE,
) -> None:
    """Find the factor by which the arrivals can grow, as an interval.

    The queues stay stable at `lower` times the arrivals, and not beyond `upper`. No policy is
    stable beyond `bound`, which is proven. With latency=SLOTS the mean latency must stay within
    that too, and with missed=SHARE no class may miss more of its deadlines. With vary=N the three
    are numbers of users. With vary=K they are users served in a slot, and `upper` is enough.

    \b
    Examples:
      arqcube max-load p=0.9 r=0.05 N=32 K=4 delay=4 arrival=0.03 policy=max_weight,whittle_queue
      arqcube max-load p=0.9 r=0.05 N=32 K=4 delay=4 arrival=0.03 latency=40 vary=N
      arqcube max-load beam_budget missed=0.01 vary=N
    """
    from ...notation import join_arguments

    arguments = join_arguments(arguments)
    search, loads, several = (_of_link if "=" in arguments[0] else _of_study)(arguments)
    # So that a search which a time limit ends gives its bracket too.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    found, stopped = list["StudyLoad"](), False
    try:
        for load in loads(lambda so_far: note(_progress(so_far, search))):
            found.append(load)
            for text in _remarks(load, search):
                note(f"note: {text}")
    except KeyboardInterrupt as stop:
        found, stopped = [*found, stop.limit] if hasattr(stop, "limit") else found, True
        note("stopped: these are the intervals so far")
    finally:
        signal.signal(signal.SIGTERM, usual)
    _print([_row(load, search) for load in found], format, several)
    if stopped:
        raise typer.Exit(INTERRUPTED)


def _read_search(given: dict[str, Any], seed: int = 0) -> "Search":
    from ....analysis.sizing.load import DEFAULT_SLOTS, read_search

    usual = {"vary": "arrival", "tolerance": 0.01, "seed": seed, "max_slots": DEFAULT_SLOTS}
    return read_search(**{name: given.get(name, usual.get(name)) for name in _SEARCH})


def _of_study(
    arguments: list[str],
) -> tuple["Search", Callable[[Tell], Iterator["StudyLoad"]], bool]:
    from ...notation import read_arguments
    from ...sizing import study_loads
    from ...study import load_study

    searching = re.compile(rf"({'|'.join(_SEARCH)}) *=", re.IGNORECASE)
    given = read_arguments(filter(searching.match, arguments[1:]), _SEARCH)
    study = load_study(arguments[0], [x for x in arguments[1:] if not searching.match(x)])
    search = _read_search(given, study.settings.seed)
    return search, lambda tell: study_loads(study, search, tell), True


def _of_link(
    arguments: list[str],
) -> tuple["Search", Callable[[Tell], Iterator["StudyLoad"]], bool]:
    from ....kernels.model.parsing import as_list
    from ...sizing import link_loads
    from ..link_options import link_columns, read_link, read_policies

    link, given = read_link(arguments, ("policy", *_SEARCH), ["arrival"])
    usual = "whittle_queue" if given.get("missed") is None else "whittle_deadline"
    named, search = given.get("policy", usual), _read_search(given)
    policies, columns = read_policies(named), link_columns(link)
    return (
        search,
        lambda tell: link_loads(link, columns, policies, search, tell),
        bool(as_list(named)),
    )


def _progress(load: "StudyLoad", search: "Search") -> str:
    named = (
        ["policy"] if "p" in load.cell and "delay" in load.cell else load.cell
    )  # not a whole link
    cell = " ".join(f"{name}={load.cell[name]}" for name in named)
    what = "the factor on arrival" if search.vary == "arrival" else search.vary
    return f"{cell}: {what} is from {load.limit.lower:.4g} to {load.limit.upper:.4g}"


def _remarks(load: "StudyLoad", search: "Search") -> Iterator[str]:
    limit = load.limit
    if load.cell["policy"] == "optimal":
        ends = ("lower", "upper") if search.vary == "K" else ("upper", "lower")
        yield f"for optimal, {ends[0]} is proven and {ends[1]} is what {limit.policy} carried"
    if limit.policy == "genie":
        yield "with arrivals the genie is no bound: another policy may carry more"
    if limit.ruled_out:
        yield limit.ruled_out
    elif not limit.lower or limit.upper == float("inf"):
        yield f"under {limit.policy}, no load that was tried passed"


def _row(load: "StudyLoad", search: "Search") -> dict[str, Any]:
    limit, target = load.limit, search.target
    asked = {name: x for name, x in target._asdict().items() if x is not None}
    row = {**load.cell, "vary": search.vary, **asked}
    row |= {"lower": limit.lower, "upper": limit.upper, "bound": limit.bound}
    if limit.result is None or target.missed is None:
        return row
    classes = []
    for place, (name, users) in enumerate(load.classes.items()):
        own = {x: (getattr(limit.result, f"class_{x}") or {place: None})[place] for x in _MARGINS}
        margin = None if own["missed"] is None else float(f"{target.missed - own['missed']:.3g}")
        classes.append({"class": name, "users": users, **own, "margin": margin})
    return row | {"classes": classes}


def _print(rows: list[dict[str, Any]], format: Format, several: bool) -> None:
    """A table of the limits is followed by one of the classes."""
    if format == Format.JSON:
        print_json(rows if several or not rows else rows[0])
    elif format == Format.CSV and rows:
        print_rows(rows, format)
    elif rows:
        print_rows([{k: x for k, x in row.items() if k != "classes"} for row in rows], format)
        axes = list(itertools.takewhile("vary".__ne__, rows[0]))
        names = [x for x in axes if x == "policy" or len({str(row[x]) for row in rows}) > 1]
        classes = [
            {x: row[x] for x in names} | _for_table(own)
            for row in rows
            for own in row.get("classes", ())
        ]
        if classes:
            print()
            print_rows(classes, format)


def _for_table(margins: dict[str, Any]) -> dict[str, Any]:
    from ..estimates import with_supported_digits

    shown = {name: x for name, x in margins.items() if name not in _JOINED}
    return shown | with_supported_digits(shown, margins)
