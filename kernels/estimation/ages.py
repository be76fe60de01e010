"""The age of information, and whether it has reached its long run."""

from functools import cached_property

import numpy as np

from ..arrays import Floats, Mask
from .intervals import Mean, Regression, Z, without_controls
from .sample import Sample
from .spans import SETTLING_TIMES

Measures = dict[str, float | Floats]


class Ages:
    """Arrays are by class."""

    def __init__(self, sample: Sample, regression: Regression) -> None:
        self._sample, self._cell, self._regression = sample, sample.cell, regression
        self._slots = sample.counts * sample.span.counted
        weights = self._cell.problem.user_weights
        # The part in the cell's age of each unit of a class's sum. Its users weigh the same.
        self.parts = (
            self._cell.class_sums(weights) / np.maximum(self._cell.sizes, 1) / weights.sum()
        )

    @cached_property
    def _lacking(self) -> Floats:
        """What each class's sum per slot may lack. One more gap may be twice as long as most."""
        sample = self._sample
        peak = sample["peak_age"].sum(axis=0) / np.maximum(sample["peaks"].sum(axis=0), 1)
        lacking: Floats = np.maximum(
            self._cell.age_risks.allowance(sample.counted), Z * Z * peak**2 / sample.counted
        )
        return lacking

    @cached_property
    def age(self) -> Mean:
        mean = self._regression.ratio(self._sample["age"] @ self.parts, self._slots)
        return mean.allowing(float((self._lacking * self.parts).max()))

    def slots_needed(self) -> float:
        """Return the counted slots that hold enough of the events that matter to the age."""
        risks, parts = self._cell.age_risks, self.parts[:, None]
        risks = risks._replace(effect=risks.effect * parts, blow=risks.blow * parts)
        return float(risks.together().slots_needed(self._cell.goal.tolerance * self.age.value))

    @cached_property
    def settled(self) -> Mask:
        """Where the two halves of the runs agree, and the warm-up is several times the age."""
        sample, plain = self._sample, without_controls(len(self._slots))
        change = plain.ratio(sample["age"] - 2 * sample["early_age"], self._slots)
        age = sample["age"].sum(axis=0) / sample.counted / np.maximum(self._cell.sizes, 1)
        shortest = sample.span.warm_up - 2 * sample.span.jitter
        settled: Mask = ~change.beyond_chance(1e-9 * age) & (SETTLING_TIMES * age <= shortest)
        return settled

    def measures(self, finite: Floats) -> Measures:
        """`finite` is 1 where a class's age is known, 0 where it grows for ever, and else NaN."""
        sample, sizes = self._sample, self._cell.sizes
        counted = finite[self.parts > 0]
        overall = 0.0 if (counted == 0).any() else float(counted.min())
        by_class = self._regression.ratio(sample["age"], np.outer(self._slots, sizes))
        peaks = self._peaks(sample["peak_age"], sample["peaks"])
        means = {
            "aoi": (self.age, overall),
            "peak_aoi": (self._cell_peak(peaks), overall),
            "class_aoi": (by_class.allowing(self._lacking / np.maximum(sizes, 1)), finite),
            "class_peak_aoi": (peaks, finite),
        }
        found: Measures = {}
        for name, (mean, state) in means.items():
            beyond = np.where(state == 0, np.inf, np.nan)
            found[name] = np.where(state == 1, np.maximum(mean.value, 1), beyond)[()]
            found[f"{name}_error"] = np.where(state == 1, mean.error, np.nan)[()]
        error = np.nan_to_num(found["aoi_error"])
        ends = np.maximum(found["aoi"] - error, 1), found["aoi"] + error
        return found | {"aoi_lower": ends[0], "aoi_upper": ends[1]}

    def _peaks(self, sums: Floats, counts: Floats) -> Mean:
        mean, count = self._regression.ratio(sums, counts), np.maximum(counts.sum(axis=0), 1)
        longest = self._cell.class_sums(self._cell.outages.slots) / np.maximum(self._cell.sizes, 1)
        return mean.allowing(Z * Z * np.maximum(np.nan_to_num(mean.value), longest) / count)

    def _cell_peak(self, peaks: Mean) -> Mean:
        """Classes count by their users' weights, as in the age, and not by their deliveries."""
        shares = self.parts * self._cell.sizes
        peaks, shares = peaks.at(shares > 0), shares[shares > 0]
        allowance = float((peaks.allowance * shares).max())
        return Mean(peaks.value @ shares, peaks.influence @ shares, peaks.freedom, allowance)
