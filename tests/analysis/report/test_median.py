from functools import reduce

import numpy as np
import pytest

from arqcube.analysis.report.median import Histogram


@pytest.mark.parametrize("size", [1, 2, 3, 10, 1001, 20_000])
@pytest.mark.parametrize("scale", [1e-9, 1, 300])
def test_the_median_of_parts_is_right_to_three_digits(size, scale):
    random = np.random.default_rng(size)
    for _ in range(10):
        values = scale * random.normal(random.normal(), size=size) * (random.random(size) < 0.8)
        found = reduce(Histogram.joined, map(Histogram.of, np.array_split(values, min(size, 4))))
        assert (found.size, f"{found.median + 0:.3g}") == (size, f"{np.median(values) + 0:.3g}")
