"""Links with short delays whose capacity regions lie inside that of a link with a long one.

Slots that lie s apart form a cell of their own, which may ignore the others. Its channel is the
s-step chain, and a delay D becomes floor(D / s) of its slots. If each of the s cells gives its users
some rates, so does the whole.
"""

import math

import numpy as np

from ...kernels.arms.grids import stepped
from ...kernels.model.delay import DelayLaw, parse_delay
from ...kernels.model.downlink import Downlink
from .links import channels_of, link_of

_KEPT_AGES = {2: (1, 2, 3, 6), 3: (1, 2)}  # of the short delays, by N
_KEPT_AGES_IF_RANDOM = 3
_LATE = 0.1  # the share of the feedback that may come after a law's `usual_delay`


def usual_delay(law: DelayLaw) -> int:
    """Return the delay within which nine tenths of the feedback comes, if it comes at all.

    >>> usual_delay(parse_delay(16)), usual_delay(parse_delay({"geometric": 0.5}))
    (16, 3)
    """
    arriving = 1 - np.array([[phase.loss] for phase in law.phases])
    return int((law.pending(law.reach) > _LATE * arriving).any(axis=0).sum())


def interleaved_links(link: Downlink) -> list[Downlink]:
    """Return the cells of every s-th slot, for the strides s that leave a short delay."""
    span, channels, found = usual_delay(link.delay) + 1, channels_of(link), {}
    for ages in _KEPT_AGES.get(link.N, ()):
        stride = math.ceil(span / ages)
        sparse = stepped(channels, stride)
        affordable = link.delay.fixed is not None or ages <= _KEPT_AGES_IF_RANDOM
        if stride > 1 and affordable and (sparse.memory < 1).all():
            found[stride] = link_of(sparse, link.N, _in_strides(link.delay, stride, ages))
    return list(found.values())


def _in_strides(law: DelayLaw, stride: int, ages: int) -> DelayLaw:
    """Later feedback is lost, and a law that varies by slot is taken at its slowest."""
    if law.fixed is not None:
        return parse_delay(law.fixed // stride)
    heard = np.cumsum(law.arrival(ages * stride), axis=1).min(axis=0)[stride - 1 :: stride]
    if not heard[-1]:
        return parse_delay({"fixed": 0, "loss": 1})
    pmf = np.diff(heard, prepend=0) / heard[-1]
    return parse_delay({"pmf": pmf.tolist(), "loss": max(1 - float(heard[-1]), 0)})
