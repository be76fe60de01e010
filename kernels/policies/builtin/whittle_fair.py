"""Serve the highest index of `whittle_delay` over the user's mean rate."""

from ..policy import Factor
from .whittle_delay import with_factor

POLICY = with_factor("whittle_fair", Factor.FAIR, place=72)
