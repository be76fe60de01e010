"""`arqcube max-load`: how much traffic a cell can carry."""

from typing import Annotated

import typer

from ..output import Format, FormatOption, note, print_json, print_rows

_SEARCH = ("latency", "vary", "tolerance", "seed", "max_slots")


def max_load(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="p, r, N and arrival. Optional: policy (whittle_queue), delay (0), K (1), "
            f"success_on (1), success_off (0), traffic, timeout, {', '.join(_SEARCH)}.",
        ),
    ],
    format: FormatOption = Format.TABLE,
) -> None:
    """Find the factor by which the arrivals can grow, as an interval.

    The queues stay stable at `lower` times the arrivals, and not beyond `upper`. No policy is
    stable beyond `bound`, which is proven. With latency=SLOTS the mean latency must stay within
    that too. With vary=N the three are numbers of users.

    \b
    Examples:
      arqcube max-load p=0.9 r=0.05 N=32 K=4 delay=4 arrival=0.03 policy=max_weight,whittle_queue
      arqcube max-load p=0.9 r=0.05 N=32 K=4 delay=4 arrival=0.03 latency=40 vary=N
    """
    from dataclasses import asdict

    from ....analysis.load import max_load as find
    from ....kernels.model.parsing import as_list
    from ..link_options import link_columns, read_link, read_policies

    link, given = read_link(arguments, ("policy", *_SEARCH), ["arrival"])
    named = given.pop("policy", "whittle_queue")
    asked = {"vary": given.get("vary", "arrival")} | {
        x: given[x] for x in given.keys() & {"latency"}
    }
    rows = []
    for policy in read_policies(named):
        limit = asdict(find(link, policy, **given))
        if (simulated := limit.pop("policy")) != policy.name:
            note(f"note: for {policy.name}, upper is proven and lower is what {simulated} carried")
        if not limit["lower"]:
            note(f"note: under {simulated}, no load that was tried passed")
        rows.append(link_columns(link) | {"policy": policy.name} | asked | limit)
    if format == Format.JSON:
        print_json(rows if as_list(named) else rows[0])
    else:
        print_rows(rows, format)
