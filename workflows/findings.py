"""Run the studies behind docs/findings.md, print its tables and draw its figure.

python workflows/findings.py [many_users] [greedy_losses] [latency] [wrong_models] [feedback]
"""

import math
import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from arqcube.analysis import check_bounds, pct_subopt, plot_latency, plot_throughput, save_figure
from arqcube.pipeline import open_cube, run_study

EXAMPLE = {"p": 0.9, "r": 0.01, "N": 20}


def losses(cube, policies):
    """Return %subopt and its interval, with a row for each setting."""
    columns = {}
    for policy in policies:
        loss = pct_subopt(cube, policy)
        columns |= {policy: loss, f"{policy}_lower": loss.lower, f"{policy}_upper": loss.upper}
    return pd.DataFrame({name: x.to_series() for name, x in columns.items()}).dropna().reset_index()


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.2f}'.format)}")


def draw_worst(ax, worst, title, top):
    ax.imshow(worst, cmap="Blues", vmin=0, vmax=top, origin="lower", aspect="auto")
    for (row, column), loss in np.ndenumerate(worst.to_numpy()):
        colour = "white" if loss > top / 2 else "black"
        ax.text(column, row, f"{loss:.1f}%", ha="center", va="center", color=colour)
    ax.set_xticks(range(worst.shape[1]), worst.columns)
    ax.set_yticks(range(worst.shape[0]), worst.index)
    ax.set(xlabel="delay in slots", ylabel="users N", title=title)


def many_users(cube):
    table = losses(cube, ["greedy", "whittle_delay"])
    worst = table.groupby(["N", "delay"])[["greedy_lower", "whittle_delay_upper"]].max().unstack()
    show("The worst loss over p and r: greedy's at least, whittle_delay's at most", worst)
    show("Greedy's worst settings", table.nlargest(3, "greedy_lower"))
    ends = table.filter(regex="_lower|_upper")
    show("The median over all settings", ends.median())
    show("The median by r", ends.groupby(table["r"]).median())
    by_policy = cube["throughput"].to_series().unstack("policy")
    greedy, most = by_policy["greedy"], cube["upper"].to_series().unstack("policy")["optimal"]
    recovered = (by_policy["whittle_delay"] - greedy).sum() / (most - greedy).sum()
    print(f"\nOf all that greedy may lose, whittle_delay recovers at least {recovered:.0%}")

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    top = worst["greedy_lower"].max(axis=None)
    draw_worst(left, worst["greedy_lower"], "Greedy's worst loss is at least", top)
    draw_worst(middle, worst["whittle_delay_upper"], "whittle_delay's worst loss is at most", top)
    plot_throughput(
        cube, right, against="delay", policy=["optimal", "whittle_delay", "greedy"], **EXAMPLE
    )
    save_figure(figure, "findings.png", dpi=150)


def summary(settings):
    worst = settings.loc[settings["greedy"].idxmax()]
    total = settings["greedy"].sum()
    return pd.Series(
        {
            "greedy's worst": worst["greedy"],
            "at": f"p={worst.p}, r={worst.r}, N={worst.N}, horizon {worst.horizon:g}",
            "spread there": worst["greedy_spread"],
            "spread's worst": settings["greedy_spread"].max(),
            "greedy's median": settings["greedy"].median(),
            "recovered": 100 * (1 - settings["greedy_spread"].sum() / total) if total else None,
        }
    )


def greedy_losses(cube):
    table = losses(cube, ["greedy", "greedy_spread"])
    for sign in ("p > r", "p < r"):
        show(f"{sign}, by delay", table.query(sign).groupby("delay", sort=False).apply(summary))


def latency(cube):
    table = cube["latency"].squeeze().to_series().unstack(["arrival", "policy"])
    show("The mean latency in slots", table)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for ax, delay in zip(figure.subplots(1, 2, sharey=True), ("d0", "d8"), strict=True):
        plot_latency(cube, ax, delay=delay)
    save_figure(figure, "latency.png", dpi=150)


def wrong_models(cube):
    earned = cube["throughput"].squeeze().to_series()
    show("The loss to whittle_delay, in percent", 100 * (1 - earned / earned["whittle_delay"]))


def feedback(cube):
    table = cube["throughput"].squeeze().to_series().dropna().unstack("snr")
    show("The throughput by report period, policy and SNR", table)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = {math.inf: "ACKs and NACKs alone", 20: "With a report every 20 slots"}
    for ax, period in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        earned = table.loc[period]
        ax.plot(earned.columns, earned.loc["genie"], "--", color="grey", label="genie")
        for policy in ("whittle_delay", "greedy"):
            ax.plot(earned.columns, earned.loc[policy], "o-", label=policy)
        best = earned.filter(like="olla", axis=0).max()
        ax.plot(earned.columns, best, "s-", label="OLLA at its best step")
        ax.set(title=panels[period], xlabel="mean SNR in dB", xticks=earned.columns)
    figure.axes[0].set(ylabel="throughput", ylim=0)
    figure.axes[0].legend()
    save_figure(figure, "feedback.png", dpi=150)


def main(names):
    studies = {x.__name__: x for x in (many_users, greedy_losses, latency, wrong_models, feedback)}
    for name in names or studies:
        cube = open_cube(run_study(name).store)
        studies[name](cube)
        print(f"\n{len(check_bounds(cube).violations)} violated checks")


if __name__ == "__main__":
    main(sys.argv[1:])
