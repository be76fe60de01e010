"""After any command or kill, all readers see the same cells; status 2 means that nothing changed.

A state machine draws sequences of commands, and holds the store against a set of cells. The cases
after it are sequences that are worth keeping, and go through the same checks.
"""

import copy
import itertools
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest
import xarray as xr
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from stores import contents, flip_a_bit, segments

from arqcube.pipeline import open_cube, open_table, run_study, store_info
from arqcube.pipeline.cli import main
from arqcube.pipeline.execution import placement
from arqcube.pipeline.query.rows import select
from arqcube.pipeline.store.disk import activity
from arqcube.pipeline.store.writing import compaction

pytestmark = [
    pytest.mark.filterwarnings("error::arqcube.pipeline.StoreWarning"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]

REFUSED, KILLED = 2, -signal.SIGKILL
AXES = ("p", "N", "delay", "policy")


class Cell(NamedTuple):
    p: float
    N: int
    delay: str
    policy: str
    law: int


class Grid(NamedTuple):
    p: tuple = (0.6, 0.7, 0.9)
    N: tuple = (2, 3)
    delay: tuple = (("now", 0),)
    policy: tuple = ("genie",)

    @property
    def cells(self):
        each = itertools.product(self.p, self.N, self.delay, self.policy)
        return {Cell(p, N, label, policy, law) for p, N, (label, law), policy in each}

    @property
    def study(self):
        axes = self._asdict() | {"delay": dict(self.delay), "r": 0.1, "horizon": 4}
        return json.loads(json.dumps({"grid": axes, "cluster": "none"}))


def some(*values):
    return st.sets(st.sampled_from(values), min_size=1).map(lambda x: tuple(sorted(x)))


GRIDS = st.builds(
    Grid,
    some(0.6, 0.7, 0.9),
    some(2, 3),
    st.sampled_from([(("now", 0),), (("late", 1),), (("late", 2),), (("late", 1), ("now", 0))]),
    some("genie", "random"),
)
SHARDS = st.sampled_from([None, "1/2", "2/2"])
FILTERS = st.sampled_from(
    [("p", 0.6), ("p", 0.7), ("N", 2), ("N", 3), ("delay", "late"), ("policy", "random")]
)
KILLS = st.none() | st.integers(0, 30)


@pytest.fixture(autouse=True)
def compacting_early(monkeypatch):
    monkeypatch.setattr(compaction, "MAX_SMALL_SEGMENTS", 3)


def killed_at(step, arguments):
    """Run a command in a process that is killed just before one of its changes to the disk."""
    if (child := os.fork()) == 0:
        steps = itertools.count()

        def hook(event, details):
            changes = event in ("os.rename", "os.remove", "os.rmdir")
            if changes and os.path.lexists(details[0]) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)
        try:
            os._exit(main(arguments))
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def files(store):
    return {x: content for x, content in contents(store).items() if x.parent.name != "active"}


def numbers(rows):
    return {tuple(x[:-1]): x[-1] for x in rows[[*AXES, "throughput"]].dropna().to_numpy().tolist()}


def of_cube(cube):
    return numbers(cube["throughput"].to_dataframe().reset_index())


def seen(store, cube="equal"):
    """Return the cells that all readers agree on. The cube may also be "absent", or "behind"."""
    table = open_table(store)
    rows = table["throughput"].to_dataframe()
    found = numbers(rows)
    assert store_info(store).cells == len(found)
    if found:
        assert numbers(select(store)) == found
        assert of_cube(open_cube(store, lazy=True)) == found
    if (store / "cube.zarr").exists():
        plain = of_cube(xr.open_zarr(store / "cube.zarr", chunks=None))
        assert plain == found or (cube == "behind" and plain.items() <= found.items())
    else:
        assert cube != "equal"
    laws = map(int, table["delay_law"].values)
    return {Cell(*key, law) for key, law in zip(found, laws, strict=True)}


class PausedRun(threading.Thread):
    """A run that has entered its labels, and waits before it computes anything."""

    def __init__(self, store, grid):
        super().__init__(daemon=True)
        self.store, self.grid, self.summary = store, grid, None
        self.paused, self.resumed = threading.Event(), threading.Event()
        compute = placement.compute_task

        def pausing(*arguments):
            self.paused.set()
            self.resumed.wait()
            return compute(*arguments)

        with mock.patch.object(placement, "compute_task", pausing):
            self.start()
            self.paused.wait()

    def run(self):
        try:
            self.summary = run_study(self.grid.study, store=self.store, progress=False)
        finally:
            self.paused.set()

    def finish(self):
        self.resumed.set()
        self.join()
        return self.summary


