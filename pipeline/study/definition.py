"""A study, once it has been read and checked."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.results import schema
from ...kernels.arrays import Floats
from ...kernels.model.channels.on_off import Channels
from ...kernels.model.delay import DelayLaw
from ...kernels.policies.policy import Policy
from ...kernels.solvers.request import Settings

AXES = tuple(schema.AXES)


@dataclass(frozen=True)
class Block:
    """The product of some axes. `axes` has all but the channel's, each also an attribute.

    `channels` has canonical values for each parameter of the channel. They are crossed, each sorted
    and distinct, or with `paired` they list distinct points, sorted by p, then r, and so on. The
    other axes hold labels, or sorted and distinct numbers.
    """

    channels: Channels
    paired: bool
    axes: dict[str, tuple[Any, ...]]

    def __getattr__(self, name: str) -> tuple[Any, ...]:
        if name not in schema.AXES or name not in self.axes:
            raise AttributeError(f"'Block' object has no attribute {name!r}")
        return self.axes[name]

    def values(self, axis: str) -> NDArray[Any]:
        """Return the values on any axis. Those of a `paired` channel may repeat."""
        values = self.axes[axis] if axis in self.axes else getattr(self.channels, axis)
        return np.array(values, schema.AXES[axis].dtype)

    @property
    def p(self) -> Floats:
        return self.channels.p

    @property
    def r(self) -> Floats:
        return self.channels.r

    @property
    def points(self) -> int:
        return len(self.p) if self.paired else math.prod(map(len, self.channels))

    @property
    def noisy(self) -> tuple[bool, ...]:
        """The kinds of channel among the points: False for clean ones, and True for noisy ones."""
        on, off = self.channels.success_on, self.channels.success_off
        if self.paired:
            clean, noisy = not self.channels.noisy.all(), (self.channels.noisy & (on >= off)).any()
        else:
            clean = on[-1] == 1 and off[0] == 0
            noisy = (on >= off[0]).sum() + (off <= on[-1]).sum() > 2 * clean
        return (False,) * bool(clean) + (True,) * bool(noisy)

    @property
    def cells(self) -> int:
        return self.points * math.prod(map(len, self.axes.values()))


@dataclass(frozen=True)
class Study:
    """The cells that are asked for, and how to compute them. Blocks may overlap.

    `meanings` has what each label stands for, and `specs` how it is written, by axis and label.
    `config` is the resolved configuration, as JSON data.
    """

    name: str
    blocks: tuple[Block, ...]
    meanings: dict[str, dict[str, Any]]
    specs: dict[str, dict[str, Any]]
    start: tuple[float, ...] | None
    offsets_p: tuple[float, ...] | None
    offsets_r: tuple[float, ...] | None
    settings: Settings
    cluster: dict[str, Any]
    config: dict[str, Any]

    @property
    def delays(self) -> dict[str, DelayLaw]:
        """The delay laws by label."""
        return self.meanings["delay"]

    @property
    def policies(self) -> dict[str, Policy]:
        """The policies by label."""
        return self.meanings["policy"]

    def joined(self, other: "Study") -> "Study":
        """Return this study with another's cells too. Their labels must agree."""
        meanings = {axis: other.meanings[axis] | own for axis, own in self.meanings.items()}
        specs = {axis: other.specs[axis] | own for axis, own in self.specs.items()}
        return replace(self, blocks=self.blocks + other.blocks, meanings=meanings, specs=specs)
