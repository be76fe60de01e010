"""Serve the highest Whittle index of a state that includes the feedback in flight."""

from dataclasses import replace

from ..policy import Factor, Policy, Rule
from .whittle import POLICY as WHITTLE

POLICY = Policy(
    "whittle_delay",
    Rule.RANKING,
    spread=True,
    indexed=True,
    tempered=True,
    without_delay=WHITTLE,
    place=35,
    edition=2,
)


def with_factor(name: str, factor: Factor, place: int, edition: int = 1) -> Policy:
    """Return the policy that multiplies this index by a factor."""
    delayed = replace(
        POLICY,
        name=name,
        factor=factor,
        place=place,
        edition=edition,
        tempered=False,
        without_delay=None,
    )
    instant = replace(delayed, score=WHITTLE.score, bound=WHITTLE.bound, needs_in_flight=False)
    return replace(delayed, without_delay=instant)
