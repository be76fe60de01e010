"""Recompute the paper's figures and tables, and print each value beside the printed one.

    python workflows/reproduce_paper.py [--out results/paper]

The stores, the tables (CSV) and the figures (PDF) go to the output folder. The exit status is 1 if
a number that should match the paper does not, or if a store violates a check.
"""

import argparse
import sys
import textwrap
from pathlib import Path

import pandas as pd
import yaml
from distributed import Client
from matplotlib.figure import Figure

from arqcube.analysis import (
    capacity_region,
    check_bounds,
    genie_pentagon,
    genie_region,
    pct_feedback,
    pct_genie,
    pct_subopt,
    plot_region,
    plot_throughput,
    save_figure,
)
from arqcube.kernels import Downlink
from arqcube.pipeline import open_cube, run_study

PRINTED = yaml.safe_load(Path(__file__).with_name("paper_values.yaml").read_text(encoding="utf-8"))
LAST_DIGIT = 0.5e-4 + 1e-12  # the paper prints four decimals
FIT = 0.007


class Reproduction:
    """Runs the studies on one cluster, and keeps what did not come out as it should."""

    def __init__(self, out, client):
        self.out, self.client, self.faults = out, client, []

    def run(self, study, overrides=(), name=None):
        store = self.out / "stores" / (name or study)
        summary = run_study(study, overrides, store=store, client=self.client, progress=False)
        cube = open_cube(store)
        self.faults += [
            f"{store}: {x}" for x in (*summary.failures, *check_bounds(cube).violations)
        ]
        return cube

    def expect(self, what, computed, printed, within):
        if not abs(computed - printed) <= within:
            self.faults.append(f"{what}: computed {computed:.6f}, printed {printed}")

    def show(self, name, title, remark, rows):
        table = pd.DataFrame(rows)
        table.to_csv(self.out / f"{name}.csv", index=False)
        print(f"\n{title}\n{'=' * len(title)}\n{textwrap.fill(remark, 100)}\n")
        print(table.to_string(index=False, float_format="{:.4f}".format, na_rep="-"))


def value(cube, policy):
    return cube["value"].sel(policy=policy).max().item()  # of the one cell that was requested


def figure_1(paper):
    cube = paper.run("paper_figure_1")
    figure = Figure(figsize=(4.8, 3.6), layout="constrained")
    plot_throughput(cube, figure.add_subplot(), against="horizon")
    save_figure(figure, paper.out / "figure_1.pdf")
    rows = cube["throughput"].squeeze(drop=True).to_pandas().T.reset_index()
    rows["pct_gain"] = 100 * (rows["optimal"] / rows["random"] - 1)
    printed = PRINTED["figure_1"]["gain_over_random"]
    rows["printed_pct_gain"] = rows["horizon"].map({7: printed})
    paper.expect("Figure 1", rows["pct_gain"].iloc[-1], printed, 0.5)
    remark = "Throughputs, and the optimum's gain over random. The paper gives all inputs."
    paper.show("figure_1", "Figure 1", remark, rows)


def table_1(paper):
    cube, rows = paper.run("paper_table_1"), []
    for printed in PRINTED["table_1"]:
        case = cube.sel(delay=printed["delay"])
        cell = case["value"].sel(policy="greedy").to_series().dropna().index[0]
        row = dict(zip(("p", "r", "N"), cell, strict=False))
        computed = {policy: value(case, policy) for policy in ("optimal", "greedy")}
        for key, number in {**computed, "pct_subopt": pct_subopt(case).max().item()}.items():
            row |= {f"printed_{key}": printed[key], f"steady_{key}": number}
        rows.append(row)
    remark = (
        "These cannot match: the paper starts from random beliefs that it does not print, and "
        "prints too little to fit them. The steady_ columns start from the steady state."
    )
    paper.show("table_1", "Table 1", remark, rows)


def fitted_block(paper, block):
    """Run one block of four rows from its fitted start. A store has one start."""
    where, a, b = block["where"], block["fitted"]["a"], block["fitted"]["b"]
    case = ", ".join(f"{key}: {x}" for key, x in {**where, "delay": block["delay"]}.items())
    start = [a * b**user for user in range(where["N"])]
    overrides = [f"cases=[{{{case}}}]", "grid.policy=[genie,greedy]", f"start={start}"]
    return paper.run("paper_tables_2_to_4", overrides, f"fitted_p{where['p']}_a{a}_b{b}")


