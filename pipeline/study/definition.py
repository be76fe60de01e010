"""A study, once it has been read and checked."""

from dataclasses import dataclass
from typing import Any

from ...kernels.arrays import Floats
from ...kernels.model.delay import DelayLaw
from ...kernels.policies.policy import Policy
from ...kernels.solvers.request import Settings

AXES = ("p", "r", "N", "delay", "policy", "horizon")


@dataclass(frozen=True)
class Block:
    """The product of some axes. `delay` and `policy` hold labels.

    `p` and `r` are canonical. They are crossed, each sorted and distinct, or with `paired` they
    list distinct points, sorted by p and then r. `N` and `horizon` are sorted and distinct.
    """

    p: Floats
    r: Floats
    paired: bool
    N: tuple[int, ...]
    delay: tuple[str, ...]
    policy: tuple[str, ...]
    horizon: tuple[float, ...]

    @property
    def points(self) -> int:
        return len(self.p) if self.paired else len(self.p) * len(self.r)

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
