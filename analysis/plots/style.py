"""Colours and names shared by the figures and the report.

The colours are Okabe and Ito's, with two of Paul Tol's, which stay apart under colour blindness.
Markers and dashes repeat the distinction for print in grey.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

from ...kernels.model.channels.on_off import PARAMETERS
from ...kernels.model.downlink import Downlink
from ..results.schema import description


class Style(NamedTuple):
    colour: str
    dash: str  # as matplotlib names it
    marker: str = ""


MAP_AXES = ("p", "r")  # of a heat map

_AXIS_TITLES = {
    "N": "users N",
    "delay": "feedback delay",
    "horizon": "horizon (slots)",
    "K": "users served per slot, K",
    "arrival": "arrival (packets per user and slot)",
}
# The results beside the throughput that the report offers.
MEASURE_TITLES = {
    "latency": "mean latency (slots)",
    "latency_median": "median latency (slots)",
    "latency_p99": "99th percentile of the latency (slots)",
    "dropped": "share of packets dropped",
    "min_rate": "least rate of a user (packets per slot)",
    "geometric_mean": "geometric mean of the rates (packets per slot)",
    "jain": "Jain's index",
    "class_throughput": "rate of a user (packets per slot)",
    "class_latency": "mean latency (slots)",
}
THROUGHPUT_TITLE = "throughput (packets per slot)"

# The width of an interval, as a share of its size, beyond which its middle is not shown.
WIDE = 0.02  # for a proven interval, in which the truth may lie anywhere
VAGUE = 0.1  # for any other

REGION_STYLES = {
    "paper_outer": Style("#555555", "dotted"),
    "genie": Style("#D55E00", "dashed"),
    "outer": Style("#56B4E9", "solid"),
    "inner": Style("#0072B2", "solid"),
    "paper_inner": Style("#000000", "dashdot"),
}

_POLICY_STYLES = {
    "optimal": Style("#0072B2", "solid", "o"),
    "greedy": Style("#E69F00", "dashed", "x"),
    "greedy_spread": Style("#009E73", "dotted", "+"),
    "whittle": Style("#CC79A7", "dashdot", "D"),
    "whittle_delay": Style("#882255", "solid", "P"),
    "last_bit": Style("#999933", "dashdot", "<"),
    "proportional_fair": Style("#56B4E9", "dashdot", "h"),
    "whittle_fair": Style("#009E73", "solid", "s"),
    "max_weight": Style("#0072B2", "dashed", "o"),
    "whittle_queue": Style("#D55E00", "solid", "D"),
    "genie": Style("#D55E00", "dashdot", "^"),
    "random": Style("#555555", "dotted", "v"),
    "round_robin": Style("#56B4E9", "dashed", "s"),
}


def policy_styles(policies: Sequence[str]) -> dict[str, Style]:
    """Return a style for each policy. A built-in one looks the same in every figure."""
    spare = map(
        Style,
        cycle(["#000000", "#56B4E9", "#CC79A7", "#009E73"]),
        cycle(["solid", "dashed", "dashdot"]),
        cycle("*ph>"),
    )
    return {policy: _POLICY_STYLES.get(policy) or next(spare) for policy in policies}


def axis_title(axis: str) -> str:
    return _AXIS_TITLES.get(axis) or f"{axis} = {description(axis)}"


def measure_title(name: str) -> str:
    return MEASURE_TITLES.get(name) or description(name)


def link_title(link: Downlink) -> str:
    shown = [x.name for x in PARAMETERS if set(getattr(link, x.name)) != {x.default}]
    values = (x[0] if len(set(x)) == 1 else list(x) for x in (getattr(link, k) for k in shown))
    return ", ".join([*map("{}={}".format, shown, values), f"delay={link.delay.label}"])
