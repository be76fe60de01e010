"""Outer-loop link adaptation: serve the highest rate that the loop allows (`station/olla.py`)."""

from ...errors import InputError
from ...model.parsing import parse_number, show
from ..policy import Policy, Rule


def score(olla_rate: float) -> float:
    return olla_rate


def parse_parameter(name: str, value: object) -> float:
    number = parse_number(value, name)
    if name == "target" and not 0 < number < 1:
        raise InputError(f"target, a share of the packets, must be between 0 and 1: {show(value)}")
    if number < 0:
        raise InputError(f"step is in dB, and cannot be negative: {show(value)}")
    return number


POLICY = Policy(
    "olla",
    Rule.RANKING,
    score=score,
    needs_in_flight=False,
    place=76,
    parameters=(("step", 0.5), ("target", 0.1)),
    parse_parameter=parse_parameter,
)
