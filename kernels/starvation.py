"""Finding the users and classes that a policy all but leaves out."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats
from .model.channels.on_off import turnover
from .model.problem import Problem

STARVED = 0.01  # of what round robin would give


def round_robin_rates(problem: Problem) -> Floats:
    """Return what round robin would give each user at one point, at its best single rate."""
    channels = problem.channels.at(0)
    frozen = turnover(channels.p, channels.r) == 0
    earned = channels.success(np.where(frozen, problem.start or 0.0, channels.steady))
    if problem.chains:
        own = {x: (x.steady @ x.success * x.rates).max() for x in set(problem.chains) if x}
        earned = np.where(np.isnan(earned), [own.get(x, 0.0) for x in problem.chains], earned)  # type: ignore[arg-type]
    due = np.broadcast_to(earned * problem.K / problem.N, problem.N)
    return np.minimum(due, [x.arrival for x in problem.queues]) if problem.queues else due


def round_robin_shares(problem: Problem, rates: Floats) -> dict[str, float | Floats]:
    """Return `class_share`, `min_share` and `min_share_user` for the users' rates at one point."""
    due = round_robin_rates(problem)
    classes, count = problem.reported_classes()
    got, owed = (np.bincount(classes, x, count).astype(float) for x in (rates, due))
    found: dict[str, float | Floats] = {"class_share": _ratio(got, owed)}
    if due.any():
        shares = _ratio(rates, due)
        found |= {"min_share": np.nanmin(shares), "min_share_user": float(np.nanargmin(shares))}
    return found


def _ratio(got: Floats, due: Floats) -> Floats:
    ratio: Floats = np.divide(got, due, out=np.full(len(due), np.nan), where=due > 0)
    return ratio


def starved(
    names: Sequence[str], class_share: Sequence[float], min_share: float, min_share_user: float
) -> list[str]:
    """Return the starved classes by name, or else the user that gets least, if it is starved.

    >>> starved(["class near", "class far"], [2.4, 1e-5], 1e-5, 7)
    ['class far']
    >>> starved(["class all"], [1.3], 0.002, 7)
    ['user 7']
    """
    classes = [name for name, share in zip(names, class_share, strict=False) if share < STARVED]
    return classes or ([f"user {int(min_share_user)}"] if min_share < STARVED else [])


def fair_policy(queues: bool) -> str:
    """Return the policy that is made to serve everyone."""
    return "whittle_queue" if queues else "whittle_fair"


def starvation_note(policy: str, victims: Sequence[str], better: str = "") -> str:
    """Return the sentence that names the starved, and any `better` policy to use instead."""
    more = f" and {len(victims) - 5} more" * (len(victims) > 5)
    advice = f": use {better} to serve everyone" * (better not in ("", policy))
    return (
        f"{policy} starves {', '.join(victims[:5])}{more}, with under {STARVED:.0%} of what "
        f"round robin would give{advice}"
    )
