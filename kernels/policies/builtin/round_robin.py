"""Serve the users in turn."""

from ..policy import Policy, Rule

POLICY = Policy("round_robin", Rule.ROUND_ROBIN, needs_in_flight=False, closed_form=True, place=60)
