"""`arqcube region`: the capacity region of one downlink."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..output import Format, FormatOption, note, print_json, print_rows

_KEYS = ("N", "delay", "rates", "tolerance", "max_states")
_SHOWN_CORNERS = 50


def region(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="p, r, N and delay (default 0), and success_on and success_off for noisy "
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

    Up to three users get proven inner and outer polytopes. More users, and noisy channels, get the
    bounds in closed form. CSV lists the polytopes' corners, and JSON their facets too.

    \b
    Example: arqcube region p=0.8 r=0.2 N=2 delay=1 rates=[0.35,0.22] --out region.pdf
    """
    from ....analysis.capacity.links import MAX_LISTED_USERS, require_listable, steady_link
    from ....analysis.capacity.polytope import parse_rates
    from ....analysis.capacity.regions import capacity_region, classify_rates, describe_bounds
    from ....analysis.output import check_output
    from ....kernels import Downlink
    from ....kernels.model.channel import Channels
    from ...notation import read_arguments

    given = read_arguments(arguments, (*Channels._fields, *_KEYS), required=("p", "r"))
    settings = {key: given.pop(key) for key in ("tolerance", "max_states") if key in given}
    typed_rates = given.pop("rates", None)
    link = steady_link(Downlink(**given), "region")
    rates = None if typed_rates is None else parse_rates(typed_rates, link.N)
    if out is not None:
        check_output(out, (".pdf", ".svg", ".png"))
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
