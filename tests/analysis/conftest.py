import math

import pytest
from made_cubes import solved_cube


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
