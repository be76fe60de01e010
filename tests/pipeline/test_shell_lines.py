import json

import pytest

from arqcube.kernels import InputError
from arqcube.pipeline import load_study

GRID = "grid: {p: 0.9, r: 0.1, N: 2, horizon: 3}\n"
LINES = [
    "--gres=gpu:1",
    "--nodelist=n[1-3,7]",
    "--mail-type=END,FAIL",
    "-l h_rt=1:00:00,mem=2G",
    "source a; module load b/1.10",
    "export PATH=${HOME}/bin:$PATH",
    "export CUDA_VISIBLE_DEVICES=0,1",
    "echo ${TMPDIR:-/tmp} ${#A} $(date +%H:%M) {a,b}",
    "[ -f x ] && { echo 0,5; echo [0 1]; }",
    'echo "a, b" it is: late',
    "007",
    "true",
]


def from_file(tmp_path, text):
    (tmp_path / "study.yaml").write_text(GRID + text)
    return load_study(tmp_path / "study.yaml").cluster


def from_override(override):
    grid = {"p": 0.9, "r": 0.1, "N": 2, "horizon": 3}
    return load_study({"grid": grid}, ["cluster=slurm", override]).cluster


@pytest.mark.parametrize(
    "value",
    [
        f"[{', '.join(LINES)}]",
        "[\n    " + ",  # why\n    ".join(LINES) + "\n  ]",
        "".join(f"\n    - {line}" for line in LINES),
        "  # why" + "".join(f"\n  - {line}  # why\n" for line in LINES),
        json.dumps(LINES),
    ],
    ids=["flow", "flow over lines", "block", "block with comments", "quoted"],
)
def test_lines_in_a_file_stay_text(tmp_path, value):
    text = f"cluster:\n  kind: slurm\n  job_script_prologue: {value}\n  cores: 2\n"
    cluster = from_file(tmp_path, text)
    assert (cluster["job_script_prologue"], cluster["cores"]) == (LINES, 2)
    last = (GRID + text).count("\n")
    with pytest.raises(InputError, match=f"line {last}: cluster.cores"):
        from_file(tmp_path, text.replace("cores: 2", "cores: 0"))


def test_a_block_of_text_and_a_mapping_on_one_line(tmp_path):
    block = "cluster:\n  kind: slurm\n  job_script_prologue: |\n    f() { a; b; }\n    # c\n    d\n"
    assert from_file(tmp_path, block)["job_script_prologue"][0].strip() == "f() { a; b; }\n# c\nd"
    inline = "{kind: slurm, job_script_prologue: [a; b], job_extra_directives: [--gres=gpu:1]}"
    for cluster in (from_file(tmp_path, f"cluster: {inline}"), from_override(f"cluster={inline}")):
        assert cluster["job_script_prologue"] == ["a; b"]
        assert cluster["job_extra_directives"] == ["--gres=gpu:1"]


@pytest.mark.parametrize(
    ("typed", "lines"),
    [
        (f"[{', '.join(LINES)}]", LINES),
        ("[--exclusive,--gres=gpu:1]", ["--exclusive", "--gres=gpu:1"]),
        ("[export A=1,module load b]", ["export A=1", "module load b"]),
        ("[ -f x ] && a; b", ["[ -f x ] && a; b"]),
        ("'a: b'", ["a: b"]),
        (r"echo \${HOME} ${oc.env:LAB}", ["echo ${HOME} ours"]),
        ("[]", []),
        ("null", None),
    ],
)
def test_lines_in_an_override_stay_text(typed, lines, monkeypatch):
    monkeypatch.setenv("LAB", "ours")
    assert from_override(f"cluster.job_script_prologue={typed}")["job_script_prologue"] == lines


def test_names_that_look_like_numbers_stay_text(tmp_path):
    assert from_override("cluster.account=0042")["account"] == "0042"
    assert from_file(tmp_path, "cluster: {kind: slurm, queue: 1.10}")["queue"] == "1.10"


@pytest.mark.parametrize(
    ("value", "lines"),
    [
        (r'"grep \d x"', [r"grep \d x"]),
        ("\n    [a; b, c]", ["a; b", "c"]),
        ("null", None),
        ("&both [a]\n  job_extra_directives: *both", ["a"]),
    ],
    ids=["a backslash of the shell's", "a list on the next line", "null", "an anchor"],
)
def test_yaml_around_the_lines_keeps_its_meaning(tmp_path, value, lines):
    cluster = from_file(tmp_path, f"cluster:\n  kind: slurm\n  job_script_prologue: {value}\n")
    assert cluster["job_script_prologue"] == lines


@pytest.mark.parametrize(
    "cluster",
    ["{kind: slurm, job_script_prologue: [a, b}", "\n  job_script_prologue:\n  - a\n    b: c"],
)
def test_broken_yaml_is_refused_with_its_line(tmp_path, cluster):
    with pytest.raises(InputError, match=r"line \d"):
        from_file(tmp_path, f"cluster: {cluster}\n")
