"""Lists of values for a policy's parameters, and scheduler classes as policies."""

from pathlib import Path

import pytest
from stores import counts

from arqcube.analysis.results.sweeps import swept
from arqcube.kernels import Downlink, InputError, evaluate
from arqcube.pipeline import load_study, open_cube, plan_study, run_study

GRID = {"p": 0.9, "r": 0.1, "N": 3, "delay": 1, "horizon": 6}
OWN = """
def patient(belief, p, r, in_flight, penalty=0.05):
    return belief - penalty * in_flight

class Turns:
    def __init__(self, N, stay=1):
        self.N, self.stay, self.slot = N, stay, -1

    def choose(self):
        import turning

        self.slot += 1
        return turning.user(self.slot // self.stay, self.N)

    def feedback(self, user, slot, ack):
        pass

class Needy(Turns):
    def __init__(self, users):
        pass
"""


@pytest.fixture(autouse=True)
def _own_files(_in_an_empty_folder):
    Path("own.py").write_text(OWN)
    Path("turning.py").write_text("def user(turn, N):\n    return turn % N\n")


def study(*policies, **grid):
    return {"grid": GRID | grid | {"policy": list(policies)}, "cluster": "none", "tolerance": 0.02}


def run(*policies, **grid):
    return run_study(study(*policies, **grid), store="store", progress=False)


@pytest.mark.slow
def test_a_rerun_with_two_more_values_computes_only_those():
    entry = {"_target_": "own.patient"}
    assert counts(run("greedy", entry | {"penalty": [2, 0]})) == (3, 0, 0)
    more = entry | {"penalty": [{"start": 0, "stop": 2, "step": 2}, 0.5, 10]}
    assert counts(run("greedy", more)) == (2, 3, 0)
    value = open_cube("store")["value"].squeeze()
    labels = value["policy"].values.tolist()
    assert labels == ["greedy", *(f"patient(penalty={x})" for x in (0, 0.5, 2, 10))]
    assert swept(labels[2]) == ("patient", {"penalty": 0.5})
    assert value[1] == pytest.approx(value[0].item())
    assert value[3] < value[0] - 0.01
    assert counts(run_study("store", progress=False))[0] == 0


@pytest.mark.slow
def test_a_scheduler_class_runs_on_workers_and_goes_stale_with_its_sources():
    turns = {"_target_": "own.Turns", "stay": [1, 6]}
    mix = {"m": {"good": {"share": 1}, "poor": {"share": 2, "r": 0.02}}}
    loaded = load_study(study(turns, mix=mix) | {"cluster": {"n_workers": 1}})
    for name in ("own.py", "turning.py"):  # the workers must not need the files
        Path(name).rename(f"{name}.away")
    assert counts(run_study(loaded, store="store", progress=False)) == (2, 0, 0)
    for name in ("own.py", "turning.py"):
        Path(f"{name}.away").rename(name)
    found = open_cube("store").squeeze()
    in_turn = evaluate(Downlink(0.9, [0.1, 0.02, 0.02], delay=1), "round_robin", 6).throughput
    assert found["throughput"].values == pytest.approx([in_turn, 0.5], abs=0.04)
    assert plan_study(study(turns, mix=mix), store="store").reused == 2
    Path("turning.py").write_text("def user(turn, N):\n    return 0\n")
    assert plan_study(study(turns, mix=mix), store="store").stale == 2


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"_target_": "own.Turns", "stai": 2}, "Did you mean 'stay'"),
        ({"_target_": "own.Turns", "N": 2}, "N comes from the cell"),
        ({"_target_": "own.Turns", "stay": []}, "stay is empty"),
        ({"_target_": "own.Turns", "stay": [1, "x"]}, r"stay\[1\] must be a finite number"),
        ({"_target_": "own.Turns", "stay": {"start": 1, "stop": 2000}}, "the limit is 1,000"),
        ({"_target_": "own.Needy"}, "must give users"),
        ({"_target_": "pathlib.Path"}, "is no scheduler"),
        ({"name": "greedy", "step": [1, 2]}, "step is not a parameter"),
        ({"label": "greedy", "_target_": "own.Turns"}, "cannot take the built-in name"),
    ],
)
def test_a_bad_entry_is_refused_by_name(entry, message):
    with pytest.raises(InputError, match=message):
        load_study(study(entry))


def test_a_built_in_policy_is_swept_under_labels_that_show_the_values():
    radio = {"channel": {"rayleigh": {"snr": "9dB", "doppler": "2Hz", "slot": "1ms"}}}
    entries = [{"olla": {"target": 0.2, "step": [0.1, 1]}}, {"name": "olla_fair", "step": 0.3}]
    loaded = load_study({"grid": radio | {"N": 2, "horizon": 3, "policy": entries}})
    assert {label: dict(x.parameters) for label, x in loaded.policies.items()} == {
        "olla(step=0.1 target=0.2)": {"step": 0.1, "target": 0.2},
        "olla(step=1 target=0.2)": {"step": 1, "target": 0.2},
        "olla_fair(step=0.3)": {"step": 0.3, "target": 0.1},
    }
    assert load_study(loaded.config).policies == loaded.policies
    with pytest.raises(InputError, match="needs the SNR"):
        load_study(study("olla"))
