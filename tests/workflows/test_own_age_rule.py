import runpy
import shutil
from pathlib import Path

import pytest

WORKFLOW = Path(__file__).parents[2] / "workflows/own_age_rule"


def test_the_workflow_is_under_40_lines():
    assert sum(len(file.read_text().splitlines()) for file in WORKFLOW.glob("*.*")) < 40


@pytest.mark.slow
def test_it_draws_its_figure_and_two_more_values_cost_two_cells(tmp_path, monkeypatch, capsys):
    shutil.copytree(WORKFLOW, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    study = tmp_path / "study.yaml"
    quick = study.read_text().replace("tolerance: 0.003", "tolerance: 0.05\ncluster: none")
    for text, printed in (
        (quick, "9 cells computed, 0 reused"),
        (quick.replace("1, 2]", "1, 2, 4, 8]"), "2 cells computed, 9 reused"),
    ):
        study.write_text(text)
        runpy.run_path(str(tmp_path / "run.py"), run_name="__main__")
        assert printed in capsys.readouterr().out
    assert (tmp_path / "own_age_rule.png").stat().st_size > 10_000
