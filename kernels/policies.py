"""The policies, each declared once."""

from dataclasses import dataclass, field
from enum import IntEnum

from .errors import InputError
from .numbers import show, suggest
from .portable import PortableFunction, capture


class Rule(IntEnum):
    """How a policy picks a user."""

    OPTIMAL = 0
    RANKING = 1  # the highest score, then the highest belief
    GENIE = 2
    RANDOM = 3
    ROUND_ROBIN = 4


@dataclass(frozen=True)
class Policy:
    """A scheduling policy.

    A ranking policy may have a `score`: the name of a function in `scores.py`, or a user's own.
    With `spread`, its remaining ties go to the user scheduled least recently, and otherwise to the
    lowest index.
    """

    name: str
    rule: Rule
    spread: bool = False
    score: str | PortableFunction | None = field(default=None, repr=False)

    @property
    def custom(self) -> bool:
        return isinstance(self.score, PortableFunction)

    @property
    def closed_form(self) -> bool:
        return self.rule not in (Rule.OPTIMAL, Rule.RANKING)

    @property
    def key(self) -> str:
        """What the policy's results depend on: its name, or the content of a user's function."""
        if isinstance(self.score, PortableFunction):
            return f"custom:{self.score.digest}"
        return self.name

    @property
    def source(self) -> str:
        """The text of a user's function, where Python can find it."""
        return self.score.source if isinstance(self.score, PortableFunction) else ""


POLICIES = {
    policy.name: policy
    for policy in (
        Policy("optimal", Rule.OPTIMAL),
        Policy("greedy", Rule.RANKING),
        Policy("greedy_spread", Rule.RANKING, spread=True),
        Policy("whittle", Rule.RANKING, score="whittle_index"),
        Policy("genie", Rule.GENIE),
        Policy("random", Rule.RANDOM),
        Policy("round_robin", Rule.ROUND_ROBIN),
    )
}


def get_policy(policy: object) -> Policy:
    """Return the policy for a name, in any letter case, or for a user's score function."""
    if isinstance(policy, Policy):
        return policy
    if callable(policy):
        return custom_policy(policy)
    name = str(policy).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in POLICIES:
        raise InputError(
            f"policy {show(policy)} is unknown; the policies are {', '.join(POLICIES)}."
            f"{suggest(name, POLICIES)}"
        )
    return POLICIES[name]


def custom_policy(function: object, name: str | None = None) -> Policy:
    """Make a policy of a function `score(belief, p, r, in_flight)` that numba can compile.

    Each slot serves the user with the highest weight times score; `greedy` settles ties.
    `in_flight` counts the user's feedback that may still arrive and is newer than its last heard.
    """
    from .scores import score_address

    label = name or str(getattr(function, "__name__", "custom"))
    policy = Policy(label, Rule.RANKING, score=capture(function, f"policy {label!r}"))
    score_address(policy)
    return policy
