import itertools
import json
import math
import re
from decimal import Decimal
from pathlib import Path

import hydra
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import InputError
from arqcube.kernels.solvers.request import Settings
from arqcube.pipeline.study import load_study
from arqcube.pipeline.study.axes import numeric_axis
from arqcube.pipeline.study.files import shipped

TEXT = """\
grid:
  p: {start: 0.6, stop: 0.9, step: 0.1}
  r: [0.1, 0.2]
  N: [2, 3, 4]
  delay: {instant: 0, très: [0, 1], spread: [0.5, 0.5]}
  policy: [optimal, greedy, genie, random]
  horizon: 7
start: steady
offsets: null
method: auto
tolerance: 1e-4
seed: 0
"""
GRID = {"p": 0.9, "r": 0.1, "N": 2, "delay": 1, "policy": "greedy", "horizon": 5}


def load(text=TEXT, overrides=(), name="mine.yaml", encoding="utf-8"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return load_study(name, overrides)


def cells(study):
    found = set()
    for block in study.blocks:
        pair = zip if block.paired else itertools.product
        points = pair(block.p.tolist(), block.r.tolist())
        rest = (block.N, block.delay, block.policy, block.horizon)
        found |= {(*point, *others) for point, *others in itertools.product(points, *rest)}
    return found


def test_a_file_becomes_one_block():
    study = load()
    (block,) = study.blocks
    assert block.p.tolist() == [0.6, 0.7, 0.8, 0.9]
    assert (block.N, block.horizon, block.cells) == ((2, 3, 4), (7,), 288)
    assert {label: law.spec for label, law in study.delays.items()} == {
        "instant": 0,
        "très": 1,
        "spread": [0.5, 0.5],
    }
    assert (study.name, study.start, study.settings) == ("mine", None, Settings())
    assert study.cluster["kind"] == "local"
    assert sorted(path.name for path in Path().iterdir()) == ["mine.yaml"]  # no outputs/


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT, "cp1252"),
        (TEXT.replace("\n", "\r\n"), "utf-8"),
        (TEXT.replace("\n", "\n\n"), "utf-8"),
        (TEXT.replace("  ", "\t"), "utf-8"),
        (TEXT.replace("  horizon", "\thorizon"), "utf-8"),
        (f"```yaml\n{TEXT}```\n", "utf-8"),
        ("Our first sweep\n" + TEXT, "utf-8"),
        (TEXT.replace(",", ";").replace("0.", "0,"), "utf-8"),
        (TEXT.replace("0.", "0,"), "utf-8"),
        (TEXT.replace("N:", "n:").replace("greedy", "Greedy").replace("grid", "GRID"), "utf-8"),
        (TEXT.replace("0.5, 0.5", "0.5 0.5").replace("[0.1, 0.2]", "[2e-1, .10, 0.1]"), "utf-8"),
    ],
    ids=range(13),
)
def test_however_a_file_is_saved_it_is_the_same_study(text, encoding):
    assert load(text, encoding=encoding).config == load().config


@pytest.mark.parametrize("name", ["a b/x=1 (é).yaml", "short.yml", "notes.txt"])
def test_paths_that_hydra_cannot_parse_or_find(name):
    assert cells(load(name=name)) == cells(load())


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped("study"))
def test_shipped_studies_load_and_their_recorded_config_reads_back(name):
    study = load_study(name)
    again = load_study(json.loads(json.dumps(study.config, allow_nan=False)))
    assert (again.config, again.delays) == (study.config, study.delays)


def test_quickstart_spans_every_axis():
    study = load_study("quickstart")
    assert 2000 <= len(cells(study)) <= 9000
    assert all(len(set(axis)) > 1 for axis in zip(*cells(study), strict=True))
    assert {"optimal", "greedy", "genie"} <= set(study.policies)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 500), st.integers(0, 500), st.integers(1, 300))
def test_ranges_are_decimal_arithmetic(start, length, step):
    spec = {"start": start / 1000, "stop": (start + length) / 1000, "step": step / 1000}
    expected = [float(Decimal(x) / 1000) for x in range(start, start + length + 1, step)]
    assert list(numeric_axis("p", spec, "p")) == expected


