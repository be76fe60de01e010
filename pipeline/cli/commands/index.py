"""`arqcube index`: a policy's indices as a table, for firmware or another simulator."""

from typing import Annotated

import typer

from ..output import Format, note, print_json, print_rows

_LINK = ("p", "r", "N", "K", "delay", "start", "success_on", "success_off")


def index(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="p and r. Optional: delay (0), policy (whittle_delay), start, success_on, "
            "success_off, N, K, weights, discount, and max_age, the oldest age to list.",
        ),
    ],
    format: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to print the table.")
    ] = Format.CSV,
) -> None:
    """Print a policy's index table, for firmware or another simulator.

    A station follows the policy by serving the user whose state has the highest index. The steps
    are printed on stderr, or with --format json they are part of the output.

    \b
    Examples:
      arqcube index p=0.9 r=0.01 delay=4 > index.csv
      arqcube index p=[0.9,0.8] r=[0.1,0.3] delay=[0.5,0.5] --format json > index.json
    """
    from ....kernels.model.channels.on_off import PARAMETERS
    from ....kernels.model.delay import parse_delay
    from ....kernels.model.downlink import Downlink, parse_weights
    from ....kernels.model.limits import MAX_USERS
    from ....kernels.model.parsing import as_list, parse_count
    from ....kernels.policies.catalog import get_policy
    from ....kernels.schedulers.index_rows import IndexRows
    from ...notation import read_arguments

    given = read_arguments(
        arguments, (*_LINK, "policy", "weights", "discount", "max_age"), required=("p", "r")
    )
    described = {key: given[key] for key in _LINK if key in given}
    listed = any(as_list(value) for key, value in described.items() if key != "delay")
    if not listed and parse_delay(described.get("delay", 0)).shared:
        served = parse_count(described.get("K", 1), "K", 1, MAX_USERS)
        described.setdefault("N", len(as_list(given.get("weights")) or ()) or served)
    link, policy = Downlink(**described), get_policy(given.get("policy", "whittle_delay"))
    oldest = parse_count(given["max_age"], "max_age", 2, 10**7) if "max_age" in given else None
    weights = parse_weights(given.get("weights"), link.N)
    table = IndexRows(link, policy, oldest, given.get("discount", 1.0), weights)
    if format == Format.JSON:
        users = slice(None) if table.by_user else 0
        channel = {each.name: getattr(link, each.name)[users] for each in PARAMETERS}
        start = (link.start or link.steady)[users]
        about = {"policy": policy.name, **channel, "start": start, "delay": link.delay.spec}
        about |= link.keywords | {x: given[x] for x in ("weights", "discount") if x in given}
        print_json(about | {"how_to_use": table.steps(), "rows": list(table.rows())})
    else:
        print_rows(list(table.rows()), format, table.columns)
        note("\n".join(f"{number}. {step}" for number, step in enumerate(table.steps(), 1)))
