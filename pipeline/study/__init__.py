"""Study files and overrides, read into a checked `Study`."""

from .definition import AXES, Block, Study

__all__ = ["AXES", "Block", "Study"]
