"""Serve the highest chance of success over the user's mean rate."""

from ..policy import Factor, Policy, Rule

POLICY = Policy(
    "proportional_fair",
    Rule.RANKING,
    spread=True,
    needs_in_flight=False,
    place=70,
    factor=Factor.FAIR,
)
