"""Each test provokes a refusal, and then does what its message says."""

import re
import shlex

import pytest
from stores import CELLS, counts, flip_a_bit, run, segments

from arqcube.kernels import InputError
from arqcube.pipeline import drop_cells, merge_stores, run_study, store_info
from arqcube.pipeline.cli import main
from arqcube.pipeline.query.export import matlab
from arqcube.pipeline.query.export.exporting import export_results


def test_a_damaged_source_is_merged_after_its_study_has_run_again(tmp_path):
    flip_a_bit(segments(run(tmp_path / "bad").store)[0])
    with pytest.raises(InputError, match="Run its study again"):
        merge_stores(tmp_path / "all", [tmp_path / "bad"])
    run(tmp_path / "bad")
    assert merge_stores(tmp_path / "all", [tmp_path / "bad"]).copied == CELLS


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ({"delay": {"a b": 1}}, {"delay": {"a b": 2, "now": 0}}),
        (
            {"policy": [{"label": "mine", "name": "genie"}]},
            {"policy": [{"label": "mine", "name": "random"}, "genie"]},
        ),
    ],
)
def test_stores_with_two_meanings_of_a_label_are_merged_after_the_drop_named(tmp_path, own, other):
    stores = [run(tmp_path / "a b", **own).store, run(tmp_path / "c d", **other).store]
    with pytest.raises(InputError) as refusal:
        merge_stores(tmp_path / "all", stores)
    assert main(shlex.split(re.search("`arqcube (.*)`", str(refusal.value))[1])) == 0
    assert merge_stores(tmp_path / "all", stores).copied == CELLS


@pytest.mark.parametrize("filters", [["delay=a,b", "N=2"], ["delay=a"]])
def test_cells_under_two_labels_are_dropped_in_either_way_named(tmp_path, filters):
    run(tmp_path, delay={"a": 1, "b": 1})
    with pytest.raises(InputError, match="Name both labels, or drop all of one label"):
        drop_cells(tmp_path, ["delay=a", "N=2"], confirm=True)
    drop_cells(tmp_path, filters, confirm=True)
    assert store_info(tmp_path).cells == CELLS // 2


def test_other_axes_after_a_drop_come_from_a_study_file(tmp_path):
    drop_cells(run(tmp_path).store, ["N=3"], confirm=True)
    with pytest.raises(InputError, match="run a study file with --store"):
        run_study(tmp_path, ["N=4"])
    assert counts(run(tmp_path, N=4)) == (CELLS // 2, 0, 0)


def test_too_many_rows_for_a_format(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "MAX_ROWS", 40)
    store, file = run(tmp_path / "store").store, tmp_path / "a.mat"
    with pytest.raises(InputError, match=r"add filters or a limit, or write \.parquet"):
        export_results(store, file)
    assert export_results(store, file, ["N=2"]) == CELLS // 2
    assert export_results(store, file, limit=40) == 40
    assert export_results(store, file.with_suffix(".parquet")) == CELLS


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["genie", "optimal"])
def test_the_memory_limit_named_is_enough(tmp_path, policy):
    def run_within(limit):
        return run(tmp_path, policy=policy, cluster={"n_workers": 1, "memory_limit": limit})

    with pytest.raises(InputError) as refusal:
        run_within("50MB")
    limit = re.search("memory_limit to (.*) or more", str(refusal.value))[1]
    assert counts(run_within(limit)) == (CELLS // 2, 0, 0)
