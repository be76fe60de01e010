"""Sweep the rule beside the baselines and the bound. Add values to study.yaml, and run again."""

from pathlib import Path

from arqcube.analysis import plot_measure, save_figure
from arqcube.pipeline import open_cube, run_study

if __name__ == "__main__":
    summary = run_study(Path(__file__).with_name("study.yaml"))
    print(f"{summary.computed} cells computed, {summary.reused} reused")
    axes = plot_measure(open_cube(summary.store), "aoi", against="patience")
    save_figure(axes, "own_age_rule.png")
