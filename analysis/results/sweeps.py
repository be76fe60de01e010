"""The labels of a policy whose parameters are swept. The label is where results keep the values."""

import re
from collections.abc import Mapping

_SETTING = r"[^\W\d]\w*=(?:[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?|true|false)"
_SWEPT = re.compile(rf"(.+)\(({_SETTING}(?: {_SETTING})*)\)")
_TRUTHS = {"true": 1.0, "false": 0.0}


def swept_label(base: str, values: Mapping[str, float]) -> str:
    """Return the label of a policy at some values of its parameters.

    >>> swept_label("olla", {"step": 0.3, "target": 1 / 10})
    'olla(step=0.3 target=0.1)'
    """
    texts = (str(x).lower() if isinstance(x, bool) else f"{x:.15g}" for x in values.values())
    settings = " ".join(f"{name}={text}" for name, text in zip(values, texts, strict=True))
    return f"{base}({settings})" if values else base


def swept(label: str) -> tuple[str, dict[str, float]]:
    """Return the policy that a label names, and the values that it shows.

    >>> swept("fresh(beta=0.5)"), swept("greedy")
    (('fresh', {'beta': 0.5}), ('greedy', {}))
    """
    found = _SWEPT.fullmatch(label)
    if not found:
        return label, {}
    settings = (setting.split("=") for setting in found[2].split())
    return found[1], {name: float(_TRUTHS.get(text, text)) for name, text in settings}
