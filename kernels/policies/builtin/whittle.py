"""Serve the highest Whittle index. It rises with the belief, so it keeps greedy's order.

On clean channels it has a closed form. On noisy ones it is tabulated.
"""

import math

from ..inputs import Argument
from ..policy import Policy, Rule


def whittle_index(
    belief: float, p: float, r: float, in_flight: int, discount: float = 1.0
) -> float:
    """Return Liu and Zhao's Whittle index of a belief (arXiv:0810.4658).

    With a discount, take the policy that serves above this belief. Its values at p and at r are
    linear in the price, and the index is the price at which this belief does as well either way.
    """
    if belief <= min(p, r) or belief >= max(p, r):
        return belief
    memory = p - r
    steady = r / (1 - p + r) if r else 0.0  # a frozen channel, p = 1 with r = 0, is no exception
    drift = belief - (r + memory * belief)
    if discount < 1:

        def next_service(now: float) -> tuple[float, float, float]:
            """Return the discounts of the next service, and of its ACK and its NACK."""
            wait = 0.0 if now > belief else 1.0
            if wait and memory > 0 and belief < steady:
                wait += math.floor(math.log((steady - belief) / (steady - now)) / math.log(memory))
            then = steady + (now - steady) * memory**wait
            reach = discount**wait if not wait or then > belief or belief < steady else 0.0
            return reach, discount * reach * then, discount * reach * (1 - then)

        (a, a_on, a_off), (b, b_on, b_off) = next_service(p), next_service(r)
        c, c_on, c_off = next_service(belief - drift)
        # What serving now, and not resting, adds to the discounted visits to p and to r.
        to_on, to_off = discount * (belief - c_on), discount * (1 - belief - c_off)
        loops = (1 - a_on) * (1 - b_off) - a_off * b_on
        at_p = (to_on * (1 - b_off) + to_off * b_on) / loops
        at_r = (to_off * (1 - a_on) + to_on * a_off) / loops
        earned = belief - c_on + (at_p * a_on + at_r * b_on) / discount
        return float(earned / (1 - discount * c + at_p * a + at_r * b))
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
    bound=tuple(Argument(x, x) for x in ("belief", "p", "r", "in_flight", "discount")),
    indexed=True,
    keeps_greedy_order=True,
    needs_in_flight=False,
    place=30,
)
