"""`arqcube solve`. Loading numba is most of its time, so it imports little else."""

from typing import Annotated, Any

import typer

from ..output import Format, FormatOption, print_json, print_rows

_LINK = ("N", "delay", "start")  # beside the channel's parameters
_SETTINGS = ("method", "weights", "tolerance", "seed", "max_states", "max_slots", "per_user")


def solve(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="p, r, N and horizon. Optional: delay (0), policy (optimal), start, "
            f"success_on (1), success_off (0), {', '.join(_SETTINGS)}.",
        ),
    ],
    format: FormatOption = Format.TABLE,
) -> None:
    """Evaluate one downlink, without a study or a store.

    p is P(ON | ON) and r is P(ON | OFF). On a noisy channel, a packet gets through with chance
    success_on in the ON state and success_off in the OFF state. Each of the four is a number, or a
    list with one per user.

    \b
    Examples:
      arqcube solve p=0.9 r=0.1 N=4 delay=[0,1] horizon=7
      arqcube solve p=0.8 r=0.2 N=3 'delay={uniform: [0, 2]}' horizon=inf policy=optimal,greedy
      arqcube solve p=0.99 r=0.01 N=3 delay=1 success_on=0.8 success_off=0.3 horizon=6
    """
    from ....kernels.evaluation import evaluate
    from ....kernels.model.channel import PARAMETERS
    from ....kernels.model.downlink import Downlink
    from ....kernels.model.parsing import as_list, parse_horizon
    from ....kernels.policies.catalog import get_policy
    from ....kernels.solvers.exact.uncompiled import avoiding_compilation
    from ...notation import read_arguments

    of_link = (*(parameter.name for parameter in PARAMETERS), *_LINK)
    required = (*(x.name for x in PARAMETERS if x.default is None), "horizon")
    given = read_arguments(arguments, (*of_link, "horizon", "policy", *_SETTINGS), required)
    link = Downlink(**{key: given[key] for key in of_link if key in given})
    channel = {
        name: getattr(link, name)[0 if link.identical else slice(None)]
        for name, _, default in PARAMETERS
        if default is None or link.noisy
    }
    horizon = parse_horizon(given["horizon"])
    named = given.get("policy", "optimal")
    policies = [_own_policy(x) or get_policy(x) for x in as_list(named) or [named]]
    settings = {key: given[key] for key in _SETTINGS if key in given}

    with avoiding_compilation():
        results = [evaluate(link, policy, horizon, **settings) for policy in policies]
    rows = []
    for policy, result in zip(policies, results, strict=True):
        row = {**channel, "N": link.N, "delay": link.delay.label}
        row |= {"policy": policy.name, "horizon": horizon}
        names = ["value", "throughput", "lower", "upper", "method"]
        names += ["user_throughput", "user_error"] if result.user_throughput else []
        names += [] if all(other.settled for other in results) else ["settled"]
        rows.append(row | {name: getattr(result, name) for name in names})
    if format == Format.JSON:
        print_json(rows if as_list(named) else rows[0])
    else:
        print_rows(rows, format)


def _own_policy(spec: object) -> Any:
    """Return the policy for `file.function` or `{_target_: ...}`, and None for any other."""
    if not isinstance(spec, dict) and "." not in str(spec):
        return None
    from pathlib import Path

    from ...study.policies import PolicyReader

    reader = PolicyReader((Path.cwd(),))
    labels = reader.axis(spec if isinstance(spec, dict) else {"_target_": spec}, "policy")
    return reader.policies[labels[0]]
