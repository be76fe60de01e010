"""`whittle_queue`, with more weight on a user as its oldest ready packet's slack shrinks."""

from ..policy import Factor
from .whittle_delay import with_factor

POLICY = with_factor("whittle_deadline", Factor.DEADLINE, place=86, edition=2)
