"""The studies that a store's own records describe."""

import json
import os
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...analysis.results.schema import AXES, CHANNEL_AXES, LABEL_AXES, key_of
from ...kernels.arrays import Mask
from ...kernels.errors import InputError
from ...kernels.files import is_url
from ...kernels.policies.policy import Policy
from ..planning.request import Request
from ..store.disk.files import MANIFEST
from ..store.disk.folder import CUBE, Folder
from ..store.disk.manifest import Manifest
from ..store.reading.history import Box, History
from ..store.reading.snapshot import Snapshot, read_consistently, take_snapshot
from ..store.rows.points import PointRange
from ..store.rows.region import Region
from ..store.rows.space import members
from ..study.composition import KEYS
from ..study.definition import Block, Study
from ..study.files import open_study
from ..study.loading import load_study
from ..study.overrides import parse_overrides

Config = dict[str, Any]


class Recorded(NamedTuple):
    """Recorded studies with the same settings, as one. `configs` describe them one by one.

    `drops` has the box of each drop that has followed them, by the name of its record.
    """

    study: Study
    configs: list[Config]
    drops: dict[str, Box]


def names_a_store(study: object) -> bool:
    """Tell a store from a study. A name that could be both is the study's."""
    if not isinstance(study, str | os.PathLike) or not os.fspath(study):
        return False
    path = Path(os.path.expanduser(study))  # noqa: PTH111 (pathlib raises on ~unknown)
    if is_url(study) or (path.suffix.lower() == ".zip" and zipfile.is_zipfile(path)):
        return True
    if not os.path.isfile((path.parent if path.name == CUBE else path) / MANIFEST):  # noqa: PTH113
        return False
    try:
        open_study(study)
    except InputError as error:
        return "is a folder" in str(error)
    return False


def recorded_configs(snapshot: Snapshot) -> Iterator[tuple[Config, frozenset[str]]]:
    """Yield each recorded config, newest first, and the drops that have followed it.

    The cluster is left out: it may be gone, and its shell lines may be someone else's.
    """
    history = History(snapshot.runs)
    for name, record in reversed(snapshot.runs.items()):
        for config in record.get("configs") or [record.get("config")]:
            if isinstance(config, dict):
                kept = {x: y for x, y in config.items() if x not in ("cluster", "description")}
                yield kept, history.drops_after(name)


def load_recorded(config: Config, overrides: Sequence[str], store: str) -> Study:
    try:
        return load_study(config, overrides)
    except InputError as error:
        if "_target_" not in str(error):
            raise
        raise InputError(
            f"store {store} has a policy of your own, whose code is not run from its records. "
            f"Work in the folder that has its file, or leave that policy out. {error}"
        ) from None


def recorded_studies(folder: Folder, overrides: Sequence[str]) -> list[Recorded]:
    """Return a store's studies with overrides."""
    snapshot = take_snapshot(folder)
    history, records = History(snapshot.runs), _distinct(recorded_configs(snapshot))
    if not records:
        raise InputError(f"store {folder.name} has no record of a run: give a study file")
    paths = [override.path for override in parse_overrides(overrides, KEYS)]
    if any(x[0] in ("grid", "cases") for x in paths) and any(drops for _, drops in records):
        raise InputError(
            f"store {folder.name} has had cells dropped, which other axes would bring back. To "
            "change its axes, run a study file with --store"
        )
    axes = {path[1] for path in paths if path[0] == "grid" and len(path) > 1}
    changed = [x for x in records if not _fixes(x[0].get("cases"), axes)]
    labels = _Labels(snapshot.manifest)
    alike: dict[tuple[frozenset[str], str], list[Study]] = {}
    for config, drops in changed or records:
        study = load_recorded(config, overrides, folder.name)
        study = labels.of_today(study, [history.box(drop) for drop in drops])
        if study.blocks:
            alike.setdefault((drops, repr(study.settings)), []).append(study)
    if not alike:
        raise InputError(f"store {folder.name} has had all its cells dropped: give a study file")
    return [
        Recorded(
            reduce(Study.joined, studies),
            [study.config for study in studies],
            {drop: history.box(drop) for drop in sorted(drops)},
        )
        for (drops, _), studies in alike.items()
    ]


def _distinct(
    records: Iterable[tuple[Config, frozenset[str]]],
) -> list[tuple[Config, frozenset[str]]]:
    """Of the records with the same axes, keep the newest settings and the fewest drops."""
    newest: dict[str, Config] = {}
    followed: dict[str, set[frozenset[str]]] = defaultdict(set)
    for config, drops in records:
        cells = json.dumps([config.get("grid"), config.get("cases")], sort_keys=True)
        newest.setdefault(cells, config)
        followed[cells].add(drops)
    return [
        (config, drops)
        for cells, config in newest.items()
        for drops in sorted(followed[cells], key=sorted)
        if not any(fewer < drops for fewer in followed[cells])
    ]


