"""Serve the highest product of log(1 + the packets that are ready) and `whittle_delay`'s index."""

from ..policy import Factor
from .whittle_delay import with_factor

POLICY = with_factor("whittle_queue", Factor.LOG_QUEUE, place=82)
