import numpy as np
import pytest

from arqcube.analysis.traces.models.verdict import lagged_products


@pytest.mark.parametrize(("slots", "longest"), [(30, 3), (3840, 256), (3841, 256), (10_000, 200)])
def test_lagged_products_are_the_plain_sums(slots, longest):
    late, early = np.random.default_rng(slots).normal(size=(2, slots))
    plain = [late[lag:] @ early[: slots - lag] for lag in range(longest + 1)]
    assert lagged_products(late, early, longest) == pytest.approx(plain, abs=1e-9)
