"""Greedy, for a station whose feedback carries the state of every user's channel."""

from ..policy import Policy, Rule

POLICY = Policy(
    "genie", Rule.GENIE, needs_in_flight=False, closed_form=True, followable=False, place=40
)
