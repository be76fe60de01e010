import csv
import json

import numpy as np
import pytest
from synthetic import channels

from arqcube.analysis import fit_trace, replay_trace
from arqcube.pipeline import load_study
from arqcube.pipeline.cli import main

STATES = channels(0, 0.9, 0.2, 3000, 2)


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "run=1 é.csv"
    np.savetxt(path, STATES, "%d", ";", header="a;b")
    return str(path)


def test_fit_prints_each_user_and_the_pool_in_every_format(trace, capsys):
    fit = fit_trace(STATES)
    expected = list(zip(["a", "b", "pooled"], [x.p for x in (*fit.users, fit.pooled)], strict=True))
    assert main(["fit", trace, "--format", "json"]) == 0
    assert [(row["user"], row["p"]) for row in json.loads(capsys.readouterr().out)] == expected
    assert main(["fit", trace, "--format", "csv"]) == 0
    rows = csv.DictReader(capsys.readouterr().out.splitlines())
    assert [(row["user"], float(row["p"])) for row in rows] == expected
    assert main(["fit", trace]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert "The two-state model fits:" in out
    assert f"P(good to bad): that is 1 - p ({1 - fit.pooled.p:.6f} pooled)" in out


def test_fit_says_when_the_model_fits_poorly(tmp_path, capsys):
    np.savetxt(tmp_path / "a.txt", np.repeat(STATES, 2, axis=0), "%d")
    assert main(["fit", str(tmp_path / "a.txt")]) == 0
    assert "The two-state model fits poorly for 2 of 2 users" in capsys.readouterr().out


def test_fit_writes_a_study_and_spares_the_users_files(trace, tmp_path, capsys):
    study = tmp_path / "fitted.yaml"
    command = ["fit", trace, "--study", str(study)]
    assert main(command) == main(command) == 0
    assert load_study(study).blocks[0].p.tolist() == fit_trace(STATES).study()["grid"]["p"]
    study.write_text("edited")
    assert main(command) == 2
    assert "give --force" in capsys.readouterr().err
    assert study.read_text() == "edited"
    assert main([*command, "--force"]) == 0
    assert "grid:" in study.read_text()
    assert main(["fit", trace, "--study", trace, "--force"]) == 2
    assert "is the trace itself" in capsys.readouterr().err


def test_replay_prints_measured_beside_predicted(trace, capsys):
    arguments = ["delay=[0.5", "0.5]", "policy=Genie,random", "runs=4", "--format", "json"]
    assert main(["replay", trace, *arguments]) == 0
    results = replay_trace(STATES, [0.5, 0.5], ["genie", "random"], runs=4).results
    assert json.loads(capsys.readouterr().out) == [vars(result) for result in results]
    assert main(["replay", trace]) == 2
    assert "delay must be given" in capsys.readouterr().err
