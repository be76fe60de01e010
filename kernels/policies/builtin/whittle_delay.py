"""Serve the highest Whittle index of a state that includes the feedback in flight."""

from ..policy import Policy, Rule
from .whittle import POLICY as WHITTLE

POLICY = Policy(
    "whittle_delay", Rule.RANKING, spread=True, indexed=True, without_delay=WHITTLE, place=35
)
