import numpy as np
import pytest

from arqcube.pipeline.query import sorting
from arqcube.pipeline.query.sorting import KEYS, first_rows, joined, merge, take


@pytest.mark.parametrize("memory", [10, 100, 10_000])
@pytest.mark.parametrize("limit", [None, 0, 7, 150])
@pytest.mark.parametrize("distinct", [2, 1000])
def test_merged_parts_are_a_stable_sort_of_the_whole(monkeypatch, memory, limit, distinct):
    monkeypatch.setattr(sorting, "MEMORY_ROWS", memory)
    monkeypatch.setattr(sorting, "BLOCK_ROWS", 4)
    keys = np.random.default_rng(0).integers(distinct, size=(500, 2)).astype(float)
    whole = {"row": np.arange(500), KEYS: keys}
    parts = [take(whole, rows) for rows in np.split(np.arange(500), [0, 3, 200, 200, 420])]
    merged = merge((take(x, first_rows(x[KEYS], limit)) for x in parts), limit)
    expected = sorted(range(500), key=lambda row: keys[row].tolist())
    assert joined(list(merged))["row"][:limit].tolist() == expected[:limit]
