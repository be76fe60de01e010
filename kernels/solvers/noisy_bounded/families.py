"""The users are in `designs.py`."""

from .designs import Users

__all__ = ["Users"]
