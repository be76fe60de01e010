"""The values along each axis."""

import hashlib
import math
import re
from fractions import Fraction
from typing import Any

from ...analysis.results.schema import AXES, key_of, own_label
from ...kernels.errors import InputError
from ...kernels.model.delay import FORM_NAMES, LAW_FORMS, DelayLaw, parse_delay
from ...kernels.model.parsing import (
    as_fraction,
    as_list,
    parse_count,
    parse_number,
    show,
    suggest,
)
from .. import mistakes
from ..notation import match_keys
from .files import shipped

MAX_AXIS = 1_000_000
MAX_LABEL = 200


def numeric_axis(axis: str, spec: object, field: str) -> tuple[Any, ...]:
    """Return the sorted, distinct values of one value, a range, or a list of either."""
    values: set[float] = set()
    parse = AXES[axis].parse
    assert parse is not None
    for entry, where in entries_of(spec, field):
        try:  # `mistakes.noting` would double the time of a long axis
            values.update([parse(x, where) for x in _expand(entry, where, axis)])
        except InputError as mistake:
            mistakes.note(mistake)
        _check_length(len(values), field)
    return tuple(sorted(values))


def _expand(entry: object, field: str, axis: str) -> list[Any]:
    if isinstance(entry, dict) and (unit := AXES[axis].unit):
        ends = {
            k: x if k == "num" else AXES[axis].parse(x, f"{field}.{k}") for k, x in entry.items()
        }
        return [f"{value!r}{unit}" for value in expand_range(ends, field)]
    if isinstance(entry, str) and re.search(r"\d *(:|\.\.|,) *\d", entry):
        raise InputError(
            f"{field} must be a number, a list such as [2, 3] or a range such as "
            f"{{start: 2, stop: 8, step: 2}}, not {show(entry)}"
        )
    return expand_range(entry, field) if isinstance(entry, dict) else [entry]


def entries_of(spec: object, field: str) -> list[tuple[Any, str]]:
    """Return the entries of a list, or the one value, each with its name in messages."""
    entries = as_list(spec)
    if spec is None or entries == []:
        raise InputError(f"{field} is empty: give it at least one value")
    if entries is None:
        return [(spec, field)]
    _check_length(len(entries), field)
    return [(entry, f"{field}[{index}]") for index, entry in enumerate(entries)]


def _check_length(length: int, field: str) -> None:
    if length > MAX_AXIS:
        raise InputError(f"{field} has {length:,} values; the limit is {MAX_AXIS:,}")


def expand_range(spec: dict[str, Any], field: str) -> list[float]:
    ends = match_keys(spec, ("start", "stop", "step", "num"), field)
    if len(ends) < len(spec):  # a wrong key has been noted
        return []
    if not {"start", "stop"} <= ends.keys() or {"step", "num"} <= ends.keys():
        raise InputError(f"{field} needs start, stop and one of step and num, not {show(spec)}")
    start, stop = (parse_number(ends[key], f"{field}.{key}") for key in ("start", "stop"))
    if "num" in ends:
        count = parse_count(ends["num"], f"{field}.num", 1, MAX_AXIS)
        if count == 1 and start != stop:
            raise InputError(f"{field}.num must be at least 2 to reach from {start} to {stop}")
        first, last = _exact(start), _exact(stop)
        return _progression(first, (last - first) / max(count - 1, 1), count)
    if "step" not in ends and not (start.is_integer() and stop.is_integer() and stop > 1):
        raise InputError(f"{field} needs a step or a num, as in {{start: 0.1, stop: 0.9, num: 9}}")
    return stepped(start, stop, parse_number(ends.get("step", 1), f"{field}.step"), field)


def stepped(
    start: float, stop: float, step: float, field: str, *, include_stop: bool = True
) -> list[float]:
    """Return start, start + step, ... up to stop, computed without rounding."""
    if step == 0 or (stop - start) * step < 0 or not math.isfinite(start + stop + step):
        raise InputError(f"{field} cannot get from {start:g} to {stop:g} with the step {step:g}")
    steps = (_exact(stop) - _exact(start)) / _exact(step)
    count = math.floor(steps) + 1 if include_stop else math.ceil(steps)
    _check_length(count, field)
    return _progression(_exact(start), _exact(step), count)


def _exact(number: float) -> Fraction:
    """Return the decimal that was typed, or the simple fraction that fills all its digits."""
    decimal = as_fraction(number)
    simple = decimal.limit_denominator(10_000)
    return simple if f"{float(simple):.15g}" == f"{number:.15g}" else decimal


def _progression(first: Fraction, step: Fraction, count: int) -> list[float]:
    scale = math.lcm(first.denominator, step.denominator)
    origin, stride = int(first * scale), int(step * scale)
    return [(origin + index * stride) / scale for index in range(count)]


def labelled_axis(axis: str, spec: object, field: str, known: dict[str, Any]) -> dict[str, Any]:
    """Return what labels stand for: of `{label: value}`, of values that name themselves, or a list.

    A label that is `known` already may stand alone.
    """
    found: dict[str, Any] = {}
    for entry, where in entries_of(spec, field):
        with mistakes.noting():
            if isinstance(entry, str) and entry in known:
                pairs = [(entry, known[entry])]
            elif own := _with_own_label(axis, entry, where):
                pairs = [own]
            elif isinstance(entry, dict) and entry:
                parse = AXES[axis].parse
                pairs = [
                    (check_label(k, where), parse(x, f"{where}.{k}")) for k, x in entry.items()
                ]
            else:
                raise InputError(f"{where} must give each {axis} a label, not {show(entry)}")
            for label, meaning in pairs:
                add_labelled(found, label, meaning, field)
    return found


