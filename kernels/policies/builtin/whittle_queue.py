"""Serve the highest `whittle_delay` index times a slowly growing function of the packets ready."""

from ..policy import Factor
from .whittle_delay import with_factor

POLICY = with_factor("whittle_queue", Factor.LOG_QUEUE, place=82)
