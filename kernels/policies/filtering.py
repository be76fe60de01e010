"""The filter of a noisy channel, in a form that does not underflow.

A channel with r = 0 or p = 1 ends in one state for ever. Beliefs then come closer to that limit
than a float can tell, while their order still decides who is served. So a belief that is very close
to a limit of 0 or 1 is held as the logarithm of its distance, which is a negative number.
"""

import math

CLOSE = 1e-9


def aged(belief: float, limit: float, memory: float, kept: float, slots: int) -> float:
    """Return a held belief some slots later, where `kept` is `memory ** slots`."""
    if belief < 0:
        return belief + slots * math.log(memory)
    excess = (belief - limit) * kept
    if limit * (1 - limit) == 0 and abs(excess) < CLOSE and memory > 0 and belief != limit:
        return math.log(abs(belief - limit)) + slots * math.log(memory)
    return min(max(limit + excess, 0.0), 1.0)


def plain_belief(belief: float, limit: float) -> float:
    """Return the chance that a held belief stands for."""
    return abs(limit - math.exp(belief)) if belief < 0 else belief
