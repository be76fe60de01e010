import ast
import gc
import json
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np

from arqcube.pipeline.store.rows import segments

STORE = Path(__file__).parents[3] / "fixtures/format_3/store"


def test_a_thread_may_decode_while_another_is_parsing_a_header():
    path = min(STORE.glob("segments/*.npz"))
    with np.load(path) as arrays:
        fixed, expected = json.loads(arrays["header"].tobytes())["fixed"], arrays["throughput"]
    segment, others, usual = (path.name, path.read_bytes(), fixed), [], gc.get_threshold()

    def cut_in(phase, info):
        """A collection is the one chance for a second thread to run during a parse."""
        if sys._getframe(1).f_code is ast.parse.__code__ and len(others) < 6:
            others.append(pool.submit(segments.decode, *segment))
            wait(others, timeout=0.05)

    with ThreadPoolExecutor(1) as pool:
        gc.callbacks.append(cut_in)
        gc.set_threshold(1, 10**9)
        try:
            first = segments.decode(*segment)
        finally:
            gc.set_threshold(*usual)
            gc.callbacks.remove(cut_in)
    for results in (first, *(other.result() for other in others)):
        np.testing.assert_array_equal(results.columns["throughput"], expected)
