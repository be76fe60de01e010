import errno
import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from arqcube.pipeline import RunError, runs
from arqcube.pipeline.cli import main
from arqcube.pipeline.cli.app import COMMANDS
from arqcube.pipeline.cli.output import Format, print_rows


def imports_of(*command_lines):
    """Return the packages that a new process has loaded after some command lines."""
    program = (
        "import sys; from arqcube.pipeline.cli import main\n"
        f"assert not any(main(line.split()) for line in {command_lines!r})\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name.partition(".")[0] for name in done.stderr.split()}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command, capsys):
    assert main([command, "--help"]) == 0
    assert (
        f"arqcube {command.replace('_', '-')} " in capsys.readouterr().out.partition("Example")[2]
    )


def test_help_imports_no_numerical_stack():
    loaded = imports_of("--help", "--version", *(f"{command} --help" for command in COMMANDS))
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "pandas", "xarray", "dask", "hydra", "matplotlib"}


def test_solve_imports_the_kernels_alone():
    loaded = imports_of("solve p=0.9 r=0.1 N=3 delay=[0,1] horizon=4")
    assert "numpy" in loaded
    assert not loaded & {"pandas", "xarray", "zarr", "dask", "distributed", "hydra", "rich"}


@pytest.mark.parametrize("line", ["", "rnu", "run", "run quickstart --format xml", "query . -x"])
def test_a_wrong_command_line_is_bad_input(line, capsys):
    assert main(line.split()) == 2
    assert "Usage: arqcube" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (RunError("the scheduler is gone"), 1, "error: the scheduler is gone\n"),
        (OSError(errno.ENOSPC, "No space left", "here"), 1, "error: here: No space left\n"),
        (PermissionError(errno.EACCES, "Denied", "here"), 2, "error: here: Denied\n"),
        (KeyboardInterrupt(), 130, ""),
        (SystemExit(143), 143, ""),
    ],
)
def test_what_stops_a_run_sets_the_exit_status(error, status, said, monkeypatch, capsys):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr(runs, "run_study", stop)
    assert main(["run", "quickstart"]) == status
    assert capsys.readouterr().err.lstrip("\n") == said


def test_printing_keeps_digits_and_labels(capsys):
    rows = [
        {"delay": "=1+1", "horizon": 7, "value": 0.1 + 0.2},
        {"delay": "a,b", "horizon": math.inf, "value": np.nan},
    ]
    print_rows(rows, Format.CSV)
    assert (
        capsys.readouterr().out == 'delay,horizon,value\n\'=1+1,7,0.30000000000000004\n"a,b",inf,\n'
    )
    print_rows(rows, Format.JSON)
    assert json.loads(capsys.readouterr().out) == [
        {"delay": "=1+1", "horizon": 7, "value": 0.1 + 0.2},
        {"delay": "a,b", "horizon": "inf", "value": None},
    ]
    print_rows(rows, Format.TABLE)
    assert capsys.readouterr().out.splitlines() == [
        "delay  horizon     value",
        "=1+1         7  0.300000",
        "a,b        inf         -",
    ]
    print_rows(rows[:0], Format.JSON)
    assert json.loads(capsys.readouterr().out) == []


SOLVE = [sys.executable, "-m", "arqcube.pipeline.cli", "solve", "p=0.9", "r=0.1", "N=2"]
SOLVE += ["horizon=inf", "policy=genie"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("redirection", "status", "said"),
    [
        (">&-", 0, ""),
        (">&- 2>&- <&-", 0, ""),
        (">/dev/full", 1, "error: No space left on device\n"),
    ],
)
def test_output_that_goes_nowhere_ends_without_a_traceback(redirection, status, said):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", *SOLVE]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, said)


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [SOLVE, [*SOLVE[:3], "--help"]], ids=["solve", "help"])
def test_a_reader_that_has_left_ends_a_command_quietly(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(arguments, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, "")
