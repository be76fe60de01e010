"""`arqcube index`: a policy's indices as a table, or its scheduler in C."""

from enum import StrEnum
from typing import Annotated

import typer

from ..output import Format, note, print_json, print_rows

_LINK = ("p", "r", "N", "K", "delay", "start", "success_on", "success_off")


class IndexFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    C = "c"


def index(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="[STUDY] KEY=VALUE...",
            help="p and r. Optional: delay (0), policy (whittle_delay), start, success_on, "
            "success_off, N, K, weights, discount, and max_age, the oldest age to list. With "
            "--format c: any key of a link, policy, weights and cost; or a study of one cell, with "
            "overrides.",
        ),
    ],
    format: Annotated[
        IndexFormat,
        typer.Option("--format", case_sensitive=False, help="How to print the table, or c."),
    ] = IndexFormat.CSV,
) -> None:
    """Print a policy's index table, or its scheduler in C, for firmware or another simulator.

    A station follows the policy by serving the user whose state has the highest index. The steps
    are printed on stderr, or with --format json they are part of the output. With --format c it
    prints one header that does it all, for the fair, queue and deadline policies too.

    \b
    Examples:
      arqcube index p=0.9 r=0.01 delay=4 > index.csv
      arqcube index p=[0.9,0.8] r=[0.1,0.3] delay=[0.5,0.5] --format json > index.json
      arqcube index p=0.9 r=0.05 N=32 K=4 delay=4 arrival=0.03 policy=whittle_queue --format c
    """
    from ....kernels.errors import InputError
    from ...notation import join_arguments

    arguments = join_arguments(arguments)
    of_study = "=" not in arguments[0]
    if format == IndexFormat.C:
        print((_study_header if of_study else _link_header)(arguments), end="")
    elif of_study:
        raise InputError(f"{arguments[0]!r} is not KEY=VALUE, and only --format c takes a study")
    else:
        _print_table(arguments, Format(format))


def _link_header(arguments: list[str]) -> str:
    from ....kernels.errors import InputError
    from ....kernels.export.c.header import c_header
    from ....kernels.model.downlink import parse_weights
    from ....kernels.model.problem import as_problem
    from ..link_options import read_link, read_policies

    link, given = read_link(arguments, ("policy", "weights", "discount", "cost", "objective"))
    policy, *others = read_policies(given.pop("policy", "whittle_delay"))
    if others:
        raise InputError("a C header holds one policy: run the command once for each")
    weights = parse_weights(given.pop("weights", None), link.N)
    return c_header(as_problem(link, weights, **given), policy)


def _study_header(arguments: list[str]) -> str:
    from ....kernels.export.c.header import c_header
    from ...one_cell import only_cell
    from ...study import load_study

    study = load_study(arguments[0], arguments[1:])
    cell = only_cell(study)
    about = [f"Class {name}: users {users[0]} to {users[-1]}" for name, users in cell.classes]
    return c_header(cell.problem, cell.policy, [f"Study: {study.name}", *about])


def _print_table(arguments: list[str], format: Format) -> None:
    from ....kernels.errors import InputError
    from ....kernels.model.channels.on_off import PARAMETERS
    from ....kernels.model.delay import parse_delay
    from ....kernels.model.downlink import Downlink, parse_weights
    from ....kernels.model.limits import MAX_USERS
    from ....kernels.model.parsing import as_list, parse_count
    from ....kernels.model.users.keys import USER_KEYS
    from ....kernels.policies.catalog import get_policy
    from ....kernels.policies.policy import Factor
    from ....kernels.schedulers.index_rows import IndexRows
    from ...notation import read_arguments

    keys = (*_LINK, "policy", "weights", "discount", "max_age")
    given = read_arguments(arguments, (*keys, *USER_KEYS), required=("p", "r"))
    policy = get_policy(given.get("policy", "whittle_delay"))
    if policy.factor != Factor.NONE and not (policy.learns or policy.scored):
        raise InputError(
            f"policy {policy.name!r} ranks by more than a table holds: give --format c, which "
            "writes its whole scheduler"
        )
    if others := [key for key in given if key not in keys]:
        raise InputError(f"an index table does not take {', '.join(others)}; see --format c")
    described = {key: given[key] for key in _LINK if key in given}
    listed = any(as_list(value) for key, value in described.items() if key != "delay")
    if not listed and parse_delay(described.get("delay", 0)).shared:
        served = parse_count(described.get("K", 1), "K", 1, MAX_USERS)
        described.setdefault("N", len(as_list(given.get("weights")) or ()) or served)
    link = Downlink(**described)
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
