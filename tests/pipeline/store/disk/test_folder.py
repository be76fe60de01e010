"""What is taken for a store, and what survives damage and moving."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stores import (
    CELLS,
    assert_same_results,
    contents,
    counts,
    flip_a_bit,
    plain_cube,
    run,
    segments,
    study,
)

from arqcube.kernels import InputError
from arqcube.pipeline import StoreWarning, open_cube, open_table, plan_study, read_axes
from arqcube.pipeline.store.disk.folder import Folder

USES = [run, open_cube, open_table, read_axes, lambda store: plan_study(study(), store=store)]


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    store = tmp_path_factory.mktemp("intact")
    run(store, N=2)
    run(store)
    return store


@pytest.fixture
def store(tmp_path, intact):
    return shutil.copytree(intact, tmp_path / "copy", copy_function=shutil.copyfile)


def truncate(path):
    path.write_bytes(path.read_bytes()[:40])


def empty(path):
    path.write_bytes(b"")


@pytest.mark.parametrize("damage", [flip_a_bit, truncate, empty])
def test_a_damaged_segment_is_named_and_recomputed(store, intact, damage):
    segment = segments(store)[0]
    damage(segment)
    with pytest.warns(StoreWarning, match=f"{segment.name} .* is damaged"):
        assert list(open_cube(store).N) == [3]
    xr.testing.assert_equal(plain_cube(store), plain_cube(intact))
    assert segment.name in plan_study(study(), store=store).notes[0]
    summary = run(store)
    assert counts(summary) == (CELLS // 2, CELLS // 2, 0)
    assert segment.name in summary.notes[0]
    assert (store / "damaged" / segment.name).exists()
    assert_same_results(store, intact)
    assert run(store).notes == ()


def test_a_segment_from_a_store_with_another_start_is_not_believed(store, intact, tmp_path):
    run(tmp_path / "other", start=[0, 0, 0])
    shutil.copy(segments(tmp_path / "other")[0], store / "segments")
    assert "another start" in run(store).notes[0]
    assert_same_results(store, intact)


def replace_by_a_file(path):
    shutil.rmtree(path)
    path.write_text("")


@pytest.mark.slow
@pytest.mark.parametrize("mend", [run, open_cube])
@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("cube.zarr", shutil.rmtree),
        ("cube.zarr", replace_by_a_file),
        ("cube.zarr/value/0.0.0.0.0.0", os.remove),
        ("cube.zarr/throughput/0.0.0.0.0.0", flip_a_bit),
        ("cube.zarr/status", shutil.rmtree),
        ("cube.zarr/.zmetadata", truncate),
        ("cube.json", truncate),
    ],
)
def test_a_damaged_cube_is_rebuilt(store, intact, name, damage, mend):
    damage(store / name)
    before = segments(store)
    mend(store)
    assert segments(store) == before
    xr.testing.assert_identical(plain_cube(store), plain_cube(intact))


def test_any_reader_completes_an_interrupted_swap(store, intact):
    (store / "cube.zarr").rename(store / "cube.new")
    (store / "cube.old").mkdir()
    open_table(store)
    assert_same_results(store, intact)
    assert not (store / "cube.old").exists()


@pytest.mark.parametrize("damage", [os.remove, truncate, flip_a_bit])
def test_a_damaged_manifest_is_restored_from_the_runs(store, intact, damage):
    damage(store / "arqcube.json")
    xr.testing.assert_equal(open_table(store), open_table(intact))
    assert counts(run(store)) == (0, CELLS, 0)
    assert (store / "arqcube.json").read_text() == (intact / "arqcube.json").read_text()


def test_a_damaged_run_record_costs_no_result(store, intact):
    truncate(next((store / "runs").iterdir()))
    assert counts(run(store)) == (0, CELLS, 0)
    assert_same_results(store, intact)


@pytest.mark.parametrize("damage", [os.remove, truncate, flip_a_bit])
def test_a_damaged_index_costs_nothing_and_is_written_again(store, intact, damage):
    damage(store / "index.json")
    xr.testing.assert_identical(open_table(store), open_table(intact))
    assert counts(run(store)) == (0, CELLS, 0)
    assert (store / "index.json").read_text() == (intact / "index.json").read_text()


@pytest.mark.parametrize("url", ["s3://bucket/x", "https://127.0.0.1:1/x", "file:///x", "gs://b/x"])
@pytest.mark.parametrize("kind", [str, Path])
def test_no_url_is_written_to(tmp_path, monkeypatch, url, kind):
    monkeypatch.chdir(tmp_path)
    for use in (run, USES[-1]):
        with pytest.raises(InputError, match=f"{url} is a URL.*Run into a local folder"):
            use(kind(url))
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("name", ["thesis.tex", "cube.zarr/.zgroup", "runs/1.json", "arqcube.json"])
def test_a_folder_that_is_not_a_store_is_never_written_to(tmp_path, name, use):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = contents(tmp_path)
    for place in (tmp_path, tmp_path / name, tmp_path / name / "below"):
        if use is not USES[-1] or place.name != "below":
            with pytest.raises(InputError, match="store"):
                use(place)
    assert contents(tmp_path) == before


def test_a_missing_store_is_named_and_its_parent_points_to_it(store):
    with pytest.raises(InputError, match="nowhere does not exist"):
        open_cube(store.parent / "nowhere")
    with pytest.raises(InputError, match=r"Did you mean .*copy\?"):
        open_cube(store.parent)


@pytest.mark.parametrize("use", USES)
def test_a_newer_format_is_refused_by_name(store, use):
    manifest = json.loads((store / "arqcube.json").read_text())
    (store / "arqcube.json").write_text(json.dumps(manifest | {"format_version": 4}))
    before = contents(store)
    with pytest.raises(InputError, match=r"format version 4.*upgrade arqcube"):
        use(store)
    assert contents(store) == before


def test_a_copied_store_is_whole_and_grows_on_its_own(store, intact):
    before, original = contents(store), contents(intact)
    assert counts(run(store)) == (0, CELLS, 0)
    assert contents(store) == before
    assert counts(run(store, N=[2, 3, 4])) == (CELLS // 2, CELLS, 0)
    assert contents(intact) == original


@pytest.mark.parametrize("with_folder", [False, True])
def test_a_zipped_store_reads_packed_and_unpacked(store, intact, tmp_path, with_folder):
    places = (store.parent, store.name) if with_folder else (store,)
    archive = shutil.make_archive(tmp_path / "packed", "zip", *places)
    xr.testing.assert_identical(open_cube(archive), open_cube(intact))
    with pytest.raises(InputError, match="not a folder that can be written to"):
        run(archive, N=4)
    shutil.unpack_archive(archive, tmp_path / "unpacked")
    assert_same_results(tmp_path / "unpacked" / (store.name if with_folder else ""), intact)


def test_a_read_only_store_reads_even_without_its_cube(store, intact, monkeypatch):
    shutil.rmtree(store / "cube.zarr")
    before, paths = contents(store), [store, *store.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    if os.access(store, os.W_OK):  # root may write anywhere
        monkeypatch.setattr(Folder, "writable", False)
    try:
        xr.testing.assert_identical(open_cube(store), open_cube(intact))
        assert "read-only" in run(store).notes[0]
        with pytest.raises(InputError, match="not a folder that can be written to"):
            run(store, N=4)
        assert contents(store) == before
    finally:
        for path in paths:
            path.chmod(0o755)


def test_nothing_in_a_store_is_a_pickle_or_a_link(intact):
    for path in contents(intact):
        assert not path.is_symlink()
        if zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as arrays:
                assert all(array.dtype.kind in "uif" for array in arrays.values())
        elif path.name == ".zarray":
            assert json.loads(path.read_text())["filters"] in (None, [{"id": "vlen-utf8"}])
        elif path.suffix != ".lock" and not path.name.startswith("0"):
            json.loads(path.read_text())
