"""Serve the user with the highest weighted age of information, as the station expects it."""

from ..policy import Policy, Rule


def score(aoi: float) -> float:
    return aoi


POLICY = Policy("oldest_first", Rule.RANKING, score=score, needs_in_flight=False, place=97)
