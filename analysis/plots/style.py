"""Colours and names shared by the figures and the report.

The first colours are Okabe and Ito's and Paul Tol's, which stay apart under colour blindness.
Markers and dashes repeat the distinction for print in grey.
"""

import colorsys
from collections.abc import Iterator, Sequence
from itertools import count, cycle
from typing import NamedTuple

from ...kernels.model.channels.on_off import PARAMETERS
from ...kernels.model.downlink import Downlink
from ..results.schema import AXES, description


class Style(NamedTuple):
    colour: str
    dash: str  # as matplotlib names it
    marker: str = ""


_AXIS_TITLES = {
    "N": "users N",
    "delay": "feedback delay",
    "horizon": "horizon (slots)",
    "K": "users served per slot, K",
    "arrival": "arrival (packets per user and slot)",
}

VAGUE = 0.1  # of its size: the width of an interval beyond which its middle is not shown
LOG_SPAN = 50  # values that differ by more than this factor get a logarithmic axis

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


_SPARE_COLOURS = (
    *("#000000", "#CC79A7", "#009E73", "#56B4E9", "#882255", "#E69F00", "#332288", "#999933"),
    *("#D55E00", "#44AA99", "#AA4499", "#117733", "#0072B2", "#CC6677"),
)
_GOLDEN = (5**0.5 - 1) / 2  # of a turn between hues, which keeps any number of them apart
_DASHES = ("solid", "dashed", "dotted", "dashdot")


def _colours() -> Iterator[str]:
    yield from _SPARE_COLOURS
    for step in count():
        rgb = colorsys.hls_to_rgb(step * _GOLDEN % 1, (0.3, 0.45, 0.6)[step % 3], 0.7)
        yield "#" + "".join(f"{round(255 * part):02X}" for part in rgb)


def policy_styles(policies: Sequence[str]) -> dict[str, Style]:
    """Return a style for each policy, and no colour twice.

    A built-in policy has its own colour, unless an earlier one among these has it too.

    >>> styles = policy_styles(["genie", "whittle_queue", *map(str, range(30))])
    >>> len({style.colour for style in styles.values()})
    32
    """
    owners: dict[str, str] = {}
    for policy in policies:
        if policy in _POLICY_STYLES:
            owners.setdefault(_POLICY_STYLES[policy].colour, policy)
    free = (colour for colour in _colours() if colour not in owners)
    spare = map(Style, cycle([""]), cycle(["solid", "dashed", "dashdot"]), cycle("*ph>"))
    styles = {policy: _POLICY_STYLES.get(policy) or next(spare) for policy in policies}
    return {
        policy: style if owners.get(style.colour) == policy else style._replace(colour=next(free))
        for policy, style in styles.items()
    }


def class_style(place: int, colour: str = "#555555") -> Style:
    """Return the style of a class's curve, which has its policy's colour."""
    return Style(colour, _DASHES[place % len(_DASHES)], "os^DvPh"[place % 7])


def axis_title(axis: str) -> str:
    """Return the words for an axis of a figure.

    >>> axis_title("N"), axis_title("buffer"), axis_title("p")
    ('users N', 'buffer in packets', 'p = P(ON | ON)')
    """
    if axis not in AXES:
        return axis
    words = description(axis)
    return _AXIS_TITLES.get(axis) or (words if words.startswith(axis) else f"{axis} = {words}")


def link_title(link: Downlink) -> str:
    shown = [x.name for x in PARAMETERS if set(getattr(link, x.name)) != {x.default}]
    values = (x[0] if len(set(x)) == 1 else list(x) for x in (getattr(link, k) for k in shown))
    return ", ".join([*map("{}={}".format, shown, values), f"delay={link.delay.label}"])
