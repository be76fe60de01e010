"""What a policy declares about itself. Solvers take a shortcut only on a declared trait."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, cast

import numpy as np

from ..arrays import Ints
from ..errors import InputError
from ..model.assumption import Assumption, parse_assumption
from ..model.channels.chain import snr_levels
from ..model.delay import DelayLaw
from ..model.downlink import Downlink
from ..model.features import Feature, Features, present
from ..model.problem import Problem
from .inputs import INPUTS, Argument, bind_arguments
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
    LOG_QUEUE = 3  # a function of Q that grows slowly
    DEADLINE = 4  # that, and more as the oldest ready packet's slack shrinks


_FACTOR_FEATURES = {
    Factor.FAIR: Feature.FAIR_SHARING,
    Factor.QUEUE: Feature.QUEUE_SCORE,
    Factor.LOG_QUEUE: Feature.QUEUE_SCORE,
    Factor.DEADLINE: Feature.QUEUE_SCORE,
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
        score: For a ranking, a function whose arguments name the inputs that it reads.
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
        reads_queues: Has no effect: a score's arguments say what it reads.
        learns: Whether it is told no channel, and learns each user's from the feedback.
        assumed: What it takes the link to be, where that is not the truth.
        bound: What each argument of its score receives, where their names do not say it.
        rest_below: It serves no user whose weighted score is lower.
        parameters: Its parameters, as pairs of a name and a value.
        parse_parameter: For a built-in policy, reads the name and the value of a parameter.
        edition: Which definition of a built-in policy it follows. Saved schedulers keep theirs.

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
    bound: tuple[Argument, ...] | None = field(default=None, repr=False)
    rest_below: float = field(default=-math.inf, repr=False)
    parameters: tuple[tuple[str, float], ...] = field(default=(), repr=False)
    parse_parameter: Callable[[str, object], float] | None = field(default=None, repr=False)
    edition: int = field(default=1, repr=False)

    @functools.cached_property
    def arguments(self) -> tuple[Argument, ...]:
        """What each argument of its score receives."""
        if self.bound is not None or self.score is None:
            return self.bound or ()
        function = self.score.rebuild(lambda x: x) if self.custom else self.score  # type: ignore[union-attr]
        return bind_arguments(cast(Any, function), f"policy {self.name!r}", {}, own=self.custom)

    @functools.cached_property
    def reads(self) -> frozenset[str]:
        """The inputs that its score uses."""
        return frozenset(x.input for x in self.arguments if x.input and x.used)

    @property
    def scored(self) -> bool:
        """Whether it ranks by a score that is not an index in closed form."""
        return self.score is not None and not self.indexed

    def reads_oldest(self, deadlines: bool) -> bool:
        """Return whether it needs the oldest ready packets' ages, with `deadlines` or without."""
        by_slack = self.factor == Factor.DEADLINE or "slack" in self.reads
        by_age = any(x == "age" or INPUTS[x].needs == Feature.AGE_SCORE for x in self.reads)
        return by_age or (by_slack and deadlines)

    def with_parameters(self, **values: float | str) -> "Policy":
        """Return a built-in policy with other `values` of its parameters."""
        names = dict(self.parameters) if self.parse_parameter else {}
        for name, value in values.items():
            if self.parse_parameter is None or name not in names:
                has = f"its parameters are {', '.join(names)}" if names else "it has none"
                raise InputError(f"{name} is not a parameter of policy {self.name!r}: {has}")
            names[name] = self.parse_parameter(name, value)
        return replace(self, parameters=tuple(names.items())) if values else self

    def fault(self, problem: Problem) -> str:
        """Return why it has no meaning on the channels of `problem`, or ""."""
        chains, what = self.believed(problem).chains, f"policy {self.name!r}"
        if "olla_rate" in self.reads and not (chains and all(x and snr_levels(x) for x in chains)):
            return (
                f"{what} needs the SNR of each state and rate: give every user a channel from "
                "MarkovChannel.rayleigh"
            )
        if chains and self.scored and (lacking := sorted(self.reads & {"p", "r"})):
            return f"{what} reads {lacking[0]}, which a chain of more states or rates does not have"
        if chains and self.trusts_last_bit:
            return f"{what} is for channels with two states and one rate"
        return ""

    @functools.cached_property
    def features(self) -> Features:
        """What it needs of a solver. A rule or a factor that has no `Feature` suits no solver."""
        rule = getattr(self.rule, "name", str(self.rule))
        needs = {Feature.__members__.get(rule, f"the rule {rule}")}
        if self.factor != Factor.NONE:
            needs.add(_FACTOR_FEATURES.get(self.factor, f"the factor {self.factor}"))
        traits = {
            Feature.LEARNING: self.learns,
            Feature.ASSUMED: self.assumed is not None,
            Feature.RESTING: self.rest_below > -math.inf,
        }
        required = (x.input for x in self.arguments if x.input and x.used and not x.optional)
        return present(traits) | needs | set(filter(None, (INPUTS[x].needs for x in required)))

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
        instant = delay.fixed == 0 and self.assumed is None and not self.prices_load
        return self.without_delay if self.without_delay and instant else self

    @property
    def prices_load(self) -> bool:
        """Whether it weighs the users by the prices of the cell's load (`factors.py`)."""
        by_queue = self.factor in (Factor.LOG_QUEUE, Factor.DEADLINE)
        return self.edition > 1 and by_queue and not self.learns

    def uses_table(self, noisy: bool) -> bool:
        """Return whether it ranks by an `IndexTable`, on channels that are `noisy` or not."""
        return (self.indexed and (noisy or self.score is None)) or "index" in self.reads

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
        key = own or self.name + "".join(f" {name}={x!r}" for name, x in self.parameters)
        key += f" resting below {self.rest_below!r}" * (self.rest_below > -math.inf)
        by_place = tuple(x.input for x in self.arguments[:4]) == ("belief", "p", "r", "in_flight")
        key += " by name" * (self.custom and not by_place)
        return key + (f" assuming {self.assumed.key}" if self.assumed else "")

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
