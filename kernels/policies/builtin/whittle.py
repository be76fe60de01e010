"""Serve the highest Whittle index. It rises with the belief, so it keeps greedy's order.

On clean channels it has a closed form. On noisy ones it is tabulated.
"""

import math

from ..policy import Policy, Rule


def whittle_index(belief: float, p: float, r: float, in_flight: int) -> float:
    """Return Liu and Zhao's average-reward Whittle index of a belief."""
    if belief <= min(p, r) or belief >= max(p, r):
        return belief
    memory = p - r
    steady = r / (1 - p + r) if r else 0.0  # a frozen channel, p = 1 with r = 0, is no exception
    drift = belief - (r + memory * belief)
    if p < r:
        rebound = r + memory * p
        if belief < steady:
            return (r + drift) / (1 + r - rebound - drift)
        return r / (1 + r - max(belief, rebound))
    if belief >= steady:
        return belief / (1 - p + belief)
    # The least wait after which a user that was OFF is better than `belief`. The index is
    # continuous where the wait steps, so rounding here does no harm.
    wait = math.floor(math.log1p(-belief / steady) / math.log(memory))
    recovered: float = steady * (1 - memory ** (wait + 1.0))
    return (drift * (wait + 1) + recovered) / (1 - p + drift * wait + recovered)


POLICY = Policy(
    "whittle",
    Rule.RANKING,
    score=whittle_index,
    indexed=True,
    keeps_greedy_order=True,
    needs_in_flight=False,
    place=30,
)
