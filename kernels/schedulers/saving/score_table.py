"""A user's score as a table of its values, so that a file can hold it without holding code."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...compile.rows import record
from ...model.channels.on_off import make_channels
from ...policies.catalog import custom_policy
from ...policies.inputs import Inputs
from ...policies.policy import Policy
from ...policies.scores import call_score, score_address
from ..records import Arrays, Setting

_MOST_ENTRIES = 1_000_000
_MOST_IN_FLIGHT = 255  # under a geometric law, which sets no limit
_FADED = 1e-15  # a score is given beliefs to 14 decimals
_TABULATED = {"belief", "expected_rate", "p", "r", "in_flight"}
_PROBES = np.linspace(0, 1, 41)


def tabulate_score(setting: Setting, policy: Policy) -> Arrays:
    """Return a score's values by channel and belief, and by the count in flight.

    The table is `whole` if it has every value that can occur, which takes clean channels that
    forget soon enough, and a score that reads no more. Otherwise it is a sample, which serves to
    recognise the score.
    """
    link = setting.link
    phases = (phase for law in set(link.delays) for phase in law.phases)
    counts = max(_MOST_IN_FLIGHT + 1 if law.geometric else law.reach for law in phases)
    origins: dict[tuple[float, float], set[float]] = {}
    rows = np.nan_to_num([link.p, link.r, link.start or link.steady]).T.tolist()
    for p, r, start in rows:
        origins.setdefault((p, r), {0.0, 1.0}).add(start)
    size = counts * sum(len(some) * _fading_slots(*channel) for channel, some in origins.items())
    whole = not link.noisy and policy.reads <= _TABULATED and size <= _MOST_ENTRIES
    channels = list(origins) if whole else list(origins)[:16]
    beliefs = [_beliefs(p, r, origins[p, r]) if whole else _PROBES for p, r in channels]
    address, row = score_address(policy), record(Inputs, weight=1.5, queued=bool(link.arrival))
    scores = np.empty((sum(map(len, beliefs)), counts if whole else min(counts, 8)))
    for count in range(scores.shape[1]):
        _probe(row, count)
        place = 0
        for (row.p, row.r), some in zip(channels, beliefs, strict=True):
            for belief in some.tolist():
                row.belief = row.expected_rate = row.index = belief
                scores[place, count], place = call_score(address, row), place + 1
    return {
        "whole": np.array(whole),
        "channels": np.array(channels),
        "ends": np.cumsum([0, *map(len, beliefs)]),
        "beliefs": np.concatenate(beliefs),
        "scores": scores,
    }


def _probe(row: Inputs, count: int) -> None:
    """Give each input a value of its own, that goes with a count in flight."""
    row.in_flight, row.queue, row.age, row.slack = count, 1 + count, 2 * count, 9.0 - count
    row.since_served, row.since_ack, row.slot = 2 + count, 3 + 2 * count, 20 + count
    row.mean_rate, row.aoi = 0.3 / (1 + count), 1.5 + count


def as_first_bound(policy: Policy) -> Policy:
    """Return a score as the first files ran it: by the places of its arguments, not their names."""
    places = ("belief", "p", "r", "in_flight", "queue", "age")
    bound = (
        x._replace(
            input=places[n] if n < 4 or (x.input and not x.optional) else None, optional=False
        )
        for n, x in enumerate(policy.arguments[: len(places)])
    )
    bound_so = replace(policy, bound=(*bound, *policy.arguments[len(places) :]))
    return replace(bound_so, needs_in_flight="in_flight" in bound_so.reads)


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
