"""Serve the highest product of the packets that are ready and the chance of success."""

from ..policy import Factor, Policy, Rule

POLICY = Policy("max_weight", Rule.RANKING, needs_in_flight=False, place=80, factor=Factor.QUEUE)
