"""The model and its solvers. Importing this costs NumPy; numba loads when a kernel first runs."""

from typing import TYPE_CHECKING, Any

from .delay import DelayLaw
from .errors import InputError, ToleranceWarning, TooLargeError
from .evaluation import Result, evaluate
from .model import Downlink
from .policies import Policy, custom_policy
from .scheduler import GreedyScheduler
from .states import Departure, State, UserState

if TYPE_CHECKING:
    from .exact.optimal import OptimalPolicy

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
    from .exact.optimal import OptimalPolicy

    return OptimalPolicy
