"""What each segment holds, in brief, so that a question reads only the segments that it needs.

The index is a cache. A segment that it does not list is read, and summarised on the spot.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....analysis.results.schema import CHANNEL_AXES
from ....kernels.arrays import Floats, Ints
from ....kernels.solvers.registry import is_stale
from ....kernels.solvers.request import Status
from .points import Point
from .region import Region
from .results import Results
from .segments import NAME, checksum
from .space import ABSENT, GroupKey, decode_group, encode_group, firsts, members

MARK_ROWS = 1 << 15

NUMBER_AXES = (*CHANNEL_AXES, "horizon")
_USERS_PER_ROW = 4  # per-user throughputs that take as much memory as a row


@dataclass(frozen=True)
class Summary:
    """`values` has the values in use on the channel's axes and on `horizon`.

    `rows` counts the rows of each of `groups`. A mark says at which point a stretch of rows starts,
    and their weight. `optional` names the optional variables that some row has, and `users` each N
    that has per-user throughputs.
    """

    values: Mapping[str, Floats]
    groups: Sequence[GroupKey]
    rows: Sequence[int]
    marks: Sequence[tuple[Point, int]]
    last: Point
    kernels: Sequence[tuple[str, int]]
    optional: Sequence[str]
    users: Sequence[int]

    @property
    def first(self) -> Point:
        return self.marks[0][0]

    @property
    def weight(self) -> int:
        return sum(weight for _, weight in self.marks)

    @property
    def stale(self) -> list[str]:
        """The kernels that have changed since they computed some of the rows."""
        policies = {group.policy for group in self.groups}
        changed = (x for x in self.kernels if any(is_stale(*x, policy) for policy in policies))
        return [f"{name} {version}" for name, version in changed]

    def meets(self, region: Region) -> bool:
        """Whether the segment may have rows in a region."""
        return (
            region.range.first <= self.last
            and self.first < region.range.stop
            and all(members(self.values[x], wanted).any() for x, wanted in region.values.items())
            and (region.groups is None or not region.groups.isdisjoint(self.groups))
        )


def point_weights(results: Results, point: Ints) -> Ints:
    """Return the rows of each point, where a row with many per-user throughputs counts as more."""
    weights = np.bincount(point, minlength=len(results.space.points))
    if len(results.user_pool):
        rows = np.flatnonzero(results.user_at != ABSENT)
        np.add.at(weights, point[rows], results.users(rows) // _USERS_PER_ROW)
    return weights


def summarise(results: Results) -> Summary:
    """Return the summary of one or more rows in a sorted space."""
    space = results.space
    group, point, horizon = space.split(results.cell)
    weights, rows = point_weights(results, point), np.bincount(group)
    points, weights = space.points.compress(weights > 0), weights[weights > 0]
    starts = np.flatnonzero(firsts((np.cumsum(weights) - weights) // MARK_ROWS))
    optional = list(results.optional_rows())
    optional += ["reason"] * bool((results.status == Status.FAILED).any())
    users = np.unique(results.users(results.user_at != ABSENT)).tolist()
    optional += ["user_throughput", "user_error"] * bool(users)
    recipes = (results.recipes[at] for at in np.flatnonzero(np.bincount(results.recipe)))
    return Summary(
        values={axis: np.unique(points[axis]) for axis in CHANNEL_AXES}
        | {"horizon": space.horizons[np.flatnonzero(np.bincount(horizon))]},
        groups=[space.groups[at] for at in np.flatnonzero(rows)],
        rows=rows[rows > 0].tolist(),
        marks=list(
            zip(points[starts].tolist(), np.add.reduceat(weights, starts).tolist(), strict=True)
        ),
        last=points[-1].item(),
        kernels=sorted({(recipe.kernel, recipe.version) for recipe in recipes}),
        optional=optional,
        users=users,
    )


class Index(NamedTuple):
    """It also names the runs' records, because a web server may not list its folders."""

    segments: Mapping[str, Summary]
    runs: Sequence[str]

    def encode(self) -> bytes:
        """Return JSON whose first line has the checksum of the second. Shared lists come once."""
        lists: dict[str, int] = {}

        def shared(entries: Sequence[Any]) -> int:
            return lists.setdefault(json.dumps(entries), len(lists))

        def finite(values: Floats) -> Iterator[float | str]:
            return ("inf" if x == math.inf else x for x in values.tolist())

        segments = {
            name: vars(summary)
            | {
                "values": [shared(list(finite(summary.values[x]))) for x in NUMBER_AXES],
                "groups": shared([encode_group(group) for group in summary.groups]),
                "rows": shared(summary.rows),
            }
            for name, summary in sorted(self.segments.items())
        }
        head = json.dumps({"axes": NUMBER_AXES, "runs": self.runs, "segments": segments})
        content = f'{head[:-1]}, "lists": [{", ".join(lists)}]}}'.encode()
        return b'{"checksum": "%s", "index":\n%s\n}\n' % (checksum(content).encode(), content)


def decode_index(content: bytes) -> Index | None:
    """Return the index, or None if it is damaged or was written for other axes."""
    lines = content.split(b"\n")
    if len(lines) != 4 or checksum(lines[1]).encode() not in lines[0]:
        return None
    data = json.loads(lines[1])
    if tuple(data["axes"]) != NUMBER_AXES:
        return None
    lists, entries = data["lists"], data["segments"].values()
    numbers = {at: np.array(lists[at], float) for at in {i for x in entries for i in x["values"]}}
    groups = {at: list(map(decode_group, lists[at])) for at in {x["groups"] for x in entries}}
    segments = {
        name: Summary(
            values={axis: numbers[at] for axis, at in zip(NUMBER_AXES, x["values"], strict=True)},
            groups=groups[x["groups"]],
            rows=lists[x["rows"]],
            marks=[(tuple(point), weight) for point, weight in x["marks"]],
            last=tuple(x["last"]),
            kernels=[(kernel, version) for kernel, version in x["kernels"]],
            optional=x["optional"],
            users=x["users"],
        )
        for name, x in data["segments"].items()
        if NAME.fullmatch(name)
    }
    return Index(segments, data["runs"])
