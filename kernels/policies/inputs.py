"""What a score can read, each declared once, and how its arguments are bound to those names.

`Inputs` is a user's row in the station's view. The station fills only the columns that its policy
reads. Nothing here needs numba.
"""

import dis
import inspect
import types
import typing
import warnings
from collections.abc import Mapping
from typing import Annotated, NamedTuple

from ..errors import InputError
from ..model.features import Feature
from ..model.parsing import show, suggest


class Input(NamedTuple):
    """`needs` is what reading it asks of a solver. An `internal` one is for built-in policies."""

    meaning: str
    needs: Feature | None = None
    internal: bool = False


_QUEUES, _RECORDS, _AGES = Feature.QUEUE_SCORE, Feature.RECORD_SCORE, Feature.AGE_SCORE


class Inputs:
    belief: Annotated[float, Input("the chance that a packet would get through")]
    p: Annotated[float, Input("P(ON | ON)")]
    r: Annotated[float, Input("P(ON | OFF)")]
    in_flight: Annotated[int, Input("feedback that may still come, newer than the last heard")]
    expected_rate: Annotated[float, Input("the expected reward at the best rate")]
    weight: Annotated[float, Input("the user's weight")]
    queue: Annotated[int, Input("the packets that are ready", _QUEUES)]
    age: Annotated[int, Input("the slots since the oldest of them arrived", _QUEUES)]
    slack: Annotated[float, Input("the slots that it has left, this one included", _QUEUES)]
    since_served: Annotated[int, Input("the slots since the user was last served", _RECORDS)]
    since_ack: Annotated[int, Input("the slots since the slot of its newest ACK", _RECORDS)]
    mean_rate: Annotated[float, Input("the moving average of what it had acknowledged", _RECORDS)]
    index: Annotated[float, Input("the index of whittle_delay", _RECORDS)]
    user: Annotated[int, Input("its number", _RECORDS)]
    user_class: Annotated[int, Input("the number of its class", _RECORDS)]
    slot: Annotated[int, Input("the present slot", _RECORDS)]
    aoi: Annotated[float, Input("its expected age of information", _AGES)]
    aoi_gain: Annotated[float, Input("by how much a packet is expected to lower it", _AGES, True)]
    aoi_index: Annotated[float, Input("the index of whittle_aoi", _AGES, True)]
    olla_rate: Annotated[float, Input("the rate that the outer loop picks", _RECORDS, True)]
    discount: Annotated[float, Input("the discount per slot", internal=True)]
    queued: Annotated[bool, Input("false where the queues are always full", internal=True)]


INPUTS: dict[str, Input] = {
    name: hint.__metadata__[0]
    for name, hint in typing.get_type_hints(Inputs, include_extras=True).items()
}
PUBLIC_INPUTS = tuple(name for name, declared in INPUTS.items() if not declared.internal)

OF_AGES = frozenset({"aoi", "aoi_gain", "aoi_index"})  # the inputs that need the ages followed
_FIRST_FOUR, _NEXT_TWO = ("belief", "p", "r", "in_flight"), ("queue", "age")
_NO_DEFAULT = inspect.Parameter.empty


class Argument(NamedTuple):
    """An argument of a score. One without an `input` is a parameter, and keeps its default.

    An `optional` input keeps its default where the queues are always full.
    """

    name: str
    input: str | None
    optional: bool = False
    used: bool = True


def bind_arguments(
    function: types.FunctionType, what: str, parameters: Mapping[str, float], *, own: bool = True
) -> tuple[Argument, ...]:
    """Say what each argument of a score receives. Those in `parameters` have their values.

    >>> def score(since_served, belief, beta=0.5):
    ...     return belief * since_served**beta
    >>> [argument.input for argument in bind_arguments(score, "the score", {})]
    ['since_served', 'belief', None]
    """
    known, listed = PUBLIC_INPUTS if own else tuple(INPUTS), _listed_arguments(function, what)
    by_place = _by_place([x for x in listed if x.name not in parameters], known, what)
    loaded, bound = _loaded_names(function.__code__), []
    for each in listed:
        defaulted, given = each.default is not _NO_DEFAULT, None
        if each.name in by_place:
            given = by_place[each.name]
        elif each.name not in parameters and (not defaulted or each.name in _NEXT_TWO):
            given = each.name
        if given is not None and given not in known:
            raise InputError(
                f"{what} has the argument {each.name!r}, which is no input of a score."
                f"{suggest(each.name, known)} The inputs are {', '.join(known)}. If it is a "
                f"parameter, you must give {each.name} a value or a default"
            )
        optional = defaulted and given in _NEXT_TWO
        bound.append(Argument(each.name, given, optional, each.name in loaded))
    _check_parameters(bound, parameters, what)
    return tuple(bound)


