"""The rows that `solve` prints, and the notes that say how to read them."""

import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ...analysis.results.sweeps import swept_label
from ...kernels.errors import InputError, ToleranceWarning
from ...kernels.evaluation import as_assumed, evaluate
from ...kernels.model.assumption import parse_assumption
from ...kernels.model.downlink import Downlink, parse_weights
from ...kernels.model.objective import (
    THROUGHPUT,
    parse_cost,
    parse_discount,
    parse_objective,
    total_weight,
)
from ...kernels.model.problem import as_problem
from ...kernels.policies.catalog import POLICIES
from ...kernels.policies.policy import Policy
from ...kernels.result import WIDE, Result, interval_text, is_wide
from ...kernels.solvers.grid import refuse_impossible
from ...kernels.solvers.measures import MEASURES
from ...kernels.solvers.request import Settings
from ...kernels.solvers.two_state.exact.uncompiled import avoiding_compilation
from ...kernels.starvation import STARVED, fair_policy, starvation_note, starved
from .estimates import with_supported_digits
from .link_options import link_columns

Row = dict[str, Any]

_BEST_KNOWN = ("whittle_delay", "greedy")
_KEPT_FOR_BEST_KNOWN = {"weights", "discount", "cost", "seed", "max_slots"}
_PARTS_OF_WIDTH = 40  # the best known is found to one of these
_LONGEST_LIST = 6  # a table shows a longer one by its runs of equal entries


def solve_rows(
    link: Downlink, policies: Sequence[Policy], horizon: float, options: Row
) -> tuple[list[Row], list[str]]:
    """Evaluate each policy, with `options` as the keywords of `evaluate`."""
    _refuse_before_any_work(link, policies, horizon, options)
    with avoiding_compilation():
        results = [evaluate(link, policy, horizon, **options) for policy in policies]
    objective, rows, notes = _objective_columns(link, options), [], []
    if "weights" in objective:
        notes.append(
            "value and throughput are weighted: each packet counts its user's weight, so they are "
            "not numbers of packets"
        )
    if "discount" in objective:
        notes.append("value is the discounted total, and throughput is its weighted mean per slot")
    if "cost" in objective:
        notes.append("value and throughput are net of the cost of the packets sent")
    shares = {x.name: result.min_share for x, result in zip(policies, results, strict=True)}
    starving = [name for name, share in shares.items() if share is not None and share < STARVED]
    better = fair_policy(link.arrival is not None)
    advice = "" if better in starving else better
    for policy, result in zip(policies, results, strict=True):
        names = ["value", "throughput", "lower", "upper", "method"]
        names += ["user_throughput", "user_error"] if result.user_throughput else []
        names += [] if all(other.settled for other in results) else ["settled"]
        row = link_columns(link) | objective | {"policy": _label(policy), "horizon": horizon}
        row |= {name: _known(getattr(result, name)) for name in names} | dict(result.measures)
        if result.fair_bound and result.geometric_mean is not None:
            row["pct_fair"] = 100 * (1 - result.geometric_mean / result.fair_bound)
        if (
            policy.optimises
            and "objective" not in objective
            and is_wide(result.lower, result.upper)
        ):
            row |= _best_known(link, horizon, options, result.upper - result.lower)
        if options.get("per_user") and not result.user_throughput:
            notes.append(_why_no_shares(policy, result))
        notes += _warnings(link, options.get("weights"), policy, result, advice)
        notes += [] if policy.followable else _genie_notes(row)
        rows.append(row)
    return rows, notes


def _refuse_before_any_work(
    link: Downlink, policies: Sequence[Policy], horizon: float, options: Row
) -> None:
    aims = {key: options[key] for key in options.keys() & {"discount", "cost", "objective"}}
    problem, settings = as_problem(link, **aims), Settings(options.get("method", "auto"))
    for policy in policies[1:]:
        if (assumed := options.get("assumed")) is not None:
            policy = as_assumed(policy, assumed, problem)
        refuse_impossible(problem, policy, [horizon], settings)


def _genie_notes(row: Row) -> list[str]:
    from ...analysis.results.captions import genie_note, no_bound_reasons

    reasons = no_bound_reasons(lambda name: np.array(row.get(name) is not None))
    return [genie_note(reasons)] if reasons else []


def _label(policy: Policy) -> str:
    """A built-in policy's name does not show the parameters that were changed."""
    usual = dict(POLICIES[policy.name].parameters) if policy.name in POLICIES else {}
    changed = {name: x for name, x in policy.parameters if usual.get(name, x) != x}
    return swept_label(policy.name, changed)


