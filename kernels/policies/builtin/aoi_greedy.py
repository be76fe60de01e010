"""Serve the user whose weighted age of information a packet is expected to lower most."""

from ..policy import Policy, Rule


def score(aoi_gain: float) -> float:
    return aoi_gain


POLICY = Policy("aoi_greedy", Rule.RANKING, score=score, needs_in_flight=False, place=96)
