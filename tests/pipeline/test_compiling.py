import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from arqcube.kernels.notices import announcing, working

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_after_compile_every_kernel_is_on_the_disk_and_no_command_adds_one(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "ARQCUBE_QUIET": ""}

    def arqcube(line):
        command = [sys.executable, "-m", "arqcube.pipeline.cli", *line.split()]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )

    def cached():
        return sorted(path.name for path in (tmp_path / "cache").rglob("*.nbc"))

    assert json.loads(arqcube("plan quickstart --format json").stdout)["compile_seconds"] > 0
    assert "compiling kernels" in arqcube("solve p=0.87 r=0.08 N=4 delay=2 horizon=inf").stderr
    arqcube("compile")
    before = cached()
    kernels = {
        f"{path.stem}.{name}"
        for folder in ("kernels", "analysis")
        for path in (ROOT / folder).rglob("*.py")
        for name in re.findall(r"@kernel\ndef (\w+)", path.read_text())
    }
    assert kernels <= {name.rsplit(".", 2)[0] for name in before}
    assert json.loads(arqcube("plan quickstart --format json").stdout)["compile_seconds"] == 0
    link = "p=[0.9,0.8,0.7] r=0.1 delay=[0.5,0.5] tolerance=0.01"
    for line in (
        f"solve {link} horizon=inf policy=optimal,whittle_fair,greedy,whittle_learning",
        f"solve {link} horizon=6 K=2 discount=0.9 success_on=0.9 policy=optimal,whittle_delay",
        f"solve {link} horizon=inf arrival=0.05 policy=whittle_queue,random,genie",
        "region p=0.8 r=0.2 N=2 delay=1 tolerance=0.01",
        "index p=0.9 r=0.1 delay=2",
        "run quickstart cluster=none",
    ):
        arqcube(line)
        assert cached() == before, line


def test_slow_work_is_named_by_its_innermost_step():
    said = []
    with announcing(said.append, patience=0.02), working("outer"), working("inner"):
        while not said:
            time.sleep(0.01)
    assert said[0].startswith("inner (")
