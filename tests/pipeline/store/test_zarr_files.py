import json

import numcodecs
import numpy as np
import pytest
import zarr

from arqcube.pipeline.store.layout import Variable
from arqcube.pipeline.store.zarr_files import group_files


@pytest.mark.parametrize(
    ("name", "dims", "data", "fill"),
    [
        ("p", ("p",), np.array([0.1, 0.5]), None),
        ("N", ("N",), np.array([2, 3, 10]), None),
        ("value", ("p", "N"), np.array([[1.5, np.nan, 2], [0, 3, 4]]), np.nan),
        ("status", ("p", "N"), np.full((2, 300), "done", dtype=object), None),
        ("delay", ("delay",), np.array(["é", "é", "", "a longer one"], dtype=object), None),
    ],
)
def test_the_files_are_those_that_zarr_writes(tmp_path, name, dims, data, fill):
    variable = Variable(name, dims, data)
    group = zarr.create_group(tmp_path, zarr_format=2, attributes={"seed": 1})
    group.create_array(
        name,
        shape=data.shape,
        chunks=data.shape,
        dtype=str if data.dtype == object else data.dtype,
        compressors=numcodecs.Blosc(cname="lz4", clevel=5),
        fill_value=fill,
        attributes={"_ARRAY_DIMENSIONS": dims, **variable.attrs},
    )[...] = data
    ours = dict(group_files([variable], {"seed": 1}))
    listed = json.loads(ours.pop(".zmetadata"))["metadata"]
    theirs = {str(x.relative_to(tmp_path)): x for x in tmp_path.rglob("*") if x.is_file()}
    assert ours.keys() == theirs.keys()
    for file, content in ours.items():
        if ".z" in file:
            assert listed[file] == json.loads(content) == json.loads(theirs[file].read_bytes())
        else:
            decode = numcodecs.Blosc().decode
            assert decode(content) == decode(theirs[file].read_bytes())
