"""The model and its solvers. Importing this costs NumPy; numba loads when a kernel first runs."""

from typing import TYPE_CHECKING, Any

from .errors import InputError, ToleranceWarning, TooLargeError
from .evaluation import Result, evaluate
from .model.delay import DelayLaw
from .model.downlink import Downlink
from .model.states import Departure, State, UserState
from .policies.catalog import custom_policy
from .policies.policy import Policy
from .schedulers.greedy_queue import GreedyScheduler

if TYPE_CHECKING:
    from .schedulers.optimal_policy import OptimalPolicy

__all__ = [
    "DelayLaw",
    "Departure",
    "Downlink",
    "GreedyScheduler",
    "InputError",
    "OptimalPolicy",
    "Policy",
    "Result",
    "State",
    "ToleranceWarning",
    "TooLargeError",
    "UserState",
    "custom_policy",
    "evaluate",
]


def __getattr__(name: str) -> Any:
    if name != "OptimalPolicy":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .schedulers.optimal_policy import OptimalPolicy

    return OptimalPolicy