def tables_2_to_4(paper):
    steady, compared, split = paper.run("paper_tables_2_to_4"), {2: [], 3: [], 4: []}, []
    for block in PRINTED["tables_2_to_4"]:
        cubes = {"fitted": fitted_block(paper, block), "steady": steady}
        for place, delay in enumerate(block["delay"]):
            where = {**block["where"], "delay": delay}
            cases = {start: cube.sel(where) for start, cube in cubes.items()}
            row = dict(where)
            for key in ("genie", "greedy", "pct_genie"):
                row[f"printed_{key}"] = block[key][place]
                for start, case in cases.items():
                    number = pct_genie(case).item() if key == "pct_genie" else value(case, key)
                    row[f"{start}_{key}"] = number
            for key in ("genie", "greedy"):
                paper.expect(f"{key} at {where}", row[f"fitted_{key}"], row[f"printed_{key}"], FIT)
            compared[block["table"]].append(row)
            split.append({"table": block["table"], **where, **split_loss(cases["steady"])})
    remark = (
        "The paper does not print its initial beliefs. The fitted_ columns are FITTED: user i "
        "starts at a * b^i, with a and b chosen to match the eight printed values of each block of "
        "four rows, so they are no independent confirmation. The steady_ columns start from the "
        "steady state and have nothing fitted. The study paper_tables_2_to_4 defines the delays."
    )
    for table, rows in compared.items():
        paper.show(f"table_{table}", f"Table {table}", remark, rows)
    remark = (
        "Not in the paper; exact, from the steady state, nothing fitted. pct_genie is the sum of "
        "pct_feedback, 100 (genie - optimal) / genie, and pct_own, 100 (optimal - greedy) / genie."
    )
    paper.show("optimum", "Tables 2 to 4 with the optimum", remark, split)


def split_loss(case):
    total, feedback = pct_genie(case).item(), pct_feedback(case).item()
    values = {policy: value(case, policy) for policy in ("genie", "optimal", "greedy")}
    losses = {"pct_genie": total, "pct_feedback": feedback, "pct_own": max(total - feedback, 0)}
    return {**values, **losses, "pct_subopt": pct_subopt(case).item()}


def counterexamples(paper):
    titles = {"three_users": "three users", "non_identical": "non-identical channels"}
    for name, title in titles.items():
        rows = []
        for number, printed in enumerate(PRINTED[name], start=1):
            study = f"paper_{name}_{number}"
            cube = paper.run(study)
            better, greedy = value(cube, "optimal"), value(cube, "greedy")
            computed = {"better": better, "greedy": greedy, "greedy_minus_better": greedy - better}
            rows.append({"study": study})
            for key in printed:
                rows[-1] |= {f"printed_{key}": printed[key], key: computed[key]}
                paper.expect(f"{study} {key}", computed[key], printed[key], LAST_DIGIT)
        remark = "The paper gives all inputs. Its better policy is compared with the optimum."
        paper.show(name, f"Counterexamples: {title}", remark, rows)


def regions(paper):
    """The paper's two region figures are sketches without numbers; these take p=0.8, r=0.2."""
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    for N, projection in ((2, None), (3, "3d")):
        ax = figure.add_subplot(1, 2, N - 1, projection=projection)
        plot_region(Downlink(0.8, 0.2, N, {"uniform": [0, 2]}), ax)
    save_figure(figure, paper.out / "region_bounds.pdf")

    link = Downlink(0.8, 0.2, N=2, delay=1)
    figure = Figure(figsize=(4.2, 4.2), layout="constrained")
    plot_region(capacity_region(link), figure.add_subplot())
    save_figure(figure, paper.out / "region_pentagon.pdf")
    corners = (["O", "X1", "Z1", "Z2", "X2"], genie_pentagon(link))
    rows = []
    for name, formula, computed in zip(
        *corners, genie_region(link).polytope().vertices, strict=True
    ):
        rows.append({"corner": name})
        for user in (0, 1):
            rows[-1] |= {f"formula_{user}": formula[user], f"computed_{user}": computed[user]}
            paper.expect(f"corner {name}", computed[user], formula[user], 1e-9)
    remark = (
        "The paper sketches its regions without numbers. At p=0.8, r=0.2 and delay 1, these are "
        "its formulas for the genie's pentagon, and the corners found from the support function."
    )
    paper.show("pentagon", "Capacity regions", remark, rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/paper"), help="output folder")
    out = parser.parse_args(arguments).out
    out.mkdir(parents=True, exist_ok=True)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **loopback) as client:
        paper = Reproduction(out, client)
        for part in (figure_1, table_1, tables_2_to_4, counterexamples, regions):
            part(paper)
    print(f"\nTables and figures are in {out}.")
    print("\n".join(paper.faults) or "Every number that can match the paper does.")
    return 1 if paper.faults else 0


if __name__ == "__main__":
    sys.exit(main())
