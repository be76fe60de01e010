import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "workflows/own_scheduler.py"


@pytest.mark.slow
def test_both_are_shown_beside_the_optimum(capsys):
    runpy.run_path(str(SCRIPT))["main"](["--tolerance=0.005", "--episodes=800"])
    rows = {line[:14].strip(): line[14:].split() for line in capsys.readouterr().out.splitlines()}
    best, greedy = float(rows["optimal"][0]), float(rows["greedy"][0])
    assert rows["optimal"][-1] == "exact"
    assert greedy + 0.005 < float(rows["BackOff"][0]) < best + 0.005
    assert float(rows["trained agent"][0]) == pytest.approx(best, abs=0.05)