class Model:
    """A store, with the cells that it must show and those that its records still ask for."""

    def __init__(self, store):
        self.store, self.cells, self.owed = store, set(), set()
        self.dropped = None  # what an undo adds to both
        self.laws = {}  # of the labels that may be taken
        self.cube = "equal"

    def command(self, *arguments, kill=None, while_killed="absent"):
        """Run a command, perhaps after a try that is killed. Return False if it was refused."""
        arguments = list(map(str, arguments))
        first = None if kill is None or not self.store.exists() else killed_at(kill, arguments)
        if first == KILLED:
            self.between = seen(self.store, "behind" if self.cube == "behind" else while_killed)
        elif first is not None:
            assert first in (0, REFUSED)
            return first == 0
        before, status = files(self.store), main(arguments)
        assert status in (0, REFUSED)
        if status == REFUSED:
            assert files(self.store) == before
        return status == 0 or (first == KILLED and self.between != self.cells)

    def check(self):
        assert seen(self.store, self.cube) == self.cells

    def changed(self, cube="equal"):
        self.cube = cube
        self.check()

    def contradicts(self, cells):
        """Say whether a label must be refused, and whether it may be."""
        laws = {(x.delay, x.law) for x in cells}
        shown = {x.delay: x.law for x in self.cells}
        return [any(known.get(x, law) != law for x, law in laws) for known in (shown, self.laws)]

    def take(self, accepted, cells, owed):
        must_refuse, may_refuse = self.contradicts(cells | owed)
        assert may_refuse if not accepted else not must_refuse
        if accepted:
            self.cells |= cells
            self.owed |= owed
            self.laws |= {x.delay: x.law for x in cells | owed}

    def run(self, grid=Grid(), shard=None, kill=None):  # noqa: B008
        file = self.store.with_name("study.yaml")
        file.write_text(json.dumps(grid.study))
        options = ["--quiet", "--format", "json", *(["--shard", shard] if shard else [])]
        cells = grid.cells
        if shard:
            with tempfile.TemporaryDirectory() as alone:
                run_study(grid.study, store=alone, shard=shard, progress=False)
                cells = seen(Path(alone), "absent")
        # A run that finds all its cells leaves no record.
        owed = grid.cells if shard or not cells <= self.cells else set()
        arguments = ["run", file, "--store", self.store, *options]
        accepted = self.command(*arguments, kill=kill, while_killed="behind")
        self.take(accepted, cells, owed)
        if accepted:
            self.changed("absent" if shard else "equal")
        return accepted

    def drop(self, axis, value, kill=None):
        def matching(cells):
            return {x for x in cells if getattr(x, axis) == value}

        gone, self.between = matching(self.cells), self.cells
        accepted = self.command("drop", self.store, f"{axis}={value}", "--yes", kill=kill)
        assert accepted == bool(gone)
        assert self.between in (self.cells, self.cells - gone)
        if accepted:
            self.dropped = gone, matching(self.owed)
            self.cells, self.owed = self.cells - gone, self.owed - matching(self.owed)
            self.changed()

    def undo(self, kill=None):
        accepted = self.command("drop", self.store, "--undo", kill=kill)
        if self.dropped is None:
            assert not accepted
        elif accepted or "late" not in self.laws or not self.relabelled():
            assert accepted
            self.cells, self.owed = self.cells | self.dropped[0], self.owed | self.dropped[1]
            self.laws |= {x.delay: x.law for x in self.dropped[0]}
            self.dropped = None
            self.changed()

    def relabelled(self):
        before = json.loads((self.store / "drop.json").read_text())["labels"]["delays"]
        now = json.loads((self.store / "arqcube.json").read_text())["delays"]
        return any(now.get(label, law) != law for label, law in before.items())

    def clear(self):
        assert self.command("drop", self.store, "--clear") == (self.dropped is not None)
        self.dropped = None
        self.check()

    def merge(self, *sources, kill=None):
        accepted = self.command("merge", self.store, *(x.store for x in sources), kill=kill)
        cells, owed = (set().union(*(getattr(x, y) for x in sources)) for y in ("cells", "owed"))
        offered = {Cell(0, 0, x, "", law) for source in sources for x, law in source.laws.items()}
        if accepted:
            assert not self.contradicts(cells)[0]
            self.cells, self.owed = self.cells | cells, self.owed | owed
            self.laws = {x.delay: x.law for x in offered} | self.laws
            self.laws |= {x.delay: x.law for x in cells}
            self.changed()
        else:
            assert self.contradicts(offered)[1]

    def run_records(self):
        accepted = self.command("run", self.store, "cluster=none", "--quiet", "--format", "json")
        if not accepted:
            assert not self.cells
            return
        found = seen(self.store)
        # A label has one law at a time, so cells that are owed under another one stay owed.
        laws = {x.delay: x.law for x in found}
        assert found == self.cells | {x for x in self.owed if laws.get(x.delay, x.law) == x.law}
        self.cells, self.laws, self.cube = found, self.laws | laws, "equal"

    def refine(self):
        options = ["--by", "throughput", "--points", "1", "--towards", "change", "--quiet"]
        if self.command("refine", self.store, *options):
            found = seen(self.store, self.cube)
            assert found >= self.cells
            assert len({x.p for x in found - self.cells}) <= 1
            self.cells, self.owed = found, self.owed | (found - self.cells)
        else:
            assert len({x.p for x in self.cells}) < 2

    def publish(self):
        """Copy as `aws s3 sync` does, which deletes nothing."""
        published = self.store.with_name("published")
        shutil.copytree(self.store, published, dirs_exist_ok=True)
        if (self.store / "cube.zarr").exists():
            assert seen(published) == self.cells
        else:
            assert numbers(select(published)).keys() == {x[:-1] for x in self.cells}
        assert store_info(published).undoable == (len(self.dropped[0]) if self.dropped else 0)

    def pause(self, grid):
        self.paused, self.coming = PausedRun(self.store, grid), grid.cells - self.cells
        self.take(True, set(), grid.cells)

    def resume(self):
        assert self.paused.finish().computed == len(self.coming)
        self.cells |= self.coming
        self.changed()


