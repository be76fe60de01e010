"""A user's score as a table of its values, so that a file can hold it without holding code."""

import math

import numpy as np

from ..arrays import Floats
from ..model.channels.on_off import make_channels
from ..model.downlink import Downlink
from ..policies.catalog import custom_policy
from ..policies.policy import Policy
from ..policies.scores import call_score, score_address
from .records import Arrays

_MOST_ENTRIES = 1_000_000
_MOST_IN_FLIGHT = 255  # under a geometric law, which sets no limit
_FADED = 1e-15  # a score is given beliefs to 14 decimals
_PROBES = np.linspace(0, 1, 41)


def tabulate_score(link: Downlink, policy: Policy) -> Arrays:
    """Return a score's values by channel and belief, and by the count in flight.

    The table is `whole` if it has every belief that can occur, which takes clean channels that
    forget soon enough. Otherwise it is a sample, which serves to recognise the score.
    """
    phases = (phase for law in set(link.delays) for phase in law.phases)
    counts = max(_MOST_IN_FLIGHT + 1 if law.geometric else law.reach for law in phases)
    origins: dict[tuple[float, float], set[float]] = {}
    for p, r, start in zip(link.p, link.r, link.start or link.steady, strict=True):
        origins.setdefault((p, r), {0.0, 1.0}).add(start)
    size = counts * sum(len(some) * _fading_slots(*channel) for channel, some in origins.items())
    whole = not (link.noisy or policy.reads_queues) and size <= _MOST_ENTRIES
    channels = list(origins) if whole else list(origins)[:16]
    beliefs = [_beliefs(p, r, origins[p, r]) if whole else _PROBES for p, r in channels]
    address, in_flight = score_address(policy), range(counts if whole else min(counts, 8))
    scores = [
        [call_score(address, belief, p, r, count, 1 + count, 2 * count) for count in in_flight]
        for (p, r), some in zip(channels, beliefs, strict=True)
        for belief in some.tolist()
    ]
    return {
        "whole": np.array(whole),
        "channels": np.array(channels),
        "ends": np.cumsum([0, *map(len, beliefs)]),
        "beliefs": np.concatenate(beliefs),
        "scores": np.array(scores),
    }


def _fading_slots(p: float, r: float) -> int:
    return 2 + (int(math.log(_FADED) / math.log(abs(p - r))) if 0 < abs(p - r) < 1 else 0)


def _beliefs(p: float, r: float, origins: set[float]) -> Floats:
    ages = np.arange(_fading_slots(p, r))
    beliefs = make_channels(p, r).advance(np.array(list(origins))[:, None], ages)
    return np.unique(np.rint(beliefs * 1e14) / 1e14)


def is_same_score(first: Arrays, second: Arrays) -> bool:
    ours, theirs = first["scores"], second["scores"]
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, 1e-12, equal_nan=True)


def tabulated_policy(table: Arrays, name: str) -> Policy:
    """Return the policy whose score is read from a whole table, at the nearest belief."""
    channels, ends, beliefs, scores = (table[x] for x in ("channels", "ends", "beliefs", "scores"))

    def score(belief: float, p: float, r: float, in_flight: int) -> float:
        channel = 0
        while channels[channel, 0] != p or channels[channel, 1] != r:
            channel += 1
        low, high = ends[channel], ends[channel + 1] - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if beliefs[middle] <= belief else (low, middle)
        row = low if belief - beliefs[low] <= beliefs[high] - belief else high
        return float(scores[row, min(in_flight, scores.shape[1] - 1)])

    return custom_policy(score, name)
