"""The named policies, and users' own."""

import importlib
import math
import pkgutil
import types
from collections.abc import Mapping
from dataclasses import replace

from ..errors import InputError
from ..model.parsing import parse_number, show, suggest
from . import builtin
from .inputs import bind_arguments, with_parameters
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
    function: Score | None = None,
    name: str | None = None,
    *,
    score: Score | None = None,
    rest_below: float | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Policy:
    """Make a policy of your own score.

    Each slot serves the K users with the highest weight times score; `greedy` settles ties. A score
    that reads `weight` is not multiplied by it again.

    Args:
        function: A function that numba can compile. Each argument without a default names an input,
            in any order: belief, p, r, in_flight, expected_rate, weight, queue, age, slack,
            since_served, since_ack, mean_rate, index, user, user_class, slot or aoi. An argument
            with a default is a parameter, unless it is `queue` or `age`.
        name: The policy's label in results; by default the function's name.
        score: Another name for `function`.
        rest_below: No user whose weighted score is lower is served, so a slot may stay idle.
        parameters: Values for the function's parameters, in place of their defaults.

    Returns:
        A policy that `evaluate` takes in place of a name.

    Raises:
        InputError: If numba cannot compile the function, or it reads what cannot be packed.

    >>> from arqcube.kernels import Downlink, evaluate
    >>> def patient(belief, in_flight):
    ...     return belief - in_flight
    >>> round(evaluate(Downlink(0.95, 0.02, 4, 3), custom_policy(patient), horizon=9).value, 4)
    2.5714
    """
    from .scores import score_address

    if (function is None) == (score is None):
        raise InputError("custom_policy needs one score function, as `function` or as `score`")
    given = score if function is None else function
    label = name or str(getattr(given, "__name__", "custom"))
    plain, what = getattr(given, "py_func", given), f"policy {label!r}"
    if not isinstance(plain, types.FunctionType):
        raise InputError(f"{what} must be a plain function, not a {type(plain).__name__}")
    if not isinstance(values := {} if parameters is None else parameters, Mapping):
        raise InputError(f"parameters must map names to numbers, not {show(parameters)}")
    bound = bind_arguments(plain, what, values)
    policy = Policy(
        label,
        Rule.RANKING,
        score=capture(with_parameters(plain, bound, values), what),
        bound=bound,
        rest_below=-math.inf if rest_below is None else parse_number(rest_below, "rest_below"),
        parameters=tuple(values.items()),
    )
    reads_index = "index" in policy.reads
    in_flight = reads_index or "in_flight" in policy.reads
    policy = replace(policy, needs_in_flight=in_flight, tempered=reads_index)
    score_address(policy)
    return policy


def olla_policy(step: float = 0.5, target: float = 0.1, *, fair: bool = False) -> Policy:
    """Return outer-loop link adaptation, the rule that base stations run, with its parameters.

    Args:
        step: What a NACK takes off a user's estimate of its SNR, in dB.
        target: The share of the packets that may fail.
        fair: Whether a user's rate is divided by its mean rate, as in `olla_fair`.

    Returns:
        A policy that `evaluate` takes in place of a name.

    >>> olla_policy(step=0.3).parameters
    (('step', 0.3), ('target', 0.1))
    """
    if fair not in (True, False):
        raise InputError(f"fair must be true or false, not {show(fair)}")
    return POLICIES["olla_fair" if fair else "olla"].with_parameters(step=step, target=target)
