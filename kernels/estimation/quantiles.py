"""Quantiles of the latency, from the histograms of groups of runs.

A quantile's interval holds the latencies at which the share of longer waits is not surely above or
below the one asked for (Woodruff, 1952). Long waits come in clusters, and runs that met few of them
understate how large those are. So the upper end allows for clusters as large as the model has, or
as any shorter wait shows.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..simulation.tally import bin_edges
from .intervals import Mean, Z, t_quantile, without_controls

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)


class Tail:
    """The share of some packets whose latency is beyond each bin. `histogram` is by group and bin.

    `unseen` is the share that the model's events may add, and `scale` how long those last.
    """

    def __init__(self, histogram: Floats, unseen: float, scale: float) -> None:
        self._counts, totals = histogram.sum(axis=0), histogram.sum(axis=1)
        self._edges, self._scale = bin_edges()[: histogram.shape[1] + 1], scale
        self.packets = float(totals.sum())
        beyond = totals[:, None] - histogram.cumsum(axis=1)
        self._share: Mean = without_controls(len(totals)).ratio(beyond, totals)
        # A sum of clusters has the variance of its mean times the typical cluster.
        clusters = self._share.variance / np.maximum(self._share.value, 1e-300)
        least = max(unseen, Z * Z / max(self.packets, 1))
        self._unseen = np.maximum(Z * Z * np.maximum.accumulate(clusters), least)

    def unseen_beyond(self, latency: float) -> float:
        """Return the share of waits beyond `latency` that the runs may lack."""
        bins = min(int(np.searchsorted(self._edges, latency)), len(self._unseen))
        return float(self._unseen[bins - 1])

    def variance(self) -> float:
        """Return the variance of the latency."""
        middles = (self._edges[:-1] + self._edges[1:] - 1) / 2
        mean = float(self._counts @ middles) / self.packets
        return float(self._counts @ (middles - mean) ** 2) / self.packets

    def quantiles(self) -> tuple[Floats, Floats]:
        """Return, for each of `QUANTILES`, the least latency that so many keep, and its error."""
        share, edges = self._share, self._edges
        beyond = 1 - np.array(QUANTILES)

        def first_bin(shares: Floats) -> Ints:
            return np.asarray(np.searchsorted(-shares, -beyond * (1 + 1e-12) - 1e-15))

        bins = first_bin(share.value)
        within = 1 - (beyond - share.value[bins]) * self.packets / self._counts[bins]
        values = edges[bins] + np.floor(within.clip(0) * (np.diff(edges)[bins] - 1) + 0.5)

        low = share.value - t_quantile(share.freedom) * np.sqrt(share.variance)
        lower = edges[first_bin(np.maximum.accumulate(low[::-1])[::-1])]
        high = np.minimum.accumulate(share.allowing(self._unseen).error + share.value)
        upper = edges[np.minimum(first_bin(high) + 1, len(edges) - 1)] - 1
        # Past the longest wait that was seen, the tail falls as the slowest event's length does.
        scale = max(self._scale, self.variance() ** 0.5)
        upper = upper + np.ceil(scale * np.log(np.maximum(high[-1] / beyond, 1)))
        return values, np.maximum(upper - values, values - lower)
