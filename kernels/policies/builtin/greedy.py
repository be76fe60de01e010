"""Serve the user most likely to succeed. Ties go to the lowest index."""

from ..policy import Policy, Rule

POLICY = Policy("greedy", Rule.RANKING, keeps_greedy_order=True, needs_in_flight=False, place=10)
