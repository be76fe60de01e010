"""What a check declares: its claim, and the cells and policies that the claim is proven for."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...kernels.arrays import Floats, Mask
from ...kernels.model.features import Feature, Features
from ...kernels.policies.policy import Policy
from .evidence import LOST_MODEL, Evidence, Interval

# What a check supports by default: the paper's cell, under a policy that only follows its rule.
PLAIN: Features = frozenset(
    {Feature.OPTIMAL, Feature.RANKING, Feature.GENIE, Feature.RANDOM, Feature.ROUND_ROBIN}
)
ANY_POLICY = PLAIN | {
    *(Feature.FAIR_SHARING, Feature.QUEUE_SCORE, Feature.LEARNING, Feature.ASSUMED),
    *(Feature.RECORD_SCORE, Feature.AGE_SCORE, Feature.RESTING),
}
FULL_QUEUES: Features = frozenset(
    {Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.DISCOUNT}
)


class Condition(NamedTuple):
    """What a theorem needs, and the reason for skipping a cell where that fails."""

    holds: Callable[[Evidence], Mask | bool]
    otherwise: str


DESCRIBED = Condition(lambda known: known.described, LOST_MODEL)


class Claim(NamedTuple):
    """A quantity lies from `least` to `most`. NaN stands for not known."""

    quantity: Interval
    least: Floats | float = -math.inf
    most: Floats | float = math.inf


class Check(NamedTuple):
    """A statement `about` some policies, which holds where its `needs` are met.

    A cell is skipped if it or its policy has a feature that is not in `supports`. `lacking` is the
    reason for skipping a cell whose claim has no limit. Without `settling`, the check applies to
    simulations that had not settled too.
    """

    name: str
    statement: str
    claim: Callable[[Evidence, str], Claim]
    about: Callable[[Policy], bool] = lambda policy: True
    needs: tuple[Condition, ...] = ()
    lacking: str = LOST_MODEL
    settling: bool = True
    supports: Features = PLAIN

    def conditions(self, known: Evidence) -> list[tuple[Mask | bool, str]]:
        """Return where each requirement on the cell is met, with the reason where it is not."""
        unproven = sorted(known.features.keys() - self.supports)
        return [
            *((~known.features[feature], not_proven(feature)) for feature in unproven),
            *((need.holds(known), need.otherwise) for need in self.needs),
        ]


def not_proven(feature: str) -> str:
    return f"not proven for {feature}"
