"""The features that have no meaning together, whichever solver might take them."""

from collections.abc import Iterable
from typing import NamedTuple

from ..errors import InputError
from .features import Feature


class Conflict(NamedTuple):
    """Having all of `together` and none of `without` is refused, with `reason` and `advice`."""

    together: tuple[Feature, ...]
    reason: str
    advice: str
    without: tuple[Feature, ...] = ()


CONFLICTS = (
    Conflict(
        (Feature.QUEUE_SCORE,),
        "{policy} needs arrival",
        "it ranks users by their queues, and these are always full. Give arrival, or use a policy "
        "such as whittle_delay",
        without=(Feature.QUEUES,),
    ),
    Conflict(
        (Feature.QUEUES, Feature.DISCOUNT),
        "a discount needs full queues",
        "leave out discount or arrival",
    ),
    Conflict(
        (Feature.QUEUES, Feature.OPTIMAL),
        "the optimum needs full queues",
        "with arrivals, name a policy such as whittle_queue. `arqcube max-load` gives the load "
        "that no policy can exceed",
    ),
    Conflict(
        (Feature.AGE, Feature.COST),
        "objective aoi cannot be combined with a cost",
        "a cost is taken off the throughput, so leave out cost or objective",
    ),
    Conflict(
        (Feature.AGE, Feature.DISCOUNT),
        "objective aoi cannot be combined with a discount",
        "the age is a plain mean over the slots, so leave out discount or objective",
    ),
    Conflict(
        (Feature.LEARNING, Feature.CHAINS),
        "{policy} cannot be combined with a channel of more states or rates",
        "it learns p and r, so give those in place of channel, or use a policy that does not learn",
    ),
)


def conflict(features: Iterable[str], policy: str = "") -> Conflict | None:
    """Return the first conflict among the features of a cell and of the policy named."""
    held = set(features)
    for each in CONFLICTS:
        if held.issuperset(each.together) and held.isdisjoint(each.without):
            who = f"policy {policy!r}" if policy else "the policy"
            return each._replace(reason=each.reason.format(policy=who))
    return None


def refuse_conflicts(features: Iterable[str], policy: str = "") -> None:
    """Refuse, by name, features that have no meaning together."""
    if found := conflict(features, policy):
        raise InputError(f"{found.reason}: {found.advice}")
