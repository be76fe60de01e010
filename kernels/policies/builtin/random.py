"""Serve a user drawn at random."""

from ..policy import Policy, Rule

POLICY = Policy("random", Rule.RANDOM, needs_in_flight=False, closed_form=True, place=50)