def _known(value: Any) -> Any:
    """The optimum of an age has no throughput."""
    return None if isinstance(value, float) and math.isnan(value) else value


def _objective_columns(link: Downlink, options: Row) -> Row:
    columns: Row = {}
    if set(weights := parse_weights(options.get("weights"), link.N) or [1]) != {1}:
        columns["weights"] = weights
    if (discount := parse_discount(options.get("discount", 1))) < 1:
        columns["discount"] = discount
    if cost := parse_cost(options.get("cost", 0)):
        columns["cost"] = cost
    if (objective := parse_objective(options.get("objective", THROUGHPUT))) != THROUGHPUT:
        columns["objective"] = objective.name
    if options.get("assumed") is not None:
        columns["assumed"] = parse_assumption(options["assumed"]).key
    return columns


def _best_known(link: Downlink, horizon: float, options: Row, width: float) -> Row:
    """Return what the best policy that we know earns, to set beside an optimum of some width."""
    kept = {key: options[key] for key in options.keys() & _KEPT_FOR_BEST_KNOWN}
    kept["tolerance"] = max(WIDE / 2, width / _PARTS_OF_WIDTH)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ToleranceWarning)  # the error is printed beside it
        try:
            found = {x: evaluate(link, x, horizon, method="simulated", **kept) for x in _BEST_KNOWN}
        except InputError:  # too large to simulate, which takes nothing from the proven interval
            return {}
    name, best = max(found.items(), key=lambda item: (item[1].settled, item[1].throughput))
    if not best.settled:
        return {}
    error = (best.upper - best.lower) / 2
    return {"best_policy": name, "best_throughput": best.throughput, "best_error": error}


def _why_no_shares(policy: Policy, result: Result) -> str:
    if policy.optimises:
        return (
            f"{policy.name} has no shares for per_user: several schedules can earn the optimum, "
            "with different shares. `arqcube region` shows the rates that are possible"
        )
    return (
        f"{policy.name} has no shares for per_user, since its {result.method} method finds only "
        "the total: add method=simulated"
    )


def _warnings(
    link: Downlink, weights: object, policy: Policy, result: Result, advice: str
) -> Iterator[str]:
    if not result.measures:
        return
    classes = as_problem(link, parse_weights(weights, link.N)).classes(by_start=False)
    names = [_users_text(members) for _, members in classes]
    if result.min_share is not None:
        shares = [math.nan if x is None else x for x in result.class_share or ()]
        if victims := starved(names, shares, result.min_share, result.min_share_user):
            yield starvation_note(policy.name, victims, advice)
    if result.stable is False:
        verdicts = zip(names, result.class_stable or (), strict=False)
        whose = "; ".join(name for name, stable in verdicts if stable is False) or "some users"
        proven = result.load_bound is not None and result.load_bound <= 1
        proof = f". No policy can carry over {result.load_bound:.4g} of this load" if proven else ""
        yield f"under {policy.name} the queues of {whose} grow for ever: no latency exists{proof}"


def _users_text(members: Sequence[int]) -> str:
    """Name some users.

    >>> _users_text([3]), _users_text([0, 1, 2, 5])
    ('user 3', 'users 0-2,5')
    """
    runs = ([x for _, x in run] for _, run in groupby(enumerate(members), lambda x: x[1] - x[0]))
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"user{'s' * (len(members) > 1)} {','.join(spans)}"


def for_table(rows: Sequence[Row]) -> list[Row]:
    """Leave out the details, and show a wide interval in place of its midpoint."""
    details = {name for name, measure in MEASURES.items() if measure.detail}
    shown = [{name: _short(x) for name, x in row.items() if name not in details} for row in rows]
    for row, whole in zip(shown, rows, strict=True):
        row |= with_supported_digits(row, whole)
        if row["method"] == "bounded" and (name := row.get("objective")):
            row[name] = interval_text(whole[f"{name}_lower"], whole[f"{name}_upper"])
        if row["lower"] is not None and is_wide(row["lower"], row["upper"]):
            if row["value"] is not None:
                slots = total_weight(row["horizon"], row.get("discount", 1))
                row["value"] = interval_text(slots * row["lower"], slots * row["upper"])
            row["throughput"] = interval_text(row["lower"], row["upper"])
    return shown


def _short(value: Any) -> Any:
    """Return a long list as its runs, such as `[6 x 0.9, 6 x 0.8]`, if that is shorter."""
    if not isinstance(value, tuple | list) or len(value) <= _LONGEST_LIST:
        return value
    runs = [f"{len(list(run))} x {entry}" for entry, run in groupby(value)]
    return f"[{', '.join(runs)}]" if 2 * len(runs) <= len(value) else value
