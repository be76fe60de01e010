"""A policy of your own: a score for one user. Each slot serves the user with the highest score.

numba compiles the function, so keep to numbers, `math` and NumPy.
"""


def patient(belief: float, p: float, r: float, in_flight: int, penalty: float = 0.05) -> float:
    """Prefer a likely ON channel, but hold back from a user whose feedback is still on its way."""
    return belief - penalty * (p - r) * in_flight
