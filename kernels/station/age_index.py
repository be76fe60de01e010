"""The index of a user for the age of information."""

from typing import NamedTuple

from ..compile.jit import inline
from ..model.problem import Problem
from ..policies.inputs import Inputs
from ..policies.policy import Policy
from .chain_filter import ChainFilter


class AgeIndex(NamedTuple):
    used: bool


def make_age_index(believed: Problem, policy: Policy) -> AgeIndex:
    return AgeIndex("aoi_index" in policy.reads)


@inline
def age_index(index: AgeIndex, known: ChainFilter, row: Inputs) -> float:
    """Return a user's index. Its belief, its ages and the rest of its row are up to date."""
    return row.aoi_gain
