"""Serve the highest rate of `olla` over the user's mean rate."""

from dataclasses import replace

from ..policy import Factor
from .olla import POLICY as OLLA

POLICY = replace(OLLA, name="olla_fair", factor=Factor.FAIR, place=77)
