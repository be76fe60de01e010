"""A new rule for the age of information."""


def fresh(belief: float, aoi: float, in_flight: int, patience: float = 1.0) -> float:
    """Serve an old user on a good channel, but wait for the answers that are on their way."""
    return belief * aoi / (1 + patience * in_flight)