def _with_own_label(axis: str, spec: object, field: str) -> tuple[str, Any] | None:
    try:
        meaning = AXES[axis].parse(spec, field)
    except InputError:
        sized = isinstance(spec, dict) and all(type(x) in (int, float) for x in spec.values())
        if sized or not isinstance(spec, dict) or _is_one_channel(axis, spec):
            raise
        return None
    label = AXES[axis].default if meaning == AXES[axis].default_meaning else own_label(meaning)
    if label is None:
        raise InputError(
            f"{field} needs a label for this {axis}: write {{my_{axis}: {show(spec)}}}"
        )
    return label, meaning


def _is_one_channel(axis: str, spec: dict[str, Any]) -> bool:
    """Tell a channel with a mistake from labelled channels, of which one may be `rayleigh`."""
    inner = spec.get("rayleigh")
    of_fading = isinstance(inner, dict) and inner.keys().isdisjoint(("rayleigh", "transitions"))
    return axis == "channel" and (of_fading or any(isinstance(x, list) for x in spec.values()))


def delay_axis(spec: object, field: str) -> dict[str, DelayLaw]:
    """Return the laws by label: of `{label: law}`, a list of laws or one law."""
    if isinstance(spec, dict) and not _is_law(spec, field):
        if not spec:
            raise InputError(f"{field} is empty: give it at least one law")
        laws: dict[str, DelayLaw] = {}
        for label, law in spec.items():
            with mistakes.noting():
                text = check_label(label, field)
                add_labelled(laws, text, _labelled_law(label, law, field), field)
        return laws
    if isinstance(spec, str) and spec[:1].isalpha():
        raise InputError(
            f"{field} {spec!r} is not a delay law, nor one of the sets "
            f"{', '.join(shipped('delay'))}.{suggest(spec, shipped('delay'))}"
        )
    entries = entries_of(spec, field)
    if as_list(spec) and all(_is_number(entry) for entry, _ in entries):
        texts = [str(entry) for entry, _ in entries[:12]]
        flat = f"[{', '.join(texts)}{', ...' * (len(entries) > 12)}]"
        fixed = [text for text in texts if text.isdecimal()]
        several = ", ".join(f"d{d}: {d}" for d in (fixed if fixed == texts else ["0", "1"]))
        raise InputError(
            f"{field} {flat} is ambiguous. For one law with these probabilities write [{flat}]; "
            f"for several fixed delays write {{{several}}}"
        )
    laws = {}
    for entry, where in entries:
        with mistakes.noting():
            for label, law in one_delay(entry, where).items():
                add_labelled(laws, label, law, field)
    return laws


def one_delay(spec: object, field: str) -> dict[str, DelayLaw]:
    """Return a law under a readable label, or the laws of `{label: law}`."""
    if isinstance(spec, dict) and not _is_law(spec, field):
        return delay_axis(spec, field)
    law = parse_delay(spec, field)
    if len(law.label) <= MAX_LABEL:
        return {law.label: law}
    return {f"{law.label[:40]}... {hashlib.sha256(law.key.encode()).hexdigest()[:8]}": law}


def _is_number(entry: object) -> bool:
    return as_list(entry) is None and not isinstance(entry, dict | DelayLaw)


def _is_law(spec: dict[str, Any], field: str) -> bool:
    """Tell `{uniform: [1, 3]}`, a law, from `{uniform: [0.5, 0.5]}`, a label and its law."""
    entries = {key.lower(): value for key, value in spec.items()}
    forms = [key for key in entries if key in FORM_NAMES]
    if (
        "pmf" in forms
        or "per_slot" in forms
        or "per_user" in forms
        or (forms and "loss" in entries)
    ):
        return True
    if len(entries) == 1 and forms:
        value = entries[forms[0]]
        chances = [x for x in as_list(value) or [] if not str(x).removesuffix(".0").isdecimal()]
        return not (isinstance(value, dict) or chances)
    if "uniform" in forms and as_list(entries["uniform"]) == [0, 1]:
        raise InputError(
            f"{field}.uniform is ambiguous: as a label, its [0, 1] means always one slot. "
            "Write `uniform: {uniform: [0, 1]}`, or choose another label"
        )
    return any(suggest(key, ["loss"]) and isinstance(entries[key], float) for key in entries)


def _labelled_law(label: str, spec: object, field: str) -> DelayLaw:
    try:
        return parse_delay(spec, f"{field}.{label}")
    except InputError as error:
        hint = "" if isinstance(spec, dict) else suggest(label, LAW_FORMS)
        if label.lower() in LAW_FORMS and hint:
            hint = f" Here {label!r} is a label; its law would be {{{label}: {spec}}}."
        mistakes.note(InputError(f"{error}.{hint}" if hint else str(error)))
        return parse_delay(0)  # a stand-in, so that cases may still name the label


def check_label(label: object, field: str) -> str:
    text = str(label).strip()
    if not 0 < len(text) <= MAX_LABEL or not text.isprintable():
        raise InputError(
            f"{field} has the label {show(label)}; a label is 1 to {MAX_LABEL} printable characters"
        )
    return text


def add_labelled(known: dict[str, Any], label: str, thing: Any, field: str) -> None:
    """Record what a label stands for. It means one thing throughout a study."""
    if (former := key_of(known.setdefault(label, thing))) != key_of(thing):
        raise InputError(f"{field} uses the label {label!r} for both {former} and {key_of(thing)}")
