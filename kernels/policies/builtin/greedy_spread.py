"""Greedy, with ties going to the user served least recently."""

from ..policy import Policy, Rule

POLICY = Policy(
    "greedy_spread",
    Rule.RANKING,
    spread=True,
    keeps_greedy_order=True,
    needs_in_flight=False,
    place=20,
)
