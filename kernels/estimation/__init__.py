"""From runs to numbers with intervals, for every simulation. Nothing here needs numba."""
