"""A whole study held against its store, a batch at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Mask
from ..store.reading.snapshot import Snapshot
from ..store.rows.points import PointRange
from ..study.definition import Study
from .jobs import Job, make_jobs
from .request import Request, batches
from .reuse import find_reuse

Only = Callable[[Request], Mask]


class Comparison:
    """Counts cells as `batches` is iterated.

    `missing` cells are to be computed, and `stale` ones among them are stored in some form.
    `tally` counts what users should hear about the `reused` ones, and `causes` why
    some are undefined. With `only`, just the cells that it marks in each batch count.
    """

    def __init__(self, study: Study, snapshot: Snapshot | None, only: Only | None = None) -> None:
        self.study, self.snapshot, self.only = study, snapshot, only
        self.missing = self.stale = self.reused = self._kept_exact = 0
        self.tally: Counter[str] = Counter()
        self.causes: Counter[str] = Counter()

    def batches(self) -> Iterator[tuple[list[Job], Callable[[], list[Job]]]]:
        """Yield each batch's jobs, and a function that makes them again from one bit per cell."""
        for points in batches(self.study):
            request = _request(self.study, points, self.only)
            reuse = find_reuse(request, self.snapshot)
            missing = request.cells[reuse.missing]
            self.missing += len(missing)
            self.reused += request.labelled - len(missing)
            self.stale += reuse.stale
            self.tally += reuse.tally
            self.causes += reuse.causes
            self._kept_exact += reuse.exact
            jobs = make_jobs(request.pieces(missing), self.study.settings)
            yield jobs, partial(_jobs, self.study, points, self.only, np.packbits(reuse.missing))

    @property
    def notes(self) -> tuple[str, ...]:
        method = self.study.settings.method
        if method in ("auto", "exact") or not self._kept_exact:
            return ()
        return (
            f"{self._kept_exact:,} cells keep the exact results that the store has. To compare "
            f"method {method} with them, use another store.",
        )


def _request(study: Study, points: PointRange, only: Only | None) -> Request:
    request = Request(study, points)
    if only:
        request.restrict(only(request))
    return request


def _jobs(
    study: Study, points: PointRange, only: Only | None, missing: NDArray[np.uint8]
) -> list[Job]:
    request = _request(study, points, only)
    wanted = np.unpackbits(missing, count=len(request.cells)).view(bool)
    return make_jobs(request.pieces(request.cells[wanted]), study.settings)
