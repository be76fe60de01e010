"""The studies that a store's own records describe."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Mask
from ...kernels.errors import InputError
from ...kernels.files import is_url
from ..planning.request import Request
from ..store.disk.files import MANIFEST
from ..store.disk.folder import CUBE, Folder
from ..store.reading.snapshot import Snapshot, read_consistently, take_snapshot
from ..store.rows.points import PointRange
from ..store.rows.region import Region
from ..store.rows.space import members
from ..study.composition import KEYS
from ..study.definition import Study
from ..study.files import open_study
from ..study.loading import load_study
from ..study.overrides import parse_overrides

Config = dict[str, Any]


class Recorded(NamedTuple):
    """Recorded studies with the same settings, as one. `configs` describe them one by one.

    With `thinned`, a drop has followed them, and only the cells that are left still count.
    """

    study: Study
    configs: list[Config]
    thinned: bool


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


def recorded_configs(snapshot: Snapshot) -> Iterator[tuple[Config, bool]]:
    """Yield each recorded config, newest first, and whether a drop has followed it.

    The cluster is left out: it may be gone, and its shell lines may be someone else's.
    """
    undone, dropped = set(), False
    for name, record in reversed(snapshot.runs.items()):
        if record.get("finished"):
            undone.add(record.get("undoes"))
        dropped |= record.get("command") == "drop" and name not in undone
        for config in record.get("configs") or [record.get("config")]:
            if isinstance(config, dict):
                kept = {x: y for x, y in config.items() if x not in ("cluster", "description")}
                yield kept, dropped or bool(record.get("thinned"))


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
    """Return a store's studies with overrides. Of those with the same cells, the newest counts."""
    newest: dict[str, tuple[Config, bool]] = {}
    for config, thinned in recorded_configs(take_snapshot(folder)):
        cells = json.dumps([config.get("grid"), config.get("cases")], sort_keys=True)
        newest.setdefault(cells, (config, thinned))
    if not newest:
        raise InputError(f"store {folder.name} has no record of a run: give a study file")
    paths = [override.path for override in parse_overrides(overrides, KEYS)]
    if any(x[0] in ("grid", "cases") for x in paths) and any(x for _, x in newest.values()):
        raise InputError(
            f"store {folder.name} has had cells dropped, which other axes would bring back. To "
            "change its axes, run a study file with --store"
        )
    axes = {path[1] for path in paths if path[0] == "grid" and len(path) > 1}
    changed = [x for x in newest.values() if not _fixes(x[0].get("cases"), axes)]
    alike: dict[tuple[bool, str], list[Study]] = {}
    for config, thinned in changed or newest.values():
        study = load_recorded(config, overrides, folder.name)
        alike.setdefault((thinned, repr(study.settings)), []).append(study)
    return [
        Recorded(reduce(Study.joined, studies), [x.config for x in studies], thinned)
        for (thinned, _), studies in alike.items()
    ]


def _fixes(cases: Sequence[Mapping[str, Any]] | None, axes: set[str]) -> bool:
    """Whether an override of one of these axes would change none of the cases."""
    return any(all(axis in case for case in cases) for axis in axes) if cases else False


class StoredCells:
    """Marks the cells that a store had when they were first asked about."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._marked: dict[PointRange, Any] = {}

    def __call__(self, request: Request) -> Mask:
        if request.range not in self._marked:
            region = Region(groups=frozenset(request.space.groups), range=request.range)
            rows = read_consistently(self._folder, lambda snapshot: snapshot.read(region))
            stored = np.sort(rows.space.translate(rows.cell, request.space))
            self._marked[request.range] = np.packbits(members(request.cells, stored))
        return np.unpackbits(self._marked[request.range], count=len(request.cells)).view(bool)
