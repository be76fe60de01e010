"""Whittle's index under delayed feedback, approximated in closed form.

A table takes tens of milliseconds to build, and a learner changes its channels far more often. So
it uses a renewal argument. Let the delay be d, and p_k the belief k slots after an ON slot. A probe
that finds the channel ON starts a burst: d + 1 packets before more is heard, at beliefs p_(d+1) to
p_(2d+1), and then, with chance p_(d+1), packets at belief p_(d+1) until the first NACK. Let a burst
have T packets, of which A get through, on average. A probe at belief b breaks even at the price

    b (1 + A) / (1 + b T).

A belief that is still recovering from a NACK, by b' in each slot, makes it worth waiting. Waiting
one more than the L slots since then breaks even at h (1 + A) / (1 + (h + b') T), with h = b - b' L.
With feedback in flight, a probe starts a burst only if the channel has turned ON since that packet.
Without delay, the first of these is Liu and Zhao's index (arXiv:0810.4658), and the second is
theirs up to the rounding of L.
"""

from ...compile.jit import inline

_WORTH_OF_HASTE = 0.5  # of a burst that a later probe might still have found


@inline
def burst(steady: float, memory: float, delay: float) -> tuple[float, float]:
    """Return A and T. A channel with p < r is given those of its mirror image."""
    memory = abs(memory)
    kept = memory ** (delay + 1)
    belief, stay = steady + (1 - steady) * kept, 1 / ((1 - steady) * (1 - memory))
    blind = (delay + 1) * steady + (1 - steady) * kept * (1 - kept) / (1 - memory)
    return blind + belief * belief * stay, delay + 1 + belief * stay


@inline
def idle_index(belief: float, rise: float, age: float, successes: float, packets: float) -> float:
    """Return the index of a user with nothing in flight, whose belief will `rise` by so much."""
    lead = belief - rise * age
    return max(lead * (1 + successes) / (1 + (lead + rise) * packets), belief)


@inline
def waiting_index(belief: float, turned_on: float, successes: float, packets: float) -> float:
    """Return the index of a user that has `turned_on` with that chance since its last packet."""
    chance = _WORTH_OF_HASTE * turned_on
    return max((belief + chance * successes) / (1 + chance * packets), belief)
