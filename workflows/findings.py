"""Run the study `greedy_losses`, and print the tables of docs/findings.md.

python workflows/findings.py [OVERRIDE ...]
"""

import sys

import pandas as pd

from arqcube.analysis import check_bounds, pct_subopt
from arqcube.pipeline import open_cube, run_study

POLICIES = ["greedy", "greedy_spread"]


def losses(cube):
    """Return %subopt and its interval, with a row for each setting."""
    columns = {}
    for policy in POLICIES:
        loss = pct_subopt(cube, policy)
        columns |= {policy: loss, f"{policy}_lower": loss.lower, f"{policy}_upper": loss.upper}
    return pd.DataFrame({name: x.to_series() for name, x in columns.items()}).dropna().reset_index()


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


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.2f}'.format)}")


def main(overrides):
    cube = open_cube(run_study("greedy_losses", overrides).store)
    table = losses(cube)
    finite, long_run = (table[(table.horizon == float("inf")) == x] for x in (False, True))
    for sign, settings in (("p > r", finite.query("p > r")), ("p < r", finite.query("p < r"))):
        show(f"{sign}, by delay", settings.groupby("delay", sort=False).apply(summary))
        show(f"{sign}, greedy's worst", settings.groupby(["N", "horizon"]).greedy.max().unstack())
    ends = ["greedy_lower", "greedy_upper"]
    show("The long run, highest ends", long_run.groupby("delay", sort=False)[ends].max())
    print(f"\n{len(check_bounds(cube).violations)} violated checks")


if __name__ == "__main__":
    main(sys.argv[1:])