@pytest.mark.parametrize(
    ("axis", "spec", "values"),
    [
        ("p", [0.3, "0.30", "3e-1", 0.1 + 0.2, np.float32(0.3)], (0.3,)),
        ("p", {"start": 0, "stop": 1, "num": 3}, (0, 0.5, 1)),
        (
            "p",
            {"start": "1/3", "stop": 1, "step": "1/3"},
            (0.333333333333333, 0.666666666666667, 1),
        ),
        ("p", {"start": 0.9, "stop": 0.7, "step": -0.1}, (0.7, 0.8, 0.9)),
        ("N", [{"start": 2, "stop": 4}, 10], (2, 3, 4, 10)),
        ("horizon", ["INF", 7.0, ".inf"], (7, math.inf)),
    ],
)
def test_numeric_axes(axis, spec, values):
    assert numeric_axis(axis, spec, axis) == values


@pytest.mark.parametrize(
    ("spec", "laws"),
    [
        (2, {"2": 2}),
        ([[0, 1], ["1/3"] * 3], {"1": 1, "uniform 0..2": [0.333333333333333] * 3}),
        ([0, {"geometric": 0.5}], {"0": 0, "geometric 0.5": {"geometric": 0.5}}),
        ({"uniform": [0, 1]}, {"uniform 0..1": [0.5, 0.5]}),
        ({"uniform": [0.5, 0.5]}, {"uniform": [0.5, 0.5]}),
        ({"geometric": {"geometric": 0.5}}, {"geometric": {"geometric": 0.5}}),
        ({"pmf": [1], "loss": 0.1}, {"0 loss 0.1": {"pmf": [1], "loss": 0.1}}),
        ({0: 0, "no": 3}, {"0": 0, "no": 3}),
        ("fixed", {"instant": 0, "fixed 1": 1, "fixed 2": 2, "fixed 3": 3}),
    ],
)
def test_delay_axes_replace_the_default_whole(spec, laws):
    study = load_study({"grid": GRID | {"delay": spec}})
    assert {label: law.spec for label, law in study.delays.items()} == laws
    assert load_study(study.config).delays == study.delays


def test_cases_are_crossed_with_the_other_axes():
    grid = {"N": [2, 3], "delay": {"late": 1, "now": 0}, "policy": "genie", "horizon": 5}
    cases = [{"p": 0.9, "r": 0.1}, {"p": 0.8, "r": [0.2, 0.3]}, {"P": "0.90", "r": 0.1}]
    cases += [{"p": 0.5, "r": 0.5, "n": 7, "delay": delay} for delay in ("late", [0.5, 0.5])]
    study = load_study({"grid": grid, "cases": cases})
    points = [(0.9, 0.1), (0.8, 0.2), (0.8, 0.3)]
    expected = {(*x, N, d, "genie", 5) for x in points for N in (2, 3) for d in ("late", "now")}
    expected |= {(0.5, 0.5, 7, label, "genie", 5) for label in ("late", "uniform 0..1")}
    assert cells(study) == expected
    assert [block.points for block in study.blocks] == [3, 1, 1]


def test_scattered_cases_cost_their_own_points():
    points = np.random.default_rng(0).random((5000, 2))
    study = load_study({"grid": GRID, "cases": [{"p": p, "r": r} for p, r in points]})
    assert [block.cells for block in study.blocks] == [5000]


def test_start_offsets_and_settings():
    given = {"start": np.array([0.9, 0.2, 0.1]), "offsets": {"P": "[0 -0.1]"}, "per_user": "yes"}
    study = load_study({"grid": GRID, "seed": np.int64(3), **given})
    assert (study.start, study.offsets_p, study.offsets_r) == ((0.9, 0.2, 0.1), (0, -0.1), None)
    assert study.settings == Settings(seed=3, per_user=True)


@pytest.mark.parametrize(
    ("override", "axis", "values"),
    [
        ("grid.N=[2,3]", "N", [2, 3]),
        ("n=5,6", "N", [5, 6]),
        ("grid.N=010", "N", [10]),
        ("grid.N=range(2,5)", "N", [2, 3, 4]),
        ("grid.N=choice(2,5)", "N", [2, 5]),
        ("grid.N.0=9", "N", [3, 4, 9]),
        ("grid.r=range(0.1,0.4,0.1)", "r", [0.1, 0.2, 0.3]),
        ("grid.r=1/4", "r", [0.25]),
        ("grid.r=${grid.p}", "r", [0.6, 0.7, 0.8, 0.9]),
        ("grid.p.step=0.3", "p", [0.6, 0.9]),
        ("grid.p={start:0.1,stop:0.2,num:2}", "p", [0.1, 0.2]),
        ("grid.horizon=[3,inf]", "horizon", [3, "inf"]),
        ("grid.policy=Greedy,round-robin", "policy", ["greedy", "round_robin"]),
        ("grid.delay={é: [1/2,1/2]}", "delay", {"é": [0.5, 0.5]}),
        ("+grid.delay.far=3", "delay", {"instant": 0, "très": 1, "spread": [0.5, 0.5], "far": 3}),
        ("~grid.delay.spread", "delay", {"instant": 0, "très": 1}),
        ("delay=instant", "delay", {"instant": 0}),
    ],
)
def test_overrides(override, axis, values):
    assert load(overrides=[override]).config["grid"][axis] == values


