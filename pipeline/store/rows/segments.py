"""A segment holds the results of nearby points: an immutable `.npz` named by its checksum."""

import hashlib
import io
import json
import re
import threading
import uuid
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ....analysis.results.schema import AXES, CHANNEL_AXES, REQUIRED_AXES
from ....kernels.solvers.measures import MEASURES
from ....kernels.solvers.request import Method
from .points import make_points
from .results import STORED, Recipe, Results, without_users
from .space import ABSENT, Space, decode_group, encode_group, ranges, refuse_unknown_axes

NAME = re.compile(r"\d{8}T\d{12}-[0-9a-f]{8}-([0-9a-f]{32})\.npz")

_ENDS = ("lower", "upper")  # stored only for the rows that are not exact

# NumPy reads an array's header with `ast`, which raises a SystemError in Python before 3.11.8 and
# 3.12.2 if two threads are in it at once (CPython's issue 106905).
_LOADING = threading.Lock()


class DamagedSegment(Exception):
    """The message says what is wrong with it."""


def checksum(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def json_checksum(data: object) -> str:
    return checksum(json.dumps(data, sort_keys=True).encode())


def unique_name() -> str:
    """Return a file name that no other writer picks, and that sorts by time."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}"


def encode(results: Results, fixed: dict[str, Any]) -> tuple[str, memoryview]:
    """Return a segment's name and content. `fixed` is what all of a store's results share."""
    space = results.space
    channel = [
        x for x in CHANNEL_AXES if x in REQUIRED_AXES or (space.points[x] != AXES[x].default).any()
    ]
    header = {
        "fixed": fixed,
        "channel": channel,
        "groups": [encode_group(group) for group in space.groups],
        "recipes": [recipe.to_data() for recipe in results.recipes],
    }
    inexact = results.method != Method.EXACT
    user_rows = np.flatnonzero(results.user_at != ABSENT)
    user_entries = ranges(results.user_at[user_rows], results.users(user_rows) + 1)
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        **{name: space.points[name] for name in channel},
        "horizon": space.horizons,
        "cell": results.cell.astype(np.min_scalar_type(results.cell.max(initial=0))),
        "recipe": results.recipe.astype(np.min_scalar_type(len(results.recipes))),
        "user_rows": user_rows,
        "user_values": results.user_pool[user_entries],
    }
    optional = results.optional_rows()
    for name, variable in STORED.items():
        if name not in MEASURES and (not variable.optional or name in optional):
            arrays[name] = results.column(name)[inexact if name in _ENDS else ...]
    if measures := [name for name in optional if name in MEASURES]:
        rows = np.flatnonzero(np.logical_or.reduce([optional[name] for name in measures]))
        arrays |= {"measured_rows": rows} | {x: results.columns[x][rows] for x in measures}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    content = buffer.getbuffer()
    return f"{unique_name()}-{checksum(content)}.npz", content


def is_intact(name: str, content: bytes) -> bool:
    return name.endswith(f"-{checksum(content)}.npz")


def decode(name: str, content: bytes, fixed: dict[str, Any]) -> Results:
    if not is_intact(name, content):
        raise DamagedSegment("its checksum is wrong")
    with _LOADING, np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes())
    if header["fixed"] != fixed:
        raise DamagedSegment("it comes from a store with another start, offsets or seed")
    refuse_unknown_axes(header.get("channel", ()))
    columns = {variable: arrays[variable] for variable in STORED if variable in arrays}
    for measure in columns.keys() & MEASURES.keys():
        columns[measure] = np.full((len(arrays["cell"]), *arrays[measure].shape[1:]), np.nan)
        columns[measure][arrays["measured_rows"]] = arrays[measure]
    throughput, inexact = columns["throughput"], columns["method"] != Method.EXACT
    for end in _ENDS:
        columns[end] = throughput
        if len(arrays[end]):
            columns[end] = throughput.copy()
            columns[end][inexact] = arrays[end]
    groups = tuple(map(decode_group, header["groups"]))
    user_rows = arrays["user_rows"]
    results = Results(
        space=Space(groups, make_points(arrays), arrays["horizon"]),
        recipes=tuple(Recipe(**recipe) for recipe in header["recipes"]),
        cell=arrays["cell"].astype(np.int64),
        recipe=arrays["recipe"].astype(np.int32),
        columns=columns,
        user_at=np.full(len(inexact), ABSENT) if len(user_rows) else without_users(len(inexact)),
        user_pool=arrays["user_values"],
    )
    if len(user_rows):
        lengths = results.users(user_rows) + 1
        results.user_at[user_rows] = np.cumsum(lengths) - lengths
    return results
