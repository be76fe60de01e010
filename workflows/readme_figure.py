"""Draw the README's figure.

python workflows/readme_figure.py [docs/overview.png]
"""

import sys

from matplotlib.figure import Figure

from arqcube.analysis import capacity_region, plot_loss, plot_region, plot_throughput, save_figure
from arqcube.kernels import Downlink
from arqcube.pipeline import open_cube, run_study

POINT = {"p": 0.9, "r": 0.1}
STUDY = {
    "grid": {"delay": 2, "horizon": 9},
    "cases": [
        {
            "p": {"start": 0.5, "stop": 0.99, "step": 0.01},
            "r": {"start": 0.01, "stop": 0.5, "step": 0.01},
            "N": 4,
            "policy": ["optimal", "greedy"],
        },
        {**POINT, "N": [1, 2, 3, 4, 5, 6], "policy": ["optimal", "greedy", "genie", "random"]},
    ],
}


def main(file="docs/overview.png"):
    cube = open_cube(run_study(STUDY, store="results/readme_figure").store)
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    loss, throughput, region = figure.subplots(1, 3, width_ratios=[1, 1, 0.95])
    plot_loss(cube, loss, N=4)
    plot_throughput(cube, throughput, against="N", **POINT)
    plot_region(capacity_region(Downlink(**POINT, N=2, delay=2)), region)
    save_figure(figure, file, dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
