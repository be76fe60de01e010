import math
from itertools import product

import pytest
from made_cubes import blank_cube, put, solved_cube, unsettle


@pytest.fixture(scope="session")
def study_cube():
    """Exact, bounded and simulated results, under labels that look like markup."""
    cube = solved_cube(
        p=[0.6, 0.7, 0.8],
        r=[0.1, 0.3],
        N=[2, 3],
        delay={"none": 0, r"$\late$ <b>&amp;</script>": 2},
        policy=["optimal", "greedy", "genie", "random"],
        horizon=[4, 6, math.inf],
    )
    return cube.assign_coords(policy=["optimal", "greedy", "genie", "_my $x^{$ <i>"])


@pytest.fixture(scope="session")
def noisy_cube():
    """Exact results on one clean channel and three noisy ones."""
    return solved_cube(
        p=[0.8, 0.95],
        r=[0.05, 0.2],
        success_on=[0.7, 1.0],
        success_off=[0.0, 0.3],
        N=[2, 3],
        delay={"none": 0, "late": 1},
        policy=["optimal", "greedy", "genie", "random"],
        horizon=[5],
    )


@pytest.fixture
def wide_cube():
    """A wide optimum, which a simulated policy sharpens except at p=0.95: it had not settled."""
    cube = blank_cube(
        p=[0.9, 0.95],
        r=[0.01],
        N=[20],
        delay={"late": 4},
        policy=["optimal", "greedy", "mine", "genie"],
        horizon=[math.inf],
    )
    put(cube, 0.25, 0.1, "bounded", policy="optimal")
    put(cube, 0.2, policy="greedy")
    put(cube, 0.31, 0.01, "simulated", policy="mine")
    put(cube, 0.5, policy="genie")
    unsettle(cube, policy="mine", p=0.95)
    return cube


@pytest.fixture
def refined_cube():
    """A grid of twelve points, and four more for one N near greedy's worst loss."""
    grid = list(product([0.6, 0.7, 0.8, 0.9], [0.1, 0.2, 0.4]))
    added = [(0.85, 0.1), (0.85, 0.15), (0.875, 0.125), (0.9, 0.15)]
    p, r = (sorted(set(values)) for values in zip(*grid, *added, strict=True))
    cube = blank_cube(
        p=p, r=r, N=[2, 3], delay={"late": 1}, policy=["optimal", "greedy"], horizon=[5]
    )
    for p, r in grid + added:
        where = {"p": p, "r": r, "N": [2, 3] if (p, r) in grid else 3}
        put(cube, 0.6, policy="optimal", **where)
        put(cube, 0.5 + 0.1 * math.hypot(p - 0.875, r - 0.125), policy="greedy", **where)
    return cube
