"""What a question can need of a solver.

A solver, a check or a metric lists the features that it supports, and never sees a question with
any other. So a new feature needs no edit in the code that has not heard of it.
"""

from collections.abc import Iterable
from enum import StrEnum

from ..errors import InputError

Features = frozenset[str]


class Feature(StrEnum):
    """Each value reads as the object of "does not support"."""

    # The cell
    NOISE = "noisy channels"
    SEVERAL_SERVED = "K above 1"
    OWN_DELAYS = "a delay law for each user"
    QUEUES = "arrivals"
    WINDOW = "a window"
    TIMEOUT = "a window with a timeout"
    CHAINS = "a channel of more states or rates"
    RATES = "rates other than 1"
    REPORTS = "channel reports"
    # What becomes of a packet that has arrived
    DEADLINE = "a deadline"
    EXPIRY = "expire"
    ATTEMPTS = "a limit on attempts"
    TRANSIT = "a transit time"
    KEEP_NEWEST = "keep newest"
    # The objective
    COST = "a cost"
    AGE = "objective aoi"
    FINITE_HORIZON = "a finite horizon"
    LONG_RUN = "horizon inf"
    DISCOUNT = "a discount"
    # The policy's rule, by the names in `Rule`
    OPTIMAL = "the optimum"
    RANKING = "a ranking policy"
    GENIE = "the genie"
    RANDOM = "random choices"
    ROUND_ROBIN = "round robin"
    SCHEDULER = "a scheduler class"
    # What else a policy does
    FAIR_SHARING = "fair sharing"
    QUEUE_SCORE = "a score that reads the queues"
    RECORD_SCORE = "a score that reads the station's records"
    AGE_SCORE = "a score that reads the age of information"
    RESTING = "rest_below"
    LEARNING = "learning"
    ASSUMED = "an assumed link"


ANY_HORIZON: Features = frozenset({Feature.FINITE_HORIZON, Feature.LONG_RUN})


def present(needs: dict[Feature, bool]) -> Features:
    """Return the features that are marked true."""
    return frozenset(feature for feature, needed in needs.items() if needed)


def named(features: Iterable[str]) -> str:
    """Return features as a phrase.

    >>> named({Feature.DISCOUNT, Feature.QUEUES})
    'a discount and arrivals'
    """
    *others, last = sorted(map(str, features), key=str.lower)
    return f"{', '.join(others)} and {last}" if others else last


def require(what: str, needed: Iterable[str], supported: Iterable[str], advice: str = "") -> None:
    """Refuse, by name, the features that `what` does not support."""
    if lacking := set(needed).difference(supported):
        raise InputError(f"{what} does not support {named(lacking)}{advice and ': '}{advice}")
