"""Serve the highest weighted Whittle index for the age of information."""

from ..policy import Policy, Rule


def score(aoi_index: float) -> float:
    return aoi_index


POLICY = Policy("whittle_aoi", Rule.RANKING, score=score, needs_in_flight=False, place=98)
