"""A segment is one flush: an immutable `.npz` file whose name ends in its checksum."""

import hashlib
import io
import json
import re
from typing import Any

import numpy as np

from ...kernels.solvers.request import Method
from .durable import unique_name
from .results import Recipe, Results
from .space import ABSENT, GroupKey, Space, ranges

NAME = re.compile(r"\d{8}T\d{12}-[0-9a-f]{8}-([0-9a-f]{32})\.npz")


class DamagedSegment(Exception):
    """The message says what is wrong with it."""


def checksum(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def encode(results: Results, fixed: dict[str, Any]) -> tuple[str, memoryview]:
    """Return a segment's name and content. `fixed` is what all of a store's results share."""
    space = results.space
    header = {
        "fixed": fixed,
        "groups": space.groups,
        "recipes": [recipe._asdict() for recipe in results.recipes],
    }
    inexact = results.method != Method.EXACT
    user_rows = np.flatnonzero(results.user_at != ABSENT)
    user_entries = ranges(results.user_at[user_rows], results.users(user_rows) + 1)
    buffer = io.BytesIO()
    np.savez(
        buffer,
        header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        p=space.points.real,
        r=space.points.imag,
        horizon=space.horizons,
        cell=results.cell.astype(np.min_scalar_type(results.cell.max(initial=0))),
        recipe=results.recipe.astype(np.min_scalar_type(len(results.recipes))),
        method=results.method,
        status=results.status,
        throughput=results.throughput,
        lower=results.lower[inexact],
        upper=results.upper[inexact],
        user_rows=user_rows,
        user_values=results.user_pool[user_entries],
    )
    content = buffer.getbuffer()
    return f"{unique_name()}-{checksum(content)}.npz", content


def decode(name: str, content: bytes, fixed: dict[str, Any]) -> Results:
    if not name.endswith(f"-{checksum(content)}.npz"):
        raise DamagedSegment("its checksum is wrong")
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].tobytes())
    if header["fixed"] != fixed:
        raise DamagedSegment("it comes from a store with another start, offsets or seed")
    groups = tuple(GroupKey(*group) for group in header["groups"])
    throughput, inexact = arrays["throughput"], arrays["method"] != Method.EXACT
    lower = upper = throughput
    if inexact.any():
        lower, upper = throughput.copy(), throughput.copy()
        lower[inexact], upper[inexact] = arrays["lower"], arrays["upper"]
    results = Results(
        space=Space(groups, arrays["p"] + 1j * arrays["r"], arrays["horizon"]),
        recipes=tuple(Recipe(**recipe) for recipe in header["recipes"]),
        cell=arrays["cell"].astype(np.int64),
        recipe=arrays["recipe"].astype(np.int32),
        method=arrays["method"],
        status=arrays["status"],
        throughput=throughput,
        lower=lower,
        upper=upper,
        user_at=np.full(len(throughput), ABSENT),
        user_pool=arrays["user_values"],
    )
    lengths = results.users(arrays["user_rows"]) + 1
    results.user_at[arrays["user_rows"]] = np.cumsum(lengths) - lengths
    return results
