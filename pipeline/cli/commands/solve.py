"""`arqcube solve`. Loading numba is most of its time, so it imports little else."""

import math
from typing import Annotated

import typer

from ..output import Format, FormatOption, note, print_json, print_rows

_OBJECTIVE = ("weights", "discount", "cost", "objective", "assumed")
_SETTINGS = (
    "method",
    "tolerance",
    "latency_tolerance",
    "missed_tolerance",
    "seed",
    "max_states",
    "max_slots",
    "per_user",
)


def solve(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="p, r, N and horizon. Optional: delay (0), K (1), policy (optimal), start, "
            "success_on (1), success_off (0), arrival, traffic, buffer, timeout, deadline, expire, "
            "attempts, transit, keep, window, report_period, "
            f"{', '.join(_OBJECTIVE + _SETTINGS)}. In place of p and r: channel, or the "
            "physical keys of `arqcube channel`.",
        ),
    ],
    format: FormatOption = Format.TABLE,
) -> None:
    """Evaluate one downlink, without a study or a store.

    p is P(ON | ON) and r is P(ON | OFF). On a noisy channel, a packet gets through with chance
    success_on in the ON state and success_off in the OFF state. Each of the four is a number, or a
    list with one per user. K users are served in each slot. With arrival, in packets per slot and
    user, the queues are no longer always full, and the results include the latency.

    \b
    Examples:
      arqcube solve p=0.9 r=0.1 N=4 delay=[0,1] horizon=7
      arqcube solve p=0.8 r=0.2 N=3 'delay={uniform: [0, 2]}' horizon=inf policy=optimal,greedy
      arqcube solve p=0.99 r=0.01 N=3 delay=1 success_on=0.8 success_off=0.3 horizon=6
      arqcube solve p=0.9 r=0.05 N=32 K=4 delay=4 arrival=0.03 horizon=inf policy=whittle_queue
      arqcube solve snr=10dB doppler=2Hz slot=1ms N=16 K=2 delay=4 horizon=inf policy=greedy,olla
    """
    from ....kernels.compile.events import expect
    from ....kernels.model.parsing import as_list, parse_horizon
    from ....kernels.warming import compiling_ahead
    from ..link_options import read_link, read_policies
    from ..solving import for_table, solve_rows

    link, given = read_link(arguments, ("horizon", "policy", *_OBJECTIVE, *_SETTINGS), ["horizon"])
    horizon, named = parse_horizon(given.pop("horizon")), given.pop("policy", "optimal")
    policies = read_policies(named)
    if (
        horizon == math.inf
        and any(x.indexed and x.rises_with_belief for x in policies)
        and not (link.noisy or link.arrival)
    ):
        expect("simulator")
    with compiling_ahead(helpers=True):
        rows, notes = solve_rows(link, policies, horizon, given)
    if format == Format.JSON:
        print_json(rows if as_list(named) else rows[0])
    else:
        print_rows(for_table(rows) if format == Format.TABLE else rows, format)
    for text in notes:
        note(f"note: {text}")
