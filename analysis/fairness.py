"""How fair a cell can be."""

from ..kernels.model.downlink import Downlink
from ..kernels.model.problem import as_problem


def fair_bound(link: Downlink) -> float:
    """Return a proven upper bound on the geometric mean of the users' long-run rates.

    The geometric mean is what proportional fairness maximises. No policy exceeds the bound, so a
    policy's `geometric_mean` falls short of the best by at most its distance from it. The bound
    is tightest where users are many and several are served in each slot.

    Args:
        link: Any downlink. Its queues are taken to be full, so with `arrival` the bound still holds
            but may be far above the rates.

    Returns:
        The bound, in packets per slot and user.

    >>> link = Downlink(p=[0.9] * 6 + [0.8] * 6, r=[0.2] * 6 + [0.05] * 6, delay=1, K=2)
    >>> round(fair_bound(link), 3)
    0.097
    """
    from ..kernels.arms.bounds import geometric_mean_bound

    return geometric_mean_bound(as_problem(link))
