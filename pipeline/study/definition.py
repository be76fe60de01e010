"""A study, once it has been read and checked."""

import math
from dataclasses import dataclass
from typing import Any

from ...analysis.results import schema
from ...kernels.arrays import Floats
from ...kernels.model.channel import Channels
from ...kernels.model.delay import DelayLaw
from ...kernels.policies.policy import Policy
from ...kernels.solvers.request import Settings

AXES = tuple(schema.AXES)


@dataclass(frozen=True)
class Block:
    """The product of some axes. `delay` and `policy` hold labels.

    `channels` has canonical values for each parameter of the channel. They are crossed, each sorted
    and distinct, or with `paired` they list distinct points, sorted by p, then r, and so on. `N`
    and `horizon` are sorted and distinct.
    """

    channels: Channels
    paired: bool
    N: tuple[int, ...]
    delay: tuple[str, ...]
    policy: tuple[str, ...]
    horizon: tuple[float, ...]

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
        return self.points * len(self.N) * len(self.delay) * len(self.policy) * len(self.horizon)


@dataclass(frozen=True)
class Study:
    """The cells that are asked for, and how to compute them. Blocks may overlap.

    `delays` and `policies` go by label. `config` is the resolved configuration, as JSON data.
    """

    name: str
    blocks: tuple[Block, ...]
    delays: dict[str, DelayLaw]
    policies: dict[str, Policy]
    start: tuple[float, ...] | None
    offsets_p: tuple[float, ...] | None
    offsets_r: tuple[float, ...] | None
    settings: Settings
    cluster: dict[str, Any]
    config: dict[str, Any]
