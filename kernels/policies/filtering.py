"""The filter of a noisy channel, in a form that does not underflow.

A channel with r = 0 or p = 1 ends in one state for ever. Beliefs then come closer to that limit
than a float can tell, while their order still decides who is served. So a belief that is very close
to a limit of 0 or 1 is held as the logarithm of its distance, which is a negative number.
"""

import math

_CLOSE = 1e-9


def aged(belief: float, limit: float, memory: float, kept: float, slots: int) -> float:
    """Return a held belief some slots later, where `kept` is `memory ** slots`."""
    if belief < 0:
        return belief + slots * math.log(memory)
    excess = (belief - limit) * kept
    if limit * (1 - limit) == 0 and abs(excess) < _CLOSE and memory > 0 and belief != limit:
        return math.log(abs(belief - limit)) + slots * math.log(memory)
    return min(max(limit + excess, 0.0), 1.0)


def observed(belief: float, limit: float, ack: bool, on: float, off: float) -> float:
    """Return a held belief after a bit. A bit that was thought impossible is believed."""
    if_on, if_off = (on, off) if ack else (1 - on, 1 - off)
    if belief >= 0:
        total = belief * if_on + (1 - belief) * if_off
        return belief * if_on / total if total else belief if on == off else 1.0 * ack
    if_limit, if_other = (if_on, if_off) if limit else (if_off, if_on)
    if if_limit == 0 or if_other == 0:
        return belief if on == off else limit if if_limit else 1 - limit
    distance = math.exp(belief)
    belief += math.log(if_other / (distance * if_other + (1 - distance) * if_limit))
    return belief if belief < math.log(_CLOSE) else abs(limit - math.exp(belief))


def plain_belief(belief: float, limit: float) -> float:
    """Return the chance that a held belief stands for."""
    return abs(limit - math.exp(belief)) if belief < 0 else belief
