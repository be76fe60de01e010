import pytest

from arqcube.kernels.solvers import closed_form
from arqcube.pipeline import run_study
from arqcube.pipeline.cli import main


@pytest.mark.parametrize("form", ["table", "csv"])
def test_a_wrong_number_is_named_and_gives_status_1(tmp_path, monkeypatch, capsys, form):
    grid = {"p": 0.9, "r": 0.1, "N": 3, "delay": 1, "policy": "genie", "horizon": 5}
    right = closed_form.closed_form
    with monkeypatch.context() as patch:
        patch.setattr(closed_form, "closed_form", lambda *cell: 0.9 * right(*cell))
        run_study({"grid": grid}, store=tmp_path / "store", progress=False)
    assert main(["check", str(tmp_path / "store"), "--format", form]) == 1
    results, notes = capsys.readouterr()
    assert "Violations: 1." in notes
    assert "closed_form at p=0.9, r=0.1, N=3" in (results if form == "table" else notes)
