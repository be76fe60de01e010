import numpy as np
import pytest

from arqcube.analysis.results.digits import printed


@pytest.mark.parametrize("digits", [None, 1, 3])
def test_the_printed_interval_holds_the_stored_one(digits):
    random = np.random.default_rng(0)
    for _ in range(2000):
        value = float(random.normal() * 10 ** random.uniform(-7, 5))
        below, above = abs(value) * 10 ** random.uniform(-4, 1) * random.uniform(0.5, 1, 2)
        text = printed(value, value - below, value + above, digits=digits)
        number, error, upper = (float(x or 0) * 10.0**text.power for x in text[:3])
        ends = (number - error, number + error) if text.error else (number, upper)
        slack = 1e-5 * (ends[1] - ends[0])
        assert ends[0] - slack <= value - below
        assert value + above <= ends[1] + slack
        if digits is None:
            assert ends[1] - ends[0] < 2 * (below + above)
            assert len(text.error.replace(".", "").strip("0")) <= 2
