"""Serve the highest product of log(1 + the packets ready) and `whittle_learning`'s index."""

from dataclasses import replace

from ..policy import Factor
from .whittle_learning import POLICY as LEARNING

POLICY = replace(LEARNING, name="whittle_learning_queue", factor=Factor.LOG_QUEUE, place=94)
