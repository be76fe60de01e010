"""Serve the highest index over the user's price, times a slow function of the packets ready."""

from ..policy import Factor
from .whittle_delay import with_factor

POLICY = with_factor("whittle_queue", Factor.LOG_QUEUE, place=82, edition=2)
