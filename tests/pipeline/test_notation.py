import pytest

from arqcube.kernels import InputError
from arqcube.pipeline.notation import read_arguments, read_value, read_yaml


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("010", 10),
        ("08", 8),
        ("1:30", "1:30"),
        ("on", "on"),
        ("off", "off"),
        ("no", "no"),
        ("True", True),
        ("1e-4", 1e-4),
        ("3e-1", 0.3),
        (".5", 0.5),
        ("0x10", "0x10"),
        ("1_000", "1_000"),
        ("2024-01-02", "2024-01-02"),
        ("'010'", "010"),
        ("1/3", "1/3"),
        ("[1 / 3, 2/3]", ["1/3", "2/3"]),
        ("[0.5 0.5]", [0.5, 0.5]),
        ("[0.5\t0.5]", [0.5, 0.5]),
        ("[0,1]", [0, 1]),
        ("[0,0,1]", [0, 0, 1]),
        ("[2,3, 4]", [2, 3, 4]),
        ("[0,0.5, 0.5]", [0, 0.5, 0.5]),
        ("[0,1/2, 1/2]", [0, "1/2", "1/2"]),
        ("[[0,1], [1,0]]", [[0, 1], [1, 0]]),
        ("0,9", 0.9),
        ("[0,1; 0,2]", [0.1, 0.2]),
        ("[0,1, 0,2]", [0.1, 0.2]),
        ("[0,5 0,5]", [0.5, 0.5]),
        ("[0,01]", [0.01]),
        ("[greedy; genie]", ["greedy", "genie"]),
        ("{start: 0,6, stop: 0,9, step: 0,1}", {"start": 0.6, "stop": 0.9, "step": 0.1}),
        ("{a: 0,6; b: 1}", {"a": 0.6, "b": 1}),
        ("'[0,5 0,5]; x'", "[0,5 0,5]; x"),
        ("[\u22120.1,\xa00.1]", [-0.1, 0.1]),
        ("{on: 1, 010: 2, 1.50: 3, null: 4}", {"on": 1, "010": 2, "1.50": 3, "null": 4}),
    ],
)
def test_values_mean_the_same_in_files_and_arguments(text, value):
    assert repr(read_value(text, "x")) == repr(value)
    assert repr(read_yaml(f"x: {text}  # it's [0,1, 0,1]\n", "f")[0]) == repr({"x": value})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb:\n  1: x\n  1: y\n", "line 4: the key '1' is given twice"),
        ("a: 1\na: 2\n", "line 2: the key 'a' is given twice"),
        ("a: 'x'\nb: [0,1, 0,1]\n", "line 2: these commas may be"),
        ("p: 0,9\nr: [0,1]\n", "line 2: beside decimal commas"),
        ("a: 1\nb: [1, 2\nc: 3\n", "line 2: this is not valid YAML"),
        ("a: 1\n  b: 2\n", "line 2: this is not valid YAML"),
        ("a: &x [*x]\n", "refers to itself"),
        ("a: 1\n---\nb: 2\n", "single document"),
    ],
)
def test_unreadable_files_name_the_line(text, message):
    with pytest.raises(InputError, match=message):
        read_yaml(text, "f")


def test_titles_tabs_and_anchors():
    data, lines = read_yaml("My study\n\na: &x\n\tb:\t1\nc:\n\t<<: *x\n\tD: 2\n", "f")
    assert data == {"a": {"b": 1}, "c": {"b": 1, "D": 2}}
    assert lines["c.d"] == 7


def test_arguments_that_a_shell_split_are_joined():
    typed = ["n", "=", "2,", "3", "delay=[0.5", "0.5]", "P={geometric:0.5,loss:0.1}"]
    assert read_arguments(typed, ["N", "delay", "p"]) == {
        "N": [2, 3],
        "delay": [0.5, 0.5],
        "p": {"geometric": 0.5, "loss": 0.1},
    }


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (["delay=uniform:[1", "delay=3]"], "in quotes"),
        (["delay=1", "delay=2"], "given twice"),
        (["dealy=1"], "Did you mean 'delay'"),
        (["delay"], "key=value"),
        (["delay="], "no value"),
        (["delay=0,1"], "ambiguous"),
        (["delay=1,000"], "ambiguous"),
        ([], "delay must be given"),
    ],
)
def test_bad_arguments(typed, message):
    with pytest.raises(InputError, match=message):
        read_arguments(typed, ["delay"], required=["delay"])
