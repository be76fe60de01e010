"""What a policy declares about itself. Solvers take a shortcut only on a declared trait."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ..arrays import Ints
from ..model.assumption import Assumption, parse_assumption
from ..model.delay import DelayLaw
from ..model.downlink import Downlink
from ..model.features import Feature, Features, present
from ..model.problem import Problem
from .portable import PortableFunction

Score = Callable[..., float]


class Rule(IntEnum):
    """How a policy picks a user."""

    OPTIMAL = 0
    RANKING = 1  # the highest score, then the highest belief
    GENIE = 2
    RANDOM = 3
    ROUND_ROBIN = 4


class Factor(IntEnum):
    """What a ranking multiplies each user's score by."""

    NONE = 0
    FAIR = 1  # 1 / the user's mean rate
    QUEUE = 2  # Q, its packets that are ready
    LOG_QUEUE = 3  # log(1 + Q), or among identical users the eighth root of Q


_FACTOR_FEATURES = {
    Factor.FAIR: Feature.FAIR_SHARING,
    Factor.QUEUE: Feature.QUEUE_SCORE,
    Factor.LOG_QUEUE: Feature.QUEUE_SCORE,
}


@dataclass(frozen=True)
class Policy:
    """A scheduling policy, and the traits by which solvers may take a shortcut.

    `evaluate` takes a policy by its name. Make your own with `custom_policy`.

    Args:
        name: Its label in results.
        rule: How it picks a user. A ranking serves the highest weighted score or index, and
            without either the highest weighted chance of success.
        spread: Whether ties go to the user served least recently, and not to the lowest index.
        score: For a ranking, a function `score(belief, p, r, in_flight)`.
        indexed: Whether it ranks by a table of Whittle indices. If it also has a `score`, that is
            the index in closed form, and the table is used on noisy channels only.
        tempered: Whether the premium for news that all users' indices share counts only in part.
        trusts_last_bit: Whether it takes noisy channels for clean ones.
        keeps_greedy_order: Whether it ranks identical clean channels as their beliefs do. Its
            state graph is then free of p and r, and its simulation costs the same for any N.
        needs_in_flight: Whether its choice may depend on the feedback that is still on the way.
        without_delay: The simpler policy that it is when all feedback comes at once.
        needs_clean: Why it cannot run on noisy channels, or "" if it can.
        closed_form: Whether a formula gives its throughput.
        followable: Whether a real station has the knowledge to follow it.
        place: Where it stands on a cube's policy axis.
        factor: What a ranking multiplies its score by, for fair sharing or for queues.
        reads_queues: 1 if its score takes the packets ready, and 2 if also the oldest one's age.
        learns: Whether it is told no channel, and learns each user's from the feedback.
        assumed: What it takes the link to be, where that is not the truth.

    >>> from arqcube.kernels import custom_policy
    >>> def patient(belief, p, r, in_flight):
    ...     return belief - 0.1 * in_flight
    >>> policy = custom_policy(patient)
    >>> policy.name, policy.custom, policy.needs_in_flight
    ('patient', True, True)
    """

    name: str
    rule: Rule
    spread: bool = False
    score: Score | PortableFunction | None = field(default=None, repr=False)
    indexed: bool = field(default=False, repr=False)
    trusts_last_bit: bool = field(default=False, repr=False)
    keeps_greedy_order: bool = field(default=False, repr=False)
    needs_in_flight: bool = field(default=True, repr=False)
    without_delay: "Policy | None" = field(default=None, repr=False)
    needs_clean: str = field(default="", repr=False)
    closed_form: bool = field(default=False, repr=False)
    followable: bool = field(default=True, repr=False)
    place: int = field(default=100, repr=False)
    factor: Factor = field(default=Factor.NONE, repr=False)
    reads_queues: int = field(default=0, repr=False)
    learns: bool = field(default=False, repr=False)
    assumed: Assumption | None = field(default=None, repr=False)
    tempered: bool = field(default=False, repr=False)

    @property
    def features(self) -> Features:
        """What it needs of a solver. A rule or a factor that has no `Feature` suits no solver."""
        rule = getattr(self.rule, "name", str(self.rule))
        needs = {Feature.__members__.get(rule, f"the rule {rule}")}
        if self.factor != Factor.NONE:
            needs.add(_FACTOR_FEATURES.get(self.factor, f"the factor {self.factor}"))
        traits = {
            Feature.LEARNING: self.learns,
            Feature.ASSUMED: self.assumed is not None,
            Feature.QUEUE_SCORE: self.reads_queues > 0,
        }
        return present(traits) | needs

    def assuming(self, assumed: Downlink | Mapping[str, Any] | Assumption) -> "Policy":
        """Return the policy that takes the link to be `assumed`, a `Downlink` or a mapping."""
        assumption = parse_assumption(assumed)
        blind = self.rule in (Rule.RANDOM, Rule.ROUND_ROBIN)
        return self if blind else replace(self, assumed=assumption)

    def believed(self, problem: Problem) -> Problem:
        """Return `problem` as the policy takes it to be."""
        return self.assumed.apply(problem) if self.assumed else problem

    def under(self, delay: DelayLaw) -> "Policy":
        """Return the simplest policy that makes the same choices under the law `delay`."""
        instant = delay.fixed == 0 and self.assumed is None
        return self.without_delay if self.without_delay and instant else self

    def uses_table(self, noisy: bool) -> bool:
        """Return whether it ranks by an `IndexTable`, on channels that are `noisy` or not."""
        return self.indexed and (noisy or self.score is None)

    @property
    def serves_highest_belief(self) -> bool:
        """Whether it serves the best weighted chance of success, on noisy channels too."""
        plain = self.score is None and not (self.indexed or self.trusts_last_bit)
        return self.features == {Feature.RANKING} and plain

    @property
    def rises_with_belief(self) -> bool:
        """Whether a user with nothing in flight ranks higher the higher its belief is."""
        return self.features - {Feature.ASSUMED} == {Feature.RANKING} and (
            self.indexed or self.keeps_greedy_order or self.score is None
        )

    @property
    def optimises(self) -> bool:
        """Whether it weighs every user in every state, so that its graph is free of p and r."""
        return self.rule == Rule.OPTIMAL

    @property
    def custom(self) -> bool:
        """Whether it is a user's own score."""
        return isinstance(self.score, PortableFunction)

    @property
    def key(self) -> str:
        """What the policy's results depend on: its name, or the content of a user's function."""
        own = f"custom:{self.score.digest}" if isinstance(self.score, PortableFunction) else ""
        return (own or self.name) + (f" assuming {self.assumed.key}" if self.assumed else "")

    @property
    def source(self) -> str:
        """The text of a user's function, where Python can find it."""
        return self.score.source if isinstance(self.score, PortableFunction) else ""


def queue_sign(problem: Problem, policy: Policy) -> Ints:
    """Return 1 or -1, the sign of p - r, where a policy's order needs no beliefs; else 0.

    For identical channels with p > r that order is the paper's queue. With p < r the same queue
    turns over every slot, as long as no belief is 0 or 1, which would make ties.
    """
    p, r = problem.p[:, 0], problem.r[:, 0]
    plain = problem.features <= {Feature.DISCOUNT} and policy.features == {Feature.RANKING}
    if not (problem.alike and policy.keeps_greedy_order and plain):
        return np.zeros(problem.points, dtype=np.int64)
    uncertain = (p > 0) & (r < 1) & {0, 1}.isdisjoint(problem.start or ())
    return np.where(p >= r, 1, np.where(uncertain, -1, 0))
