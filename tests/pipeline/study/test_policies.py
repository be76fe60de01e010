import sys
from pathlib import Path

import pytest

from arqcube.kernels import Downlink, InputError, evaluate
from arqcube.kernels.policies.scores import score_value
from arqcube.pipeline import open_table, run_study
from arqcube.pipeline.study import load_study

GRID = "grid: {p: 0.9, r: 0.1, N: 2, horizon: 3, policy: %s}"
SCORE = "def score(belief, p, r, in_flight, gain=2.0):\n    return gain * belief\n"


def load(policy, files):
    for name, text in {**files, "lab/study.yaml": GRID % policy}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    return load_study("lab/study.yaml").policies


def score_of(policy):
    return score_value(policy, belief=0.25, p=0.9, r=0.1, in_flight=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "file", "label", "score"),
    [
        ("[greedy, {_target_: own.score}]", "lab/own.py", "score", 0.5),
        ("{label: mine, _target_: own.score}", "own.py", "mine", 0.5),
        ("{greedy: greedy, mine: {_target_: more.own.score}}", "lab/more/own.py", "mine", 0.5),
        ("[{mine: {_target_: random.score, gain: 3}}]", "lab/random.py", "mine", 0.75),
    ],
)
def test_a_target_is_found_beside_the_study_or_in_the_working_folder(policy, file, label, score):
    path = list(sys.path)
    assert score_of(load(policy, {file: SCORE})[label]) == score
    assert sys.path == path
    assert not list(Path().rglob("__pycache__"))


@pytest.mark.slow
def test_an_edit_is_seen_in_the_same_process_even_in_an_imported_file():
    own = "from gains import GAIN\ndef score(belief, p, r, in_flight):\n    return GAIN * belief\n"
    first, same, edited = (
        load("{_target_: own.score}", {"lab/own.py": own, "lab/gains.py": f"GAIN = {gain}"})[
            "score"
        ]
        for gain in (2, 2, 4)
    )
    assert first.key == same.key != edited.key
    assert (score_of(first), score_of(edited)) == (0.5, 1)


@pytest.mark.parametrize(
    ("policy", "source", "message"),
    [
        ("{_target_: gone.score}", SCORE, "'gone.score' cannot be imported"),
        ("{_target_: own.scor}", SCORE, "Did you mean 'score'"),
        ("{_target_: score}", SCORE, "module.function"),
        ("{target: own.score}", SCORE, "_target_"),
        ("{_target_: own.score, gian: 1}", SCORE, "Did you mean 'gain'"),
        ("{_target_: own.score, label: Greedy}", SCORE, "built-in name"),
        ("[{_target_: own.score}, {_target_: own.score, gain: 1}]", SCORE, "'score' for both"),
        ("{mine: greedy}", SCORE, "cannot rename"),
        ("{_target_: own.score}", "x = 1\ndef score(:", "own.py, line 2: SyntaxError"),
        ("{_target_: own.score}", "x = 1\n1 / 0", "own.py, line 2: ZeroDivisionError"),
        ("{_target_: own.score}", "def score(beleif):\n    return beleif", "no input"),
    ],
)
def test_bad_policies_are_refused_before_any_work(policy, source, message):
    with pytest.raises(InputError, match=message):
        load(policy, {"lab/own.py": source})


CLASSES = """
from __future__ import annotations
import dataclasses, enum, typing

class Mode(enum.IntEnum):
    WAIT = 1

class Gains(typing.NamedTuple):
    belief: float

@dataclasses.dataclass
class Notes:
    text: str = ""

GAINS = Gains(2.0)

def score(belief, p, r, in_flight, *, bonus=0.0):
    return GAINS.belief * belief - Mode.WAIT.value * in_flight + bonus
"""


@pytest.mark.slow
def test_a_parameter_may_be_keyword_only():
    assert score_of(load("{_target_: own.score, bonus: 1}", {"own.py": CLASSES})["score"]) == 1.5


@pytest.mark.slow
def test_a_policy_file_with_classes_runs_on_workers():
    [policy] = load("{_target_: own.score}", {"lab/own.py": CLASSES}).values()
    summary = run_study("lab/study.yaml", ["delay=1", "cluster.n_workers=1"], progress=False)
    assert (summary.computed, summary.failures) == (1, ())
    expected = evaluate(Downlink(0.9, 0.1, 2, 1), policy, 3).value
    assert open_table(summary.store)["value"].item() == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
def test_the_example_in_workflows():
    study = load_study(Path(__file__).parents[3] / "workflows/custom_policy/study.yaml")
    patient, very_patient = study.policies["patient"], study.policies["very_patient"]
    assert score_value(patient, belief=0.5, p=0.9, r=0.1, in_flight=2) == pytest.approx(0.42)
    assert score_value(very_patient, belief=0.5, p=0.9, r=0.1, in_flight=2) == pytest.approx(0.02)
