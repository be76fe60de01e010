import json

import pytest

from arqcube.analysis import read_trace
from arqcube.kernels import InputError

NEAR, FAR = [1, 1, 0, 1, 0, 0, 1, 1, 1, 0], [0, 1, 1, 1, 0, 1, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("content", "users"),
    [
        (NEAR, [NEAR]),
        ([bool(x) for x in NEAR], [NEAR]),
        ([NEAR, FAR], [NEAR, FAR]),
        (list(zip(NEAR, FAR, strict=True)), [NEAR, FAR]),
        ({"near": NEAR, "far": FAR}, [NEAR, FAR]),
    ],
)
def test_plain_arrays_are_tables(tmp_path, content, users):
    (path := tmp_path / "trace.json").write_text(json.dumps(content, indent=1))
    assert read_trace(path).states.T.tolist() == users


def test_a_broken_array_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "trace.json").write_text("[1,\n0,\n1,,\n0]")
    with pytest.raises(InputError, match="line 3"):
        read_trace(path)