def test_a_study_builds_on_others_and_on_the_users_own_groups():
    for name, text in {
        "s/delay/lab.yml": "measured: [0.2 0.8]",
        "s/cluster/site.yaml": "kind: slurm\nqueue: long\nwalltime: 1:30:00",
    }.items():
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(text)
    text = "defaults: [quickstart, {delay: lab}, {override /cluster: site}, _self_]\ngrid: {N: 9}"
    study = load(text, ["cluster.cores=4"], name="s/mine.yaml")
    assert (study.blocks[0].N, study.blocks[0].horizon) == ((9,), (4, 7))
    assert list(study.delays) == ["measured"]
    assert [study.cluster[key] for key in ("queue", "walltime", "cores")] == ["long", "01:30:00", 4]
    assert "queue" not in load_study("s/mine.yaml", ["cluster=local"]).cluster
    assert load_study("s/mine.yaml", ["cluster=slurm"]).cluster["queue"] == "long"


def test_inside_a_users_own_hydra_program(tmp_path):
    (tmp_path / "theirs.yaml").write_text("x: 1")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert load_study({"grid": GRID, "name": "composed afresh"}).name == "composed afresh"
        assert hydra.compose("theirs").x == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.1, 0.2]", "[0.1, 1.2]", r"line 3: grid.r\[1\] must lie in \[0, 1\], not 1.2"),
        ("[0.5, 0.5]", "[0.5, 0.4]", "line 5: grid.delay.spread .* sums to 0.9"),
        ("[2, 3, 4]", "0", "line 4: grid.N must be a whole number from 1"),
        ("[2, 3, 4]", "[]", "line 4: grid.N is empty"),
        ("[2, 3, 4]", "true", "line 4: grid.N must be"),
        ("greedy", "gredy", "line 6: grid.policy.*Did you mean 'greedy'"),
        ("horizon", "horizn", "line 7: grid has no key 'horizn'. Did you mean 'horizon'"),
        ("tolerance", "tolerence", "line 11: .* Did you mean 'tolerance'"),
        ("step", "stpe", "line 2: grid.p has no key 'stpe'. Did you mean 'step'"),
        ("  horizon", "horizon", "line 7: horizon is an axis"),
        ("  horizon: 7", "", "grid.horizon is missing"),
        ("horizon: 7", "horizon: 1:30", "line 7: grid.horizon .* not '1:30'"),
        ("horizon: 7", "horizon: 7\n  n: 5", "line 8: grid has the key 'N' twice"),
        ("seed: 0", "seed: off", "line 12: seed .* not 'off'"),
        ("auto", "simulated", "method 'simulated' cannot evaluate policy 'optimal'"),
        ("steady", "[0.5, 0.5]", "line 8: start has 2 entries, too few for N=4"),
        ("null", "{p: [0, 0, 0, 2]}", r"line 9: offsets.p\[3\] must lie in"),
        ("spread: [0.5, 0.5]", "uniform: [0, 1]", "grid.delay.uniform is ambiguous"),
    ],
)
def test_mistakes_in_a_file_name_the_field_and_the_line(old, new, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(TEXT.replace(old, new))
    assert "\n" not in str(refusal.value)  # one mistake causes no others


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("grid.delay=[0,1]", r"^grid.delay .*\[\[0, 1\]\].*\{d0: 0, d1: 1\}"),
        ("delay=unifrom", "Did you mean 'uniform'"),
        ("grid.p=1.5", r"^grid.p must lie in \[0, 1\]"),
        ("grid.p.step=1e-12", "300,000,000,001 values; the limit is 1,000,000"),
        ("grid.p.step=-0.1", "cannot get from 0.6 to 0.9"),
        ("grid.p.step=1e-4 r={start:0,stop:1,num:10000}", "1,080,360,000 cells; the limit"),
        ("grid.N=100001", "from 1 to 100,000"),
        ("grid.horizon=1e9", "from 1 to 10,000,000"),
        ("grid.delay=10001", "from 0 to 10,000"),
        ("grid.horizon.x=1", "set grid.horizon whole"),
        ("grid.N=range(a)", r"range\(start,stop,step\)"),
        ("grid.r=${nothing}", "grid.r cannot be resolved"),
        ("gird.N=2", "Did you mean 'grid'"),
        ("+grid.users=2", "grid has no key 'users'"),
        ("~grid.delay.gone", "cannot be deleted"),
        ("seed", "key=value"),
        ("name=../up", "name must be"),
        ("cases=[{p:0.9}] p=0.5", "every case fixes p"),
        ("cases=[{delay:soon}]", "not a label of grid.delay"),
        ("cases=[{delay:{instant:2}}]", "label 'instant' for both 0 and 2"),
        ("cluster=slrum", "Did you mean 'slurm'"),
        ("cluster.workers=2", "Did you mean 'n_workers'"),
        ("cluster.n_workers=0", "cluster.n_workers must be"),
        ("cluster=existing", "needs cluster.address"),
        ("cluster=slurm cluster.walltime=1:30", "HH:MM:SS"),
        ("cluster=slurm cluster.memory=4", "such as 4GB"),
    ],
)
def test_bad_overrides(overrides, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(overrides=overrides.split())
    assert "\n" not in str(refusal.value)


def test_all_mistakes_are_named_at_once():
    text = """\
grid:
  p: [1.5, 0.5, -1]
  r: {start: 0.1, stop: 0.2}
  N: [0, 3]
  delay: {a: [0.5, 0.4], b: -1}
  policy: [gredy, optimal, {_target_: gone.score}]
  horizn: 0
cases: [{delay: a, colour: 1}, 3]
start: [2]
method: simulated
tolerance: 0
seed: x
speed_up: 1
cluster: {kind: slurm, cores: 0, memory: 4, qeue: q}
"""
    with pytest.raises(InputError) as refusal:
        load(text, ["max_slots", "success_on=[2]", "~offsets", "cluster.walltime=0", "name=${no}"])
    count, *lines = str(refusal.value).splitlines()
    expected = [
        *(r"line 2: grid.p\[0\]", r"line 2: grid.p\[2\]", "line 3: grid.r", r"line 4: grid.N\[0\]"),
        *("line 5: grid.delay.a", "line 5: grid.delay.b", "line 6: .*'gredy'", "line 6: .*gone"),
        *("line 7: .*'horizn'", "grid.horizon must", "line 8: .*'colour'", r"line 8: cases\[1\]"),
        *("line 9: start has 1", r"line 9: start\[0\]", "line 11: tolerance", "line 12: seed"),
        *("line 13: .*'speed_up'", "line 14: cluster.cores", "line 14: cluster.memory", "'qeue'"),
        *("'max_slots' must", r"  grid.success_on\[0\]", "offsets cannot", "  cluster.walltime"),
        "name cannot be resolved",
    ]
    assert [x for x in expected if not any(re.search(x, line) for line in lines)] == []
    assert count == f"{len(expected)} mistakes:"


def test_a_flood_of_mistakes_is_cut_short():
    with pytest.raises(InputError, match=r"(?s)^1,000 mistakes:.*\n  and 950 more$"):
        load_study({"grid": GRID | {"p": [2] * 1000}})


@pytest.mark.parametrize("override", ["grid.success_on=[0.8,1]", "success_on=0.8,1"])
def test_the_noise_is_an_axis_like_any_other(override):
    (block,) = load(overrides=[override]).blocks
    assert (block.channels.success_on.tolist(), block.cells) == ([0.8, 1], 576)


@pytest.mark.parametrize(
    ("study", "message"),
    [("absent.yaml", "absent.yaml is not a file"), ("quikstart", "Did you mean"), (".", "folder")],
)
def test_missing_studies(study, message):
    with pytest.raises(InputError, match=message):
        load_study(study)


@pytest.mark.parametrize("text", ["", "- 1\n", "grid: 3\n", "defaults: [mine]\n"])
def test_files_that_are_no_study(text):
    with pytest.raises(InputError, match=r"mine\.yaml"):
        load(text)
