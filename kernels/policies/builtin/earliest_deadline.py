"""Serve the packet with the least slack, whatever its user's weight."""

import math

from ..policy import Policy, Rule


def score(slack: float, weight: float) -> float:
    return -slack if weight else -math.inf


POLICY = Policy("earliest_deadline", Rule.RANKING, score=score, needs_in_flight=False, place=84)
