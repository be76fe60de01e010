"""`arqcube region`: the capacity region of one downlink."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..output import Format, FormatOption, note, print_json, print_rows

if TYPE_CHECKING:
    from ....kernels import Downlink

_KEYS = ("N", "K", "delay", "rates", "tolerance", "max_states")
_SHOWN_CORNERS = 50


def region(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="p, r, N, K and delay (default 0), and success_on and success_off for noisy "
            "channels. rates is a vector to class. tolerance is the gap "
            "to reach (default 1e-4 for two users, 2e-3 for three), within max_states.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the region: .pdf, .svg or .png.")
    ] = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Find which long-run rates the users can have together.

    Up to three users get proven inner and outer polytopes. Two classes of equal users get a proven
    outer bound and an achieved inner one, for any N and K. Other links get the bounds in closed
    form. CSV lists the polytopes' corners, and JSON their facets too.

    \b
    Example: arqcube region p=0.8 r=0.2 N=2 delay=1 rates=[0.35,0.22] --out region.pdf
    """
    from ....analysis.capacity.classes import two_classes
    from ....analysis.capacity.links import MAX_LISTED_USERS, require_listable, steady_link
    from ....analysis.capacity.polytope import parse_rates
    from ....analysis.capacity.regions import capacity_region, classify_rates, describe_bounds
    from ....analysis.output import check_output
    from ....kernels import Downlink
    from ....kernels.model.channels.on_off import Channels
    from ....kernels.model.parsing import as_list
    from ...notation import read_arguments

    given = read_arguments(arguments, (*Channels._fields, *_KEYS), required=("p", "r"))
    settings: dict[str, Any] = {
        key: given.pop(key) for key in ("tolerance", "max_states") if key in given
    }
    typed_rates = given.pop("rates", None)
    link = Downlink(**given)
    beyond = link.K > 1 or not link.delay.shared
    two = link.N > MAX_LISTED_USERS and not link.identical and len(two_classes(link)) == 2
    if out is not None:
        check_output(out, (".pdf", ".svg", ".png"))
    if beyond or (two and len(as_list(typed_rates) or ()) != link.N):
        _print(_of_classes(link, settings, typed_rates, out, closed_forms=not beyond), format)
        return
    link = steady_link(link, "region")
    rates = None if typed_rates is None else parse_rates(typed_rates, link.N)
    if out is not None:
        require_listable(link.N, "a drawing", fewest=2)

    found = None
    if link.noisy:
        note("On noisy channels, the bounds are those in closed form: time sharing and the genie.")
    elif link.N <= MAX_LISTED_USERS:
        note("Refining the region...")
        found = capacity_region(link, **settings)
    else:
        note(f"With more than {MAX_LISTED_USERS} users, the bounds are those in closed form.")
    record = describe_bounds(link, found)
    if rates is not None:
        verdict = found.classify(rates) if found else classify_rates(link, rates)
        record |= {"rates": rates.tolist(), "verdict": str(verdict)}
    if out is not None:
        from ....analysis.plots.regions import save_region

        save_region(found or link, out, rates)
        note(f"Wrote {out}")
    _print(record, format)


def _of_classes(
    link: "Downlink", settings: dict[str, Any], rates: object, out: Path | None, closed_forms: bool
) -> dict[str, Any]:
    from ....analysis.capacity.classes import class_region
    from ....analysis.capacity.polytope import parse_rates
    from ....analysis.capacity.regions import describe_bounds
    from ....kernels.errors import InputError
    from ....kernels.model.parsing import as_list, show

    if rates is not None and len(as_list(rates) or ()) != 2:
        each = f", or one for each of the {link.N} users" if closed_forms else ""
        raise InputError(
            f"rates must have two entries, the rate of one user of each class{each}, not "
            f"{show(rates)}"
        )
    pair = None if rates is None else parse_rates(rates, 2)
    found = class_region(link, **settings)
    note("The rates are those of one user of each class. The inner polytope rests on simulations.")
    record = (
        describe_bounds(link, None) if closed_forms else {"N": link.N, "delay": link.delay.label}
    )
    record |= {"K": link.K, "class_sizes": list(map(len, found.members)), "gap": found.gap}
    record |= {"outer": asdict(found.outer), "inner": asdict(found.inner)}
    if pair is not None:
        record |= {"rates": pair.tolist(), "verdict": str(found.classify(pair))}
    if out is not None:
        from ....analysis.plots.regions import save_region

        save_region(found, out, pair)
        note(f"Wrote {out}")
    return record


def _print(record: dict[str, Any], format: Format) -> None:
    if format == Format.JSON:
        print_json(record)
        return
    facts = {key: value for key, value in record.items() if not isinstance(value, dict)}
    corners = [
        {"polytope": name, **{f"rate_{user}": x for user, x in enumerate(corner)}}
        for name, polytope in record.items()
        if isinstance(polytope, dict)
        for corner in polytope["vertices"]
    ]
    if format == Format.CSV:
        print_rows(corners or [facts], format)
        if corners and "verdict" in record:
            note(f"The rates are {record['verdict']}.")
        return
    for key, value in facts.items():
        print(f"{key:<20}{f'{value:.6g}' if isinstance(value, float) else value}")
    inner = [corner for corner in corners if corner["polytope"] == "inner"]
    if inner:
        print()
        print_rows(inner[:_SHOWN_CORNERS], format)
        if len(inner) > _SHOWN_CORNERS:
            print("...")
        note(
            f"The inner polytope has {len(inner)} corners. "
            "--format csv lists those of every polytope."
        )
