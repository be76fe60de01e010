"""The named policies, and users' own."""

import dis
import importlib
import pkgutil
from types import CodeType
from typing import Any

from ..errors import InputError
from ..model.parsing import show, suggest
from . import builtin
from .policy import Policy, Rule, Score
from .portable import capture

PolicyLike = str | Policy | Score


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


def custom_policy(
    function: Score | None = None, name: str | None = None, *, score: Score | None = None
) -> Policy:
    """Make a policy of your own score.

    Each slot serves the user with the highest weight times score; `greedy` settles ties.

    Args:
        function: A function `score(belief, p, r, in_flight)` that numba can compile. `belief` is
            the chance that a packet to the user would get through, and `p` and `r` are its
            channel's. `in_flight` counts its feedback that may still arrive and is newer than the
            last heard. Under arrivals it may take two more: `queue`, the packets that are ready,
            and `age`, the slots since the oldest of them arrived.
        name: The policy's label in results; by default the function's name.
        score: Another name for `function`.

    Returns:
        A policy that `evaluate` takes in place of a name.

    Raises:
        InputError: If numba cannot compile the function, or it reads what cannot be packed.

    >>> from arqcube.kernels import Downlink, evaluate
    >>> def patient(belief, p, r, in_flight):
    ...     return belief - in_flight
    >>> round(evaluate(Downlink(0.95, 0.02, 4, 3), custom_policy(patient), horizon=9).value, 4)
    2.5714
    """
    from .scores import required_arguments, score_address

    if (function is None) == (score is None):
        raise InputError("custom_policy needs one score function, as `function` or as `score`")
    given = score if function is None else function
    label = name or str(getattr(given, "__name__", "custom"))
    packed = capture(given, f"policy {label!r}")
    plain: Any = getattr(given, "py_func", given)
    further = plain.__code__.co_varnames[4 : required_arguments(plain)]
    if further[:1] in (("age",), ("oldest",)):
        raise InputError(
            f"policy {label!r}: a score's fifth argument is the queue's length, and its sixth the "
            "oldest packet's age. Write score(belief, p, r, in_flight, queue, age)"
        )
    reads = _reads_in_flight(plain.__code__)
    policy = Policy(
        label, Rule.RANKING, score=packed, needs_in_flight=reads, reads_queues=len(further)
    )
    score_address(policy)
    return policy


def _reads_in_flight(code: CodeType) -> bool:
    """Whether a score may use its fourth argument."""
    if code.co_argcount < 4:
        return True
    named = (step.argval for step in dis.get_instructions(code))
    return any(code.co_varnames[3] in (x if isinstance(x, tuple) else (x,)) for x in named)
