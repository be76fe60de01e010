"""What an evaluation returns."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .arrays import Floats
from .solvers.measures import MEASURES
from .solvers.solver import Estimate

WIDE = 0.002  # the midpoint of a wider interval around a throughput would mislead


@dataclass(frozen=True)
class Result:
    """A throughput, and how far it can be trusted.

    Args:
        value: The expected total over the horizon. It is None in the long run without a discount.
        throughput: The cell's expected reward per slot. With a discount, it is `value` over the sum
            of the slots' discounts.
        lower: The lower end of an interval around `throughput`.
        upper: Its upper end.
        method: "exact", where both ends equal `throughput`; "bounded", where they are proven; or
            "simulated", where they are a 95% confidence interval.
        user_throughput: Each user's unweighted throughput, with `per_user`, where the method
            gives it.
        user_error: The largest 95% half-width among those.
        settled: False if a simulation did not reach the long run. The interval then describes the
            slots that were simulated, and the long run may lie outside it.
        measures: Further results by name, each also an attribute that is None where it does not
            apply. A simulation of unlike users gives `class_throughput`, `min_rate`, `jain` and
            `geometric_mean`. Arrivals give `latency`, `latency_error`, `latency_median`,
            `latency_p99`, `dropped` and `stable`. docs/store.md lists them all.

    >>> from arqcube.kernels import Downlink, evaluate
    >>> result = evaluate(Downlink(p=0.9, r=0.1, N=2), "greedy", horizon=2)
    >>> round(result.value, 4), round(result.throughput, 4), result.method
    (1.2, 0.6, 'exact')
    """

    value: float | None
    throughput: float
    lower: float
    upper: float
    method: str
    user_throughput: tuple[float, ...] | None = None
    user_error: float | None = None
    settled: bool = True
    measures: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)

    def __getattr__(self, name: str) -> Any:
        if name not in MEASURES:
            raise AttributeError(f"'Result' object has no attribute {name!r}")
        return self.measures.get(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *MEASURES]

    def __repr__(self) -> str:
        shown = (f"{name}={x!r}" for name, x in self._shown().items())
        return f"Result({', '.join(shown)})"

    def _repr_html_(self) -> str:
        shown = self._shown()
        if is_wide(self.lower, self.upper):
            shown["throughput"] = interval_text(self.lower, self.upper)
        rows = (
            f"<tr><th>{name}</th><td>{html.escape(_brief(x))}</td></tr>"
            for name, x in shown.items()
            if x is not None
        )
        return f"<table>{''.join(rows)}</table>"

    def _shown(self) -> dict[str, Any]:
        own = {x.name: getattr(self, x.name) for x in fields(self) if x.repr}
        return own | {name: x for name, x in self.measures.items() if not MEASURES[name].detail}


def simulated_result(estimate: Estimate, slot_weight: float) -> Result:
    """Return an estimate as a result. `slot_weight` is the sum of the slots' discounts."""
    rates = estimate.user_throughput
    return Result(
        None if slot_weight == math.inf else estimate.throughput * slot_weight,
        estimate.throughput,
        estimate.lower,
        estimate.upper,
        "simulated",
        None if rates is None else tuple(np.ravel(rates).tolist()),
        estimate.user_error,
        estimate.settled,
        plain_measures(estimate.measures),
    )


def is_wide(lower: Any, upper: Any) -> Any:
    """Return whether to show an interval in place of its midpoint, for numbers or arrays."""
    return upper - lower > WIDE * (1 + 1e-6)


def interval_text(lower: float, upper: float) -> str:
    """Return a wide interval, rounded outwards.

    >>> interval_text(0.30449, 0.70101)
    '0.304..0.702'
    """
    low, high = math.floor(round(lower * 1000, 6)), math.ceil(round(upper * 1000, 6))
    return f"{low / 1000:.3f}..{high / 1000:.3f}"


def _brief(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_brief, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def plain_measures(found: Mapping[str, float | Floats]) -> dict[str, Any]:
    """Return one cell's measures as `Result` holds them: numbers, truth values, tuples and None."""

    def plain(number: float, flag: bool) -> Any:
        return None if math.isnan(number) else bool(number) if flag else number

    measures = {}
    for name in filter(found.__contains__, MEASURES):
        measure = MEASURES[name]
        values = tuple(plain(x, measure.flag) for x in np.ravel(found[name]).tolist())
        if any(x is not None for x in values):
            measures[name] = values if measure.along else values[0]
    return measures