class Commands(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.model, self.is_paused = Model(self.folder / "store"), False

    def teardown(self):
        if self.is_paused:
            self.model.paused.finish()
        shutil.rmtree(self.folder)

    @initialize(grid=GRIDS, shard=SHARDS)
    def start(self, grid, shard):
        self.model.run(grid, shard)

    @rule(grid=GRIDS, shard=SHARDS, kill=KILLS)
    def run(self, grid, shard, kill):
        self.model.run(grid, shard, kill)

    @rule(chosen=FILTERS, kill=KILLS, publish=st.booleans())
    def drop(self, chosen, kill, publish):
        self.model.drop(*chosen, kill)
        if publish:
            self.model.publish()

    @rule(kill=KILLS)
    def undo(self, kill):
        self.model.undo(kill)

    @precondition(lambda self: self.model.dropped)
    @rule()
    def clear(self):
        self.model.clear()

    @rule(grid=GRIDS, shard=SHARDS, dropped=st.none() | FILTERS, kill=KILLS)
    def merge(self, grid, shard, dropped, kill):
        source = Model(Path(tempfile.mkdtemp(dir=self.folder), "source"))
        source.run(grid, shard)
        if dropped:
            source.drop(*dropped)
        self.model.merge(source, kill=kill)

    @rule()
    def run_records(self):
        self.model.run_records()

    @rule()
    def refine(self):
        self.model.refine()

    @rule()
    def publish(self):
        self.model.publish()

    @precondition(lambda self: not self.is_paused)
    @rule(grid=GRIDS)
    def pause(self, grid):
        if not any(self.model.contradicts(grid.cells)) and not grid.cells <= self.model.cells:
            self.model.pause(grid)
            self.is_paused = True

    @precondition(lambda self: self.is_paused)
    @rule()
    def resume(self):
        self.is_paused = False
        self.model.resume()


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_any_sequence_of_commands():
    examples = int(os.environ.get("ARQCUBE_TEST_SEQUENCES", 12))
    # Shrinking would take many minutes, and a failing sequence is short enough to read.
    phases = [Phase.generate]
    chosen = settings(max_examples=examples, stateful_step_count=20, phases=phases)
    run_state_machine_as_test(Commands, settings=settings(chosen, report_multiple_bugs=False))


@pytest.fixture
def model(tmp_path):
    return Model(tmp_path / "store")


@pytest.fixture
def other(tmp_path):
    return Model(tmp_path / "other")


def test_a_drop_leaves_a_running_run_its_labels(model):
    model.run(Grid(N=(2,), delay=(("late", 1),), policy=("random",)))
    model.pause(Grid(N=(3, 4), delay=(("late", 1),), policy=("random",)))
    model.drop("N", 2)
    assert not model.run(Grid(delay=(("late", 2),)))
    model.resume()


@pytest.mark.parametrize("reused", [False, True])
def test_a_run_that_a_drop_took_for_dead_gets_its_labels_back_or_says_so(model, reused):
    model.run(Grid(N=(2,), delay=(("late", 1),)))
    model.pause(Grid(N=(3,), delay=(("late", 1),)))
    with mock.patch.object(activity, "has_ended", return_value=True):
        model.drop("N", 2)
    if not reused:
        return model.resume()
    model.run(Grid(delay=(("late", 2),)))
    assert "run the study again with another label" in model.paused.finish().notes[0]
    again = run_study(Grid(N=(3,), delay=(("new", 1),)).study, store=model.store)
    assert (again.reused, store_info(model.store).cells) == (3, 9)
    return None


def test_a_copy_that_deletes_nothing_shows_no_dropped_cell(model):
    for N in (2, 3, 4):  # the third run merges the segments of the first two
        model.run(Grid(N=(N,)))
        model.publish()
    for step in (lambda: model.drop("p", 0.6), lambda: model.drop("p", 0.7), model.undo):
        step()
        model.publish()


@pytest.mark.parametrize("exists", [False, True])
def test_a_merge_with_a_damaged_source_changes_nothing(model, other, tmp_path, exists):
    bad, destination = Model(tmp_path / "bad"), model.store if exists else tmp_path / "a/b"
    for each, N in ((model, 2), (other, 3), (bad, 4)):
        each.run(Grid(N=(N,)))
    flip_a_bit(segments(bad.store)[0])
    before = sorted(tmp_path.rglob("*")), contents(tmp_path)
    assert main(["merge", str(destination), str(other.store), str(bad.store)]) == REFUSED
    assert (sorted(tmp_path.rglob("*")), contents(tmp_path)) == before


def test_a_drop_in_another_store_does_not_stop_a_sharded_study(model, other):
    model.run(shard="1/2")
    other.run(Grid(N=(3, 4)))
    other.drop("N", 3)
    model.merge(other)
    model.run_records()
    assert model.cells == Grid(N=(2, 3, 4)).cells


def test_a_sharded_study_is_completed_around_its_own_drop_and_says_so(model):
    model.run(shard="1/2")
    model.drop("p", min(model.cells).p)
    model.run_records()
    assert len(model.cells) == 4
    assert "2 cells of the recorded studies are left out" in run_study(model.store).notes[0]


@pytest.mark.parametrize("rerun_first", [False, True])
def test_the_records_still_run_after_a_dropped_label_is_used_again(model, rerun_first):
    model.run(Grid(delay=(("late", 1), ("now", 0))))
    model.drop("delay", "late")
    if rerun_first:
        model.run_records()
    assert model.run(Grid(delay=(("late", 2),)), shard="1/2")
    model.run_records()
    assert model.cells == Grid(delay=(("late", 2), ("now", 0))).cells


def test_the_records_do_not_bring_back_a_second_label_of_one_law(model):
    model.run(Grid(delay=(("late", 1), ("one", 1))))
    model.drop("delay", "one")
    model.run_records()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["drop", "undo"])
