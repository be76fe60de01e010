"""`whittle_delay` for a station that is told no channel, and learns each from the feedback."""

from ..policy import Policy, Rule

POLICY = Policy(
    "whittle_learning",
    Rule.RANKING,
    spread=True,
    needs_in_flight=False,
    place=90,
    learns=True,
    edition=2,
)
