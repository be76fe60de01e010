"""A loss in percent, on plain arrays."""

import numpy as np

from ...kernels.arrays import Floats

_ROUNDING = 1e-11  # percent: two kernels that agree differ by less


def pct_lost(reference: Floats, earned: Floats) -> Floats:
    """Return 100 (reference - earned) / reference, with rounding noise as exactly 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        loss = 100 * (reference - earned) / reference
    return np.where(np.abs(loss) < _ROUNDING, 0.0, loss)


def surely_worst(loss: Floats, lower: Floats) -> int | None:
    """Return where a known loss has its highest lower end: a wide interval cannot win by chance."""
    known = np.flatnonzero(np.isfinite(loss))
    return int(known[np.nan_to_num(lower[known]).argmax()]) if len(known) else None
