"""What a user may say about how to read a trace."""

from collections.abc import Iterable
from dataclasses import dataclass

from ....kernels.errors import InputError
from ....kernels.model.parsing import parse_number, show, suggest

Value = str | int | float | bool


@dataclass(frozen=True)
class Options:
    """The keywords of `read_trace`, checked. A format fills in those that it knows."""

    kind: str = "auto"
    users: tuple[str, ...] = ()
    slot_column: str | None = None
    user_column: str | None = None
    outcome_column: str | None = None
    on: tuple[str, ...] = ()
    threshold: float | None = None
    wrap: int | None = None
    counter: str = "auto"
    restarts: bool = False
    skip_bad_lines: bool = False
    sheet: str | None = None
    encoding: str | None = None
    pattern: str | None = None

    @property
    def names_outcomes(self) -> bool:
        """Whether the user has said where the outcomes are, or what they look like."""
        return bool(self.outcome_column or self.on or self.threshold is not None)


def parse_choice(value: object, field: str, choices: tuple[str, ...]) -> str:
    if (word := str(value).strip().lower().replace("_", "-")) not in choices:
        raise InputError(
            f"{field} must be one of {', '.join(choices)}, not {show(value)}."
            f"{suggest(value, choices)}"
        )
    return word


def parse_values(values: Value | Iterable[Value] | None) -> tuple[str, ...]:
    """Read one value or several."""
    if values is None:
        return ()
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(map(str, values)) if several else (str(values),)  # type: ignore[arg-type]


def parse_threshold(value: float | str | None) -> float | None:
    if isinstance(value, str):
        value = value.replace("\u2212", "-").replace(",", ".")
    return None if value is None else parse_number(value, "threshold")
