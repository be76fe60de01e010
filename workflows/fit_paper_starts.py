"""Fit the initial beliefs that the paper's Tables 2 to 4 leave out.

    python workflows/fit_paper_starts.py

User i starts at a * b^i. This prints a and b for each block of four rows, as paper_values.yaml
holds them.
"""

from itertools import product
from pathlib import Path

import numpy as np
import yaml
from scipy.optimize import least_squares

from arqcube.kernels import Downlink, evaluate
from arqcube.pipeline import load_study

PRINTED = Path(__file__).with_name("paper_values.yaml")
GUESSES = list(product((0.3, 0.6, 0.9), (0.5, 0.8, 0.95)))


def misfit(guess, block, laws):
    a, b = guess
    start = a * b ** np.arange(block["where"]["N"])
    links = [Downlink(**block["where"], delay=laws[x], start=start) for x in block["delay"]]
    return [
        evaluate(link, policy, horizon=10).value - printed
        for policy in ("genie", "greedy")
        for link, printed in zip(links, block[policy], strict=True)
    ]


def main():
    laws = load_study("paper_tables_2_to_4").delays
    for block in yaml.safe_load(PRINTED.read_text(encoding="utf-8"))["tables_2_to_4"]:
        fits = (least_squares(misfit, x, bounds=(0, 1), args=(block, laws)) for x in GUESSES)
        best = min(fits, key=lambda fit: fit.cost)
        a, b = best.x
        print(
            f"fitted: {{a: {a:.4f}, b: {b:.4f}}}  # {block['where']}, "
            f"off by at most {np.abs(best.fun).max():.4f}"
        )


if __name__ == "__main__":
    main()
