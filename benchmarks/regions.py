"""How closely the true capacity region is enclosed, and how long that takes."""

from arqcube.analysis import capacity_region
from arqcube.kernels import Downlink

from .measure import Row, best_of, duration

DELAYS = (0, 1, {"uniform": [0, 2]})
TOLERANCES = {2: 1e-4, 3: 2e-3}


def _region(link, tolerance):
    seconds, found = best_of(1, lambda: capacity_region(link, tolerance=tolerance))
    return Row(
        f"capacity region, N={link.N}, p=0.8, r=0.2, delay {link.delay.label}",
        f"{duration(seconds)}, {found.solves} solves",
        result=f"gap {found.gap:.2e}",
        target=f"{tolerance:g}",
        met=found.gap <= tolerance,
    )


def regions():
    capacity_region(Downlink(0.8, 0.2, 2, 1), tolerance=1e-2)  # compiles the kernels
    for N, tolerance in TOLERANCES.items():
        for delay in DELAYS:
            yield _region(Downlink(0.8, 0.2, N, delay), tolerance)


BENCHMARKS = [regions]
