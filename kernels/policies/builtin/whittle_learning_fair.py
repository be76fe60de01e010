"""Serve the highest index of `whittle_learning` over the user's mean rate."""

from dataclasses import replace

from ..policy import Factor
from .whittle_learning import POLICY as LEARNING

POLICY = replace(LEARNING, name="whittle_learning_fair", factor=Factor.FAIR, place=92)
