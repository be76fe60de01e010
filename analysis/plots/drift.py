"""A trace's p and r over time."""

import os

import numpy as np
from matplotlib.figure import Figure

from ..traces.models.drift import Drift
from .canvas import add_legend, label_axes, save_figure

_MOST_USERS = 6


def save_drift(drift: Drift, file: str | os.PathLike[str]) -> None:
    """Draw each stretch's estimates with their intervals. Users that change come first."""
    figure = Figure((6, 4.4), layout="constrained")
    users = list(dict.fromkeys([*drift.changing, *(x.user for x in drift.stretches)]))
    title = f"stretches of {drift.window:,} slots, with 95% intervals"
    title += f"; {_MOST_USERS} of {len(users)} users" * (len(users) > _MOST_USERS)
    for ax, name in zip(figure.subplots(2, sharex=True), "pr", strict=True):
        lines = {}
        for user in users[:_MOST_USERS]:
            own = [x for x in drift.stretches if x.user == user]
            middle = [x.first + x.slots / 2 for x in own]
            y, low, high = (
                np.array([getattr(x, name + end) for x in own]) for end in ("", "_lower", "_upper")
            )
            (lines[user],) = ax.plot(middle, y, marker=".")
            ax.fill_between(middle, low, high, color=lines[user].get_color(), alpha=0.2, lw=0)
        ax.grid(alpha=0.25)
        label_axes(ax, "slot" * (name == "r"), name, title * (name == "p"))
    if len(users) > 1:
        add_legend(ax, lines)
    save_figure(figure, file)
