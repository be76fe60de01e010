"""The named policies, and users' own."""

import importlib
import pkgutil

from ..errors import InputError
from ..model.parsing import show, suggest
from . import builtin
from .policy import Policy, Rule
from .portable import capture


def _declared() -> list[Policy]:
    names = (module.name for module in pkgutil.iter_modules(builtin.__path__))
    found = (importlib.import_module(f"{builtin.__name__}.{name}").POLICY for name in names)
    return sorted(found, key=lambda policy: (policy.place, policy.name))


POLICIES = {policy.name: policy for policy in _declared()}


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
