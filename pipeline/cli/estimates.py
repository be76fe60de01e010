"""Simulated measures in the tables of the commands that have no store."""

import math
from collections.abc import Mapping
from typing import Any

from ...analysis.results.digits import plainly, printed
from ...kernels.solvers.measures import MEASURES
from .output import Figure


def with_supported_digits(shown: Mapping[str, Any], whole: Mapping[str, Any]) -> dict[str, Figure]:
    """Round each shown estimate by its half-width, and join the two unless that has a column.

    >>> with_supported_digits({"latency": 8.186}, {"latency": 8.186, "latency_error": 0.053})
    {'latency': '8.19±0.06'}
    """
    texts = {}
    for name in shown.keys() & MEASURES.keys():
        value, error = whole[name], whole.get(f"{name}_error")
        if not all(isinstance(x, float) and math.isfinite(x) for x in (value, error)):
            continue
        interval = value, max(value - error, 0), value + error
        if not error:
            texts[name] = plainly(value)
        elif f"{name}_error" in shown:
            texts[name] = printed(*interval, part="value")
            texts[f"{name}_error"] = printed(*interval, part="error")
        else:
            texts[name] = printed(*interval)
    return {name: Figure(text) for name, text in texts.items()}