def test_a_drop_or_an_undo_that_is_killed_at_any_step_can_be_repeated(model, tmp_path, command):
    model.run(Grid(delay=(("late", 1), ("one", 1), ("now", 0))))
    if command == "undo":
        model.drop("N", 2)
    for step in range(16):
        killed = copy.deepcopy(model)
        killed.store = shutil.copytree(model.store, tmp_path / str(step))
        if command == "undo":
            killed.undo(kill=step)
        else:
            killed.drop("delay", "one" if step % 2 else "now", kill=step)
            killed.undo()


def test_an_undo_with_damaged_rows_changes_nothing(model):
    model.run()
    model.drop("N", 2)
    flip_a_bit(next((model.store / "dropped").rglob("*.npz")))
    assert not model.command("drop", model.store, "--undo")


def test_a_refusal_after_some_cells_were_saved_is_a_failure(model, monkeypatch):
    from arqcube.kernels import InputError
    from arqcube.pipeline import refining

    model.run()
    study_of, calls = refining._Search.study_of, itertools.count()

    def refusing_the_second(search, point):
        if next(calls):
            raise InputError("refused")
        return study_of(search, point)

    monkeypatch.setattr(refining._Search, "study_of", refusing_the_second)
    assert main(["refine", str(model.store), "--by", "throughput", "--points", "2"]) == 1
    assert len(seen(model.store)) == len(model.cells) + 1
