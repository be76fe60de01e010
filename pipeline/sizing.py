"""The largest load of each cell of a study, with its classes."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.results.schema import AXES, CHANNEL_AXES
from ..analysis.sizing.load import (
    DEFAULT_SLOTS,
    STANDS_FOR_OPTIMAL,
    MaxLoad,
    Search,
    find_limit,
    read_search,
    with_users,
)
from ..analysis.sizing.targets import check_cell
from ..kernels.errors import InputError
from ..kernels.model.channels.on_off import Channels
from ..kernels.model.downlink import Downlink
from ..kernels.model.problem import Problem, as_problem
from ..kernels.policies.catalog import get_policy
from ..kernels.policies.policy import Policy
from ..kernels.solvers.request import Group, group_problems, undefined_causes
from .planning.request import Request
from .store.rows.points import as_channels
from .study import Study, load_study


@dataclass(frozen=True)
class StudyLoad:
    """The largest load of one of a study's cells.

    Args:
        cell: Its policy, and its values on the other axes that differ within the study.
        limit: The interval, as `arqcube.analysis.max_load` gives it.
        classes: The users of each class at the load that passed, by name. The measures by class of
            `limit.result` are in this order.

    >>> StudyLoad({"policy": "max_weight"}, MaxLoad(8, 8, 9, "max_weight"), {"all": 8}).limit.lower
    8
    """

    cell: Mapping[str, Any]
    limit: MaxLoad
    classes: Mapping[str, int]


def max_load(
    study: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Sequence[str] = (),
    *,
    latency: float | None = None,
    missed: float | None = None,
    vary: str = "arrival",
    tolerance: float = 0.01,
    max_slots: int = DEFAULT_SLOTS,
    progress: Callable[[StudyLoad], None] | None = None,
) -> list[StudyLoad]:
    """Return the largest load of each cell of a study, in the long run.

    Args:
        study: As for `load_study`. Its horizons, and its values of what varies, are passed over.
        overrides: Changes as on the command line.
        latency: The highest mean latency allowed, in slots.
        missed: The largest share of any class's packets that may miss their `deadline`.
        vary: "arrival", "N" or "K", as for `arqcube.analysis.max_load`.
        tolerance: The step, as a share of the load, at which the search stops.
        max_slots: The most slots that are simulated for one load.
        progress: Called with a cell's interval whenever a load has been tried.

    Returns:
        A `StudyLoad` for each cell.

    >>> grid = {"p": 0.6, "r": 0.6, "N": 1, "arrival": 0.13, "horizon": "inf"}
    >>> max_load({"grid": grid | {"policy": "max_weight"}}, vary="N")[0].classes
    {'all': 4}
    """
    loaded = load_study(study, overrides)
    search = read_search(latency, missed, vary, tolerance, loaded.settings.seed, max_slots)
    return list(study_loads(loaded, search, progress))


def study_loads(
    study: Study, search: Search, progress: Callable[[StudyLoad], None] | None
) -> Iterator[StudyLoad]:
    """Yield each cell's limit as it is found. All are checked before the first is searched."""
    cells = _cells(study, search.vary)
    for _, group, point in cells:
        check_cell(_problem(group, point), search.target)
    for labels, group, point in cells:
        resized = functools.partial(_resized, group, point)
        cell = _Cell(labels, group.mix.names, _problem(group, point), resized, group.policy)
        yield _search(cell, search, progress)


def link_loads(
    link: Downlink,
    labels: Mapping[str, Any],
    policies: Sequence[Policy],
    search: Search,
    progress: Callable[[StudyLoad], None] | None,
) -> Iterator[StudyLoad]:
    """The same for one link under some policies. Its classes are its sets of equal users."""
    problem, resized = as_problem(link), functools.partial(with_users, link)
    names = tuple(map(str, range(problem.reported_classes()[1])))
    for policy in policies:
        cell = _Cell({**labels, "policy": policy.name}, names, problem, resized, policy)
        yield _search(cell, search, progress)


class _Cell(NamedTuple):
    labels: Mapping[str, Any]
    class_names: tuple[str, ...]
    problem: Problem
    resized: Callable[[int], Problem]
    policy: Policy


def _search(cell: _Cell, search: Search, progress: Callable[[StudyLoad], None] | None) -> StudyLoad:
    def labelled(limit: MaxLoad) -> StudyLoad:
        counts = [0] * len(cell.class_names)
        if search.vary != "N" or limit.lower:
            sized = cell.resized(int(limit.lower)) if search.vary == "N" else cell.problem
            counts = np.bincount(sized.reported_classes()[0], minlength=len(counts)).tolist()
        return StudyLoad(cell.labels, limit, dict(zip(cell.class_names, counts, strict=True)))

    tell = None if progress is None else lambda limit: progress(labelled(limit))
    try:
        return labelled(find_limit(cell.problem, cell.resized, cell.policy, search, tell))
    except KeyboardInterrupt as stop:
        if hasattr(stop, "limit"):
            stop.limit = labelled(stop.limit)
        raise


def _resized(group: Group, point: Channels, N: int) -> Problem:
    return _problem(replace(group, N=N, K=min(group.K, N)), point)


def _problem(group: Group, point: Channels) -> Problem:
    policy: Policy = get_policy(STANDS_FOR_OPTIMAL) if group.policy.optimises else group.policy
    if group.queues is None:
        raise InputError("max_load needs a study with a positive arrival, the load to scale")
    group = replace(group, policy=policy)
    if causes := undefined_causes(group, point):
        raise InputError(f"a cell with N={group.N} has no meaning: {next(iter(causes))}")
    return group_problems(group, point)[0][0]


def _cells(study: Study, vary: str) -> list[tuple[dict[str, Any], Group, Channels]]:
    """Return the distinct cells. Of those that differ only in `vary`, the largest is kept."""
    request, cells = Request(study), dict[tuple[Any, ...], tuple[Group, Channels]]()
    for piece in request.pieces(request.cells):
        channels = as_channels(piece.points)
        labels = {k: _plain(k, x) for k, x in piece.labels._asdict().items()}
        labels = {k: x for k, x in labels.items() if k != vary or k == "arrival"}
        for point in map(channels.at, np.arange(len(piece.points))[:, None]):
            own = {name: getattr(point, name).item() for name in CHANNEL_AXES}
            key = tuple((own | labels).items())
            if key not in cells or getattr(piece.group, vary, 0) > getattr(cells[key][0], vary, 0):
                cells[key] = piece.group, point
    names = [name for name, _ in next(iter(cells))]
    shown = [x for x in names if x == "policy" or len({dict(key)[x] for key in cells}) > 1]
    return [({x: dict(key)[x] for x in shown}, *cell) for key, cell in cells.items()]


def _plain(axis: str, value: Any) -> Any:
    return int(value) if AXES[axis].whole and np.isfinite(value) else value
