"""The packets sent: how many, at which rates, and how many first attempts fail."""

import numpy as np

from ..arrays import Floats
from .events import BATCH
from .intervals import Mean, Regression, Z
from .sample import Sample

Measures = dict[str, float | Floats]


def sending_measures(sample: Sample, regression: Regression) -> Measures:
    """Return the measures that say something in this cell."""
    if "classes" not in sample:
        return {}
    cell, problem = sample.cell, sample.cell.problem
    slots = np.outer(sample.counts * sample.run_weight, np.ones(len(cell.sizes)))
    ratios = {}
    rests = sample["sends"].sum() < (1 - 1e-9) * problem.K * sample["observed"].sum()
    if rests or problem.cost or problem.windows or problem.chains or cell.has_queues:
        ratios["sends"] = sample["sends"], slots
        ratios["sends_per_delivery"] = sample["sends"], sample["successes"]
    if problem.chains:
        ratios["bler"] = sample["first_failures"], sample["first_sends"]
        ratios["chosen_rate"] = sample["rates"], sample["sends"]
    # An event that no run met lasts as long as a channel's memory, or as a batch.
    event = min(float(problem.memory_slots[0]), sample.run_weight)
    event = sample.run_weight if cell.never_forgets else event
    if cell.has_queues:
        event = max(event, float(cell.holdups.packets[:, BATCH].max()))

    def estimate(sums: Floats, counts: Floats) -> Mean:
        mean = regression.ratio(sums, counts)
        lacking = Z * Z * event * np.maximum(mean.value, 1) / np.maximum(counts.sum(axis=0), 1)
        return Mean(np.maximum(mean.value, 0), mean.influence, mean.freedom, lacking)

    found: Measures = {}
    for name, (sums, counts) in ratios.items():
        per_slot = counts is slots
        whole = estimate(sums.sum(axis=1), counts[:, 0] if per_slot else counts.sum(axis=1))
        by_class = estimate(sums, counts * cell.sizes if per_slot else counts)
        found |= {name: float(whole.value), f"{name}_error": float(whole.error)}
        found |= {f"class_{name}": by_class.value, f"class_{name}_error": by_class.error}
    if problem.windows:
        sizes = np.maximum(cell.sizes, 1)
        windows = cell.class_sums([window or np.inf for window in problem.windows]) / sizes
        found["window_used"] = float((sample.most_awaiting / np.maximum(windows, 1)).max())
    return found
