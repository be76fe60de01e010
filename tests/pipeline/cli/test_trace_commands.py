import csv
import inspect
import json

import numpy as np
import pytest
from synthetic import channels

from arqcube.analysis import fit_trace, read_trace, replay_trace
from arqcube.pipeline import load_study, open_cube
from arqcube.pipeline.cli import main
from arqcube.pipeline.cli.commands.fit import fit as fit_command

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
    rows = [{k: x for k, x in vars(each).items() if x is not None} for each in results]
    assert json.loads(capsys.readouterr().out) == rows
    assert main(["replay", trace]) == 2
    assert "delay must be given" in capsys.readouterr().err


@pytest.fixture
def fading(tmp_path):
    """A log of the packets that a noisy channel let through."""
    through = (
        np.random.default_rng(0).random(8000) < 0.3 + 0.6 * channels(0, 0.99, 0.02, 8000, 1)[:, 0]
    )
    np.savetxt(tmp_path / "log.csv", np.flatnonzero(through), "%d", header="seq", comments="")
    return str(tmp_path / "log.csv")


def test_a_poor_fit_points_to_the_noisy_one_which_prints_in_every_format(fading, capsys):
    assert main(["fit", fading]) == 0
    assert "--model noisy" in " ".join(capsys.readouterr().out.split())
    fit = fit_trace(fading, model="noisy").users[0]
    names = ["success_on", "success_off_upper", "p_lower", "log_likelihood"]
    for format, parse in (("json", json.loads), ("csv", lambda x: csv.DictReader(x.splitlines()))):
        assert main(["fit", fading, "--model", "noisy", "--format", format]) == 0
        row, _ = parse(capsys.readouterr().out)
        assert [float(row[name]) for name in names] == [getattr(fit, name) for name in names]
        assert (row["verdict"], row["netem"]) == ("use noisy", fit.netem)
    assert main(["fit", fading, "--model", "noisy"]) == 0
    out = capsys.readouterr().out
    assert all(f"{getattr(fit, name):.6f}" in out for name in names)
    assert "Use the noisy model" in out
    assert f"  {fit.netem}  # '0'\n" in out


@pytest.mark.slow
def test_from_a_log_to_a_report_in_three_commands(fading, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", fading, "--model", "noisy", "--study", "link.yaml"]) == 0
    assert main(["run", "link.yaml", "grid.N=3"]) == main(["report", "results/link"]) == 0
    throughput = open_cube("results/link")["throughput"]
    greedy, last_bit = (throughput.sel(policy=name) for name in ("greedy", "last_bit"))
    assert (greedy > last_bit + 0.005).all()


@pytest.mark.parametrize("command", [["fit"], ["replay", "delay=0", "policy=random"]])
def test_both_commands_take_the_reading_options_and_say_how_they_read(tmp_path, capsys, command):
    path = tmp_path / "levels.csv"
    rows = [f"{n},{-70 - 20 * (n % 3 == 0)},{'ABC'[n % 3]}" for n in range(30)]
    path.write_text("\n".join(["slot,rssi,code", *rows[:9], "boot", *rows[9:]]))
    arguments = [command[0], str(path), *command[1:]]
    assert main([*arguments, "--threshold", "-80"]) == 2
    assert "line 11" in capsys.readouterr().err
    for options in (
        ["--threshold", "-80"],
        ["--outcome-column", "code", "--on", "B,C"],
        ["--on", "B", "--on", "C"],
    ):
        assert main([*arguments, *options, "--skip-bad-lines"]) == 0
        err = capsys.readouterr().err
        assert err.splitlines()[0].endswith("): 30 slots, 1 user, 10 losses")
        assert "skipped 1 bad line: line 11" in err


def test_the_commands_have_an_option_for_each_keyword_of_read_trace():
    keywords = set(inspect.signature(read_trace).parameters) - {"path"}
    assert keywords < set(inspect.signature(fit_command).parameters)
