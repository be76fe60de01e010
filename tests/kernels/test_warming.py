import os
import subprocess
import sys

import pytest

from arqcube.kernels import warming
from arqcube.kernels.compile.events import Event, expect, expected, happening


def test_a_worker_does_an_expected_exercise_in_place_of_waiting(monkeypatch):
    done = []
    monkeypatch.setitem(
        warming.EXERCISES, "toy", warming.Exercise(lambda: done.append(1), (), "", 0)
    )
    monkeypatch.setattr(warming, "is_compiled", lambda name: False)
    with warming.compiling_ahead(helpers=False):
        expect("toy")
        for event, count in ((Event.COMPILING, 0), (Event.WAITING, 1), (Event.WAITING, 1)):
            with happening(event, print, ()):
                assert len(done) == count
        expect("toy")
    assert not expected


COLD = """
from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.compile.events import Event, watching
from arqcube.kernels.warming import compiling_ahead
import contextlib
def watch(event, function, types):
    if event == Event.COMPILING:
        print(function.__name__)
    return contextlib.nullcontext()
with watching(watch), compiling_ahead(helpers=True):
    evaluate(Downlink(0.87, 0.08, 4, 2))
"""


@pytest.mark.slow
@pytest.mark.skipif(os.cpu_count() == 1, reason="a helper needs a core")
def test_a_first_long_run_compiles_no_needless_kernel_and_leaves_one_to_a_helper(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", COLD], env=environment, capture_output=True, text=True, check=True
    )
    assert "_expand" in done.stdout.split()
    assert {"expand", "_walk"}.isdisjoint(done.stdout.split())
    assert list(tmp_path.rglob("growth._walk.*.nbc"))