class _Labels:
    """Takes out of recorded studies, newest first, the labels that drops have taken away."""

    def __init__(self, manifest: Manifest) -> None:
        self._stored = manifest.meanings
        # The store's key of a policy may be that of a source which has been edited since.
        self._known: dict[str, dict[str, str]] = manifest.meanings | {"policy": {}}
        self._policies: dict[str, Policy] = {}

    def of_today(self, study: Study, boxes: Sequence[Box]) -> Study:
        """A policy's label stands for what the newest study gave it."""
        policies = {x: self._policies.setdefault(x, own) for x, own in study.policies.items()}
        study = replace(study, meanings=study.meanings | {"policy": policies})
        if not boxes:
            return study
        thinned = (self._thinned(study, block, boxes) for block in study.blocks)
        blocks = tuple(block for block in thinned if block.cells)
        meanings = {
            axis: {label: known[label] for block in blocks for label in block.axes[axis]}
            for axis, known in study.meanings.items()
        }
        for axis, known in meanings.items():
            self._known[axis] |= {label: key_of(meaning) for label, meaning in known.items()}
        return replace(study, blocks=blocks, meanings=meanings)

    def _thinned(self, study: Study, block: Block, boxes: Sequence[Box]) -> Block:
        keys = {
            axis: [key_of(known[label]) for label in block.axes[axis]]
            for axis, known in study.meanings.items()
        }
        values = {axis: keys.get(axis) or block.values(axis).tolist() for axis in AXES}

        def is_gone(axis: str, label: str, key: str) -> bool:
            if self._known[axis].get(label, key) != key:
                return True
            if label in self._stored[axis]:
                return False
            # Entering it again would show the cells that another label has kept.
            has_twin = key in self._stored[axis].values()
            return has_twin or any(_covers(box, values | {axis: [key]}) for box in boxes)

        kept = {
            axis: tuple(
                label
                for label, key in zip(block.axes[axis], keys[axis], strict=True)
                if not is_gone(axis, label, key)
            )
            for axis in keys
        }
        return replace(block, axes=block.axes | kept)


def _sides(box: Box) -> dict[str, set[Any]]:
    return {x: set(some if x in LABEL_AXES else map(float, some)) for x, some in box.items()}


def _covers(box: Box, values: Mapping[str, Iterable[Any]]) -> bool:
    return all(side.issuperset(values[axis]) for axis, side in _sides(box).items())


def _inside(box: Box, request: Request) -> Mask:
    """Mark the cells of a request that lie in a box."""
    space = request.space
    groups, points = np.ones(len(space.groups), bool), np.ones(len(space.points), bool)
    horizons = np.ones(len(space.horizons), bool)
    for axis, side in _sides(box).items():
        if axis in CHANNEL_AXES:
            points &= np.isin(space.points[axis], list(side))
        elif axis == "horizon":
            horizons &= np.isin(space.horizons, list(side))
        else:
            groups &= np.array([getattr(group, axis) in side for group in space.groups], bool)
    group, point, horizon = space.split(request.cells)
    inside: Mask = groups[group] & points[point] & horizons[horizon]
    return inside


def _fixes(cases: Sequence[Mapping[str, Any]] | None, axes: set[str]) -> bool:
    """Whether an override of one of these axes would change none of the cases."""
    return any(all(axis in case for case in cases) for axis in axes) if cases else False


class Undropped:
    """Marks the cells that no drop can have taken: those outside its box, and those still stored.

    It goes by the store as it was when the cells were first asked about.
    """

    def __init__(self, folder: Folder, boxes: Iterable[Box]) -> None:
        self._folder, self._boxes = folder, list(boxes)
        self._marked: dict[PointRange, Any] = {}
        self._left_out = 0

    def __call__(self, request: Request) -> Mask:
        if request.range not in self._marked:
            region = Region(groups=frozenset(request.space.groups), range=request.range)
            rows = read_consistently(self._folder, lambda snapshot: snapshot.read(region))
            stored = np.sort(rows.space.translate(rows.cell, request.space))
            dropped = np.logical_or.reduce([_inside(box, request) for box in self._boxes])
            dropped &= ~members(request.cells, stored)
            self._left_out += int(dropped.sum())
            self._marked[request.range] = np.packbits(~dropped)
        return np.unpackbits(self._marked[request.range], count=len(request.cells)).view(bool)

    @property
    def notes(self) -> tuple[str, ...]:
        if not self._left_out:
            return ()
        return (
            f"{self._left_out:,} cells of the recorded studies are left out because of a drop. To "
            "compute them, run the study's file with --store.",
        )