def _listed_arguments(function: types.FunctionType, what: str) -> list[inspect.Parameter]:
    listed = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    if any(each.kind == each.VAR_KEYWORD for each in listed):
        raise InputError(f"{what} must be a function that names its inputs, without **")
    if listed and listed[-1].kind == listed[-1].VAR_POSITIONAL:  # it takes the rest of the four
        kind = inspect.Parameter.POSITIONAL_ONLY
        return listed[:-1] + [inspect.Parameter(f"_{n}", kind) for n in range(len(listed) - 1, 4)]
    return listed


def _by_place(listed: list[inspect.Parameter], known: tuple[str, ...], what: str) -> dict[str, str]:
    """Return the inputs of a score that takes belief, p, r and in_flight first, by any names."""
    leading = [each for each in listed if each.kind != each.KEYWORD_ONLY]
    names, required = [x.name for x in leading], [x for x in leading if x.default is _NO_DEFAULT]
    usual_start = tuple(names[:3]) == _FIRST_FOUR[:3]
    if len(leading) < 4:
        return {}
    if all(x.name in known for x in required[:4]) and tuple(names[:4]) != _FIRST_FOUR:
        if not usual_start or names[3] in known:
            return {}
        _warn(what, names[3], "in_flight", "Make it keyword-only if it is a parameter")
    found = dict(zip(names, _FIRST_FOUR, strict=False))
    for each, given in zip(required[4:], _NEXT_TWO, strict=False):
        if each.name == "oldest" and given == "queue":
            raise InputError(f"{what}: name the oldest packet's age `age`, not `oldest`")
        if each.name not in known and given not in names:
            _warn(what, each.name, given, f"Name it {given}, or one of {', '.join(known)}")
            found[each.name] = given
    return found


def _warn(what: str, name: str, given: str, advice: str) -> None:
    message = f"{what}: by its place, the argument {name!r} receives `{given}`. {advice}"
    warnings.warn(message, UserWarning, stacklevel=5)


def _loaded_names(code: types.CodeType) -> set[object]:
    """Return the names that a function may read. What `*` gathers counts as read."""
    values = (step.argval for step in dis.get_instructions(code))
    names = {x for value in values for x in (value if isinstance(value, tuple) else (value,))}
    return names | {f"_{place}" for place in range(4) if code.co_flags & inspect.CO_VARARGS}


def _check_parameters(bound: list[Argument], parameters: Mapping[str, float], what: str) -> None:
    names = [each.name for each in bound if each.input is None]
    for name, value in parameters.items():
        if name not in names:
            raise InputError(f"{name} is not a parameter of {what}.{suggest(name, names)}")
        if not isinstance(value, int | float):
            raise InputError(f"{name} of {what} must be a number, not {show(value)}")


def with_parameters(
    function: types.FunctionType, bound: tuple[Argument, ...], parameters: Mapping[str, float]
) -> types.FunctionType:
    """Return a copy of a score whose arguments are all plain, with `parameters` as defaults."""
    code = function.__code__
    if not parameters and not code.co_kwonlyargcount:
        return function
    listed = inspect.signature(function, follow_wrapped=False).parameters
    first = next((n for n, x in enumerate(bound) if x.input is None or x.optional), len(bound))
    values = (parameters.get(x.name, listed[x.name].default) for x in bound[first:])
    defaults = tuple(0 if value is _NO_DEFAULT else value for value in values)
    # numba binds keyword-only parameters wrongly.
    code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
    return types.FunctionType(
        code, function.__globals__, function.__name__, defaults, function.__closure__
    )
