"""The genie's capacity over a grid, swept by xyzpy's Harvester.

python benchmarks/baselines/xyzpy_sweep.py FILE P_VALUES [missing_only]
"""

import sys

import xyzpy


def genie(p, r, N, delay):
    steady = r / (1 - p + r)
    return steady + (p - r) ** (delay + 1) * (1 - steady - (1 - steady) ** N)


def axes(p_values):
    return {
        "p": [round(0.5 + 0.004 * n, 3) for n in range(p_values)],
        "r": [round(0.004 * n, 3) for n in range(1, 101)],
        "N": list(range(1, 11)),
        "delay": list(range(10)),
    }


if __name__ == "__main__":
    harvester = xyzpy.Harvester(xyzpy.Runner(genie, "throughput"), sys.argv[1])
    harvester.harvest_combos(axes(int(sys.argv[2])), missing_only=len(sys.argv) > 3, verbosity=0)
