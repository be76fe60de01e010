"""A user's own files under the names of libraries."""

import json
import subprocess
import sys

import pytest
from stores import CELLS, study

pytestmark = pytest.mark.slow

SCRIPT = """
import signal
from arqcube.pipeline import run_study
print(run_study("study.yaml", progress=False).computed)
import signal as again
print(signal.OWN, again is signal)
"""


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        (["-m", "arqcube.pipeline.cli", "run", "-q", "study.yaml"], f"({CELLS} computed"),
        (["lab/script.py"], f"{CELLS}\n1 True"),
    ],
    ids=["in the working folder", "beside the script"],
)
def test_they_break_neither_the_driver_nor_its_workers(tmp_path, monkeypatch, arguments, printed):
    for name in ("COVERAGE_PROCESS_START", "COVERAGE_PROCESS_CONFIG"):  # it imports `signal` first
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "lab").mkdir()
    for name in ("signal", "random", "numpy", "queue", "select", "dask"):
        for folder in (tmp_path, tmp_path / "lab"):
            (folder / f"{name}.py").write_text("OWN = 1")
    (tmp_path / "lab/script.py").write_text(SCRIPT)
    (tmp_path / "study.yaml").write_text(json.dumps(study(cluster={"n_workers": 1})))
    done = subprocess.run(
        [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert printed in done.stdout
