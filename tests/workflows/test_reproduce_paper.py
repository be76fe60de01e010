import runpy
import subprocess
import sys
from pathlib import Path

import naive
import pandas as pd
import pytest
from downlinks import reference

WORKFLOWS = Path(__file__).parents[2] / "workflows"
RECURSION = str(WORKFLOWS.parent / "benchmarks/baselines/python_recursion.py")


@pytest.mark.slow
def test_every_number_that_can_match_the_paper_does(tmp_path):
    script = WORKFLOWS / "reproduce_paper.py"
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "FITTED" in done.stdout
    out = tmp_path / "results/paper"
    assert len(list(out.glob("*.pdf"))) == 3
    assert round(pd.read_csv(out / "figure_1.csv")["pct_gain"].iloc[-1]) == 49

    tables = pd.concat(pd.read_csv(out / f"table_{number}.csv") for number in (2, 3, 4))
    assert tables["steady_genie"].iloc[0] == pytest.approx(4.8166, abs=5e-5)
    for policy in ("genie", "greedy"):
        printed = [row[policy] for n in "234" for row in reference("paper_tables")[f"table_{n}"]]
        assert sorted(tables[f"printed_{policy}"]) == sorted(printed)
        assert (tables[f"fitted_{policy}"] - tables[f"printed_{policy}"]).abs().max() < 0.007

    split = pd.read_csv(out / "optimum.csv")
    assert len(split) == 40
    row = split.query("p == 0.6392 and delay == 'short_a'").iloc[0]
    p, r = 0.6392, 0.2328
    steady = r / (1 - p + r)
    genie = 10 * steady + 8 * (p - r) ** 2 * (1 - steady - (1 - steady) ** 10)
    optimal = runpy.run_path(RECURSION)["optimal_value"](p, r, 10, [0, 1], 10)
    greedy = naive.value(naive.World([p] * 10, [r] * 10, 1), "greedy", 10)
    right = {
        "genie": genie,
        "optimal": optimal,
        "greedy": greedy,
        "pct_genie": 100 * (genie - greedy) / genie,
        "pct_feedback": 100 * (genie - optimal) / genie,
        "pct_own": 100 * (optimal - greedy) / genie,
        "pct_subopt": 100 * (optimal - greedy) / optimal,
    }
    assert row[list(right)].to_dict() == pytest.approx(right, abs=1e-9)
