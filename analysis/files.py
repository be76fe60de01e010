"""The atomic writer lives in `kernels.files`."""

from ..kernels.files import replacing

__all__ = ["replacing"]
