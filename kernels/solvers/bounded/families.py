"""The shares are in `offers.py`."""

from .offers import MODEL_SHARE, WORK_SHARE

__all__ = ["MODEL_SHARE", "WORK_SHARE"]
