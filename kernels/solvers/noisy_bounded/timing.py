"""The cuts of a delay law are in `arms/cuts.py`."""

from ...arms.cuts import later

__all__ = ["later"]
