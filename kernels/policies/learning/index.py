"""Whittle's index under delayed feedback, approximated in closed form.

A table takes tens of milliseconds to build, and a learner changes its channels far more often. So
it uses a renewal argument. Let the delay be d, and p_k the belief k slots after an ON slot. A probe
that finds the channel ON starts a burst. Up to d + 1 packets go out before more is heard, at the
beliefs p_(d+1) to p_(2d+1). With chance p_(d+1), packets at that belief follow until the first
NACK. If a burst has T packets on average, of which A get through, then a probe at belief b breaks
even at the price

    b (1 + A) / (1 + b T).

The index is the higher of the prices for a burst that sends all of the first d + 1 packets, and for
one that sends only the first.

A belief that is recovering from a NACK, by b' in each slot, makes it worth waiting. Waiting one
more than the L slots since then breaks even at h (1 + A) / (1 + (h + b') T), with h = b - b' L.
Without delay, these two are Liu and Zhao's index (arXiv:0810.4658).

With feedback in flight, a probe tells only whether the channel has changed since that packet. If it
has turned ON, a burst starts sooner. If it has turned OFF, a packet is saved.

Under noise it takes many packets to tell the state, about 1 / c, where c is the squared correlation
of the state and a bit. The probes then share one burst, so A and T shrink in proportion to c.
"""

from ...arrays import Floats
from ...compile.jit import inline

# A channel's row. LOW is the belief at which a NACK is heard.
STEADY, MEMORY, LOW, _LONG_A, _LONG_T, _SHORT_A, _SHORT_T = range(7)
CHANNEL_COLUMNS = 7

_WORTH_OF_HASTE = 0.4  # of a burst that a later probe might still have found; fitted to the tables
# Both are round values from a flat optimum of the throughput on ten noisy cells.
_NOISY_BURST = 0.5  # times c
_NOISY_IN_FLIGHT = 0.65  # the share of the premium for news that is left while feedback is awaited


@inline
def describe_channel(channel: Floats, steady: float, memory: float, delay: float) -> None:
    """Fill a channel's row. One with p < r is given the bursts of its mirror image."""
    channel[STEADY], channel[MEMORY], size = steady, memory, abs(memory)
    kept = size ** (delay + 1)
    high, stay = steady + (1 - steady) * kept, 1 / ((1 - steady) * (1 - size))
    blind = (delay + 1) * steady + (1 - steady) * kept * (1 - kept) / (1 - size)
    channel[LOW] = steady * (1 - kept)
    channel[_LONG_A], channel[_LONG_T] = blind + high * high * stay, delay + 1 + high * stay
    channel[_SHORT_A], channel[_SHORT_T] = high + high * high * stay, 1 + high * stay


@inline
def blur_channel(channel: Floats, success_off: float, contrast: float) -> None:
    """Turn the row of a clean channel into that of a noisy one."""
    middle = success_off + contrast / 2
    share = _NOISY_BURST * contrast * contrast / (4 * middle * (1 - middle))
    for column in (_LONG_A, _LONG_T, _SHORT_A, _SHORT_T):
        channel[column] *= share


@inline
def idle_index(channel: Floats, belief: float, age: float) -> float:
    """Return the index of a user with nothing in flight, whose newest bit is `age` slots old."""
    memory = channel[MEMORY]
    rise = max(channel[STEADY] - belief, 0.0) * (1 - memory) if memory > 0 else 0.0
    lead = max(belief - rise * age, 0.0)
    long = lead * (1 + channel[_LONG_A]) / (1 + (lead + rise) * channel[_LONG_T])
    short = lead * (1 + channel[_SHORT_A]) / (1 + (lead + rise) * channel[_SHORT_T])
    return float(max(long, short, belief))


@inline
def waiting_index(channel: Floats, belief: float, age: int, kept: float) -> float:
    """Return the index of a user whose newest packet in flight is k slots old, given (p - r)^k."""
    steady, redrawn = channel[STEADY], 1 - abs(kept)
    on, off = _WORTH_OF_HASTE * (1 - belief) * steady * redrawn, belief * (1 - steady) * redrawn
    price = (belief - off * channel[LOW] + on * channel[_LONG_A]) / (
        1 - off + on * channel[_LONG_T]
    )
    return float(max(min(price, idle_index(channel, belief, age)), belief))


@inline
def noisy_index(channel: Floats, belief: float, waiting: bool) -> float:
    """Return the index of a blurred channel, for a reward that is the belief itself."""
    # About the slots in which a belief rises from 0 to this one, -log(1 - risen) / (1 - memory).
    risen = min(belief / channel[STEADY], 1.0)
    age = 2 * risen / ((2 - risen) * (1 - channel[MEMORY]))
    premium = idle_index(channel, belief, age) - belief
    return belief + premium * (_NOISY_IN_FLIGHT if waiting else 1.0)
