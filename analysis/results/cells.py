"""The finished cells of a cube or a table, lined up by setting.

A setting is one (p, r, N, delay, horizon). Each policy has a column with an entry for every setting
that has any result, so policies compare entry by entry however sparse the store is.
"""

import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints
from ...kernels.errors import InputError
from ...kernels.model.channel import make_channels
from ...kernels.model.delay import DelayLaw, parse_delay
from ...kernels.model.downlink import Downlink
from ...kernels.model.parsing import parse_number, show, suggest
from ...kernels.model.problem import Problem
from ...kernels.solvers.request import METHODS
from .layout import AXES, SETTING_AXES, find_label, labels, number_rows, require_results

Mask = NDArray[np.bool_]
Setting = dict[str, Any]


class Column(NamedTuple):
    """One policy's results by setting: NaN where it has none. `method` holds `Method` codes."""

    throughput: Floats
    lower: Floats
    upper: Floats
    method: NDArray[np.int8]


class Cells:
    """`axes` holds the values that have results, and `index` each setting's place among them."""

    def __init__(self, data: xr.Dataset) -> None:
        require_results(data)
        if missing := [axis for axis in AXES if axis not in data.coords]:
            raise InputError(f"cube has no coordinate {missing[0]!r}: select without drop=True")
        self.data, self._sizes = data, data["throughput"].sizes
        self._flat: dict[str, NDArray[Any]] = {}
        done = ~np.isnan(self._values("throughput"))
        if "status" in data:
            done[~done] = self._spread(data["status"].variable)[~done] == "done"
        cells = np.flatnonzero(done)
        self.count = len(cells)
        self.axes: dict[str, NDArray[Any]] = {}
        index = {axis: self._add_axis(axis, cells) for axis in AXES}
        setting = number_rows((index[axis] for axis in SETTING_AXES), self.count)
        self.size = int(setting.max(initial=-1)) + 1
        example = np.empty(self.size, dtype=np.int64)
        example[setting] = np.arange(self.count)
        self.index = {axis: index[axis][example] for axis in SETTING_AXES}
        self.policies = [str(label) for label in self.axes["policy"]]
        self._places = {
            policy: (setting[own], cells[own])
            for code, policy in enumerate(self.policies)
            for own in [index["policy"] == code]
        }

    def _spread(self, variable: xr.Variable) -> NDArray[Any]:
        """Return a variable with one entry, or one row of users, for each cell of the data."""
        own = [dim for dim in self._sizes if dim in variable.dims]
        values = variable.transpose(*own, ...).values
        rest = values.shape[len(own) :]
        shape = [size if dim in own else 1 for dim, size in self._sizes.items()]
        spread = np.broadcast_to(values.reshape((*shape, *rest)), (*self._sizes.values(), *rest))
        return spread.reshape((math.prod(self._sizes.values()), *rest))

    def _values(self, name: str) -> NDArray[Any]:
        if name not in self._flat:
            values = self._spread(self.data[name].variable)
            if name == "method":
                code, words = pd.factorize(labels(values), use_na_sentinel=False)
                known = [METHODS.index(word) if word in METHODS else 0 for word in words]
                values = np.array(known, dtype=np.int8)[code]
            self._flat[name] = values
        return self._flat[name]

    def _add_axis(self, axis: str, cells: Ints) -> NDArray[np.int32]:
        coordinate = self.data[axis].variable
        values = labels(coordinate.values)
        code, distinct = pd.factorize(values.ravel(), sort=axis not in ("delay", "policy"))
        codes = xr.Variable(coordinate.dims, code.astype(np.int32).reshape(values.shape))
        place = self._spread(codes)[cells]
        used = np.bincount(place, minlength=len(distinct)) > 0
        self.axes[axis] = distinct[used]
        index: NDArray[np.int32] = (np.cumsum(used, dtype=np.int32) - 1)[place]
        return index

    def along(self, axis: str) -> NDArray[Any]:
        """Return each setting's value on an axis."""
        return self.axes[axis][self.index[axis]]

    def variable(self, name: str, policy: str, absent: float = np.nan) -> NDArray[Any]:
        """Return a stored variable of one policy, by setting."""
        if name not in self.data or policy not in self._places:
            return np.full(self.size, absent)
        values, (settings, cells) = self._values(name), self._places[policy]
        found = np.full((self.size, *values.shape[1:]), absent, dtype=values.dtype)
        found[settings] = values[cells]
        return found

    def done(self, policy: str) -> Mask:
        """Return the settings for which a policy has a result."""
        done = np.zeros(self.size, dtype=bool)
        if policy in self._places:
            done[self._places[policy][0]] = True
        return done

    def column(self, policy: str) -> Column:
        throughput = self.variable("throughput", policy)
        lower, upper = (
            self.variable(end, policy) if end in self.data else throughput
            for end in ("lower", "upper")
        )
        return Column(throughput, lower, upper, self.variable("method", policy, 0))

    def setting(self, number: int) -> Setting:
        """Return the coordinates of a setting."""
        return {a: plain(a, self.axes[a][self.index[a][number]]) for a in SETTING_AXES}

    def matching(self, where: Mapping[str, object]) -> Mask:
        """Return which settings have the given value on each of the given axes."""
        match = np.ones(self.size, dtype=bool)
        for axis, value in where.items():
            if axis not in SETTING_AXES:
                raise InputError(
                    f"{axis!r} is not one of the axes {', '.join(SETTING_AXES)}."
                    f"{suggest(axis, SETTING_AXES)}"
                )
            match &= self.index[axis] == self._place_on(axis, value)
        if not match.any():
            raise InputError(f"there are no results{' for ' if where else ''}{describe(where)}")
        return match

    def _place_on(self, axis: str, value: object) -> int:
        values = self.axes[axis].tolist()
        if axis == "delay":
            return int(values.index(find_label(axis, value, values)))
        number = math.inf if str(value).lower() == "inf" else parse_number(value, axis)
        if number not in values:
            nearest = sorted(values, key=lambda x: abs(x - min(number, 1e15)))[:2]
            raise InputError(
                f"{axis}={show(value)} is not among the results; the nearest are "
                + " and ".join(f"{x:.15g}" for x in sorted(nearest))
            )
        return int(values.index(number))

    @cached_property
    def laws(self) -> list[DelayLaw] | None:
        """The law of each delay label, or None if the data no longer say."""
        if "delay_law" not in self.data:
            return None
        names, keys = (labels(self.data[x].values).ravel() for x in ("delay", "delay_law"))
        first = pd.Series(names).drop_duplicates()
        by_label = dict(zip(first, keys[first.index], strict=True))
        return [parse_delay(json.loads(by_label[label])) for label in self.axes["delay"]]

    @property
    def described(self) -> bool:
        """Whether the data still say which model they come from."""
        return self.laws is not None and {"start", "offsets"} <= self.data.attrs.keys()

    @cached_property
    def start(self) -> list[float] | None:
        start: list[float] | None = json.loads(self.data.attrs.get("start", "null"))
        return start

    @cached_property
    def offsets(self) -> tuple[Floats, Floats]:
        """What each user adds to p and to r."""
        given = json.loads(self.data.attrs.get("offsets", "null")) or {}
        users = int(self.axes["N"].max(initial=1))
        p, r = (np.array(given.get(axis) or [0] * users, dtype=float)[:users] for axis in "pr")
        return p, r

    @cached_property
    def alike_users(self) -> int:
        """How many of the first users have the same channel."""
        p, r = self.offsets
        return int(np.append((p != p[0]) | (r != r[0]), True).argmax())

    def channels(self, settings: Ints | slice, users: int) -> tuple[Floats, Floats]:
        """Return p and r of the first users, with their offsets: a row a setting."""
        p, r = (
            self.axes[axis][self.index[axis][settings], None] + offsets[:users]
            for axis, offsets in zip("pr", self.offsets, strict=True)
        )
        if any(offsets.any() for offsets in self.offsets):
            p, r = (x.round(15).clip(0, 1) for x in (p, r))
        return p, r

    def problem(self, settings: Ints) -> Problem:
        """Return the model behind settings that share N and the delay."""
        if not self.described or self.laws is None:
            raise InputError("cube has lost its delay_law, start or offsets: open it again")
        N = self.setting(settings[0])["N"]
        p, r = self.channels(settings, 1 if self.alike_users >= N else N)
        start = None if self.start is None else tuple(self.start[:N])
        return Problem(make_channels(p, r), N, self.laws[self.index["delay"][settings[0]]], start)

    def link(self, number: int, users: int) -> Downlink:
        """Return the downlink of a setting's first users, from the steady state."""
        settings = np.array([number])
        problem = self.problem(settings)
        if min(map(len, self.offsets)) < users and any(x.any() for x in self.offsets):
            raise InputError(f"the offsets describe fewer than {users} users")
        p, r = (np.resize(x[0], users) for x in self.channels(settings, users))
        return Downlink(p, r, users, problem.delay)

    def groups(self, settings: Mask, axes: tuple[str, ...]) -> list[Ints]:
        """Split some settings by their values on some axes."""
        chosen = np.flatnonzero(settings)
        group = number_rows((self.index[axis][chosen] for axis in axes), len(chosen))
        return np.split(chosen[np.argsort(group, kind="stable")], np.bincount(group).cumsum())[:-1]


def plain(axis: str, value: Any) -> Any:
    """Return a coordinate as Python would write it: a finite horizon is an int."""
    if axis in ("delay", "policy"):
        return str(value)
    return float(value) if axis in ("p", "r") or value == math.inf else int(value)


def describe(where: Mapping[str, object]) -> str:
    """Return coordinates as `p=0.9, N=3`."""
    return ", ".join(f"{axis}={value}" for axis, value in where.items())
