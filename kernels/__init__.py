"""The model and its solvers. Importing this costs NumPy; numba loads when a kernel first runs."""

from typing import TYPE_CHECKING

from .errors import InputError, ToleranceWarning, TooLargeError
from .evaluation import evaluate
from .fading import FadingChannel, fading_channel
from .model.delay import DelayLaw
from .model.downlink import Downlink
from .model.states import Departure, State, UserState
from .policies.catalog import custom_policy
from .policies.policy import Policy
from .result import Result
from .schedulers.evaluation import evaluate_scheduler
from .schedulers.greedy_queue import GreedyScheduler
from .schedulers.scheduler import Scheduler, load_scheduler, make_scheduler

if TYPE_CHECKING:
    from .schedulers.optimal_policy import OptimalPolicy

__all__ = [
    "DelayLaw",
    "Departure",
    "Downlink",
    "FadingChannel",
    "GreedyScheduler",
    "InputError",
    "OptimalPolicy",
    "Policy",
    "Result",
    "Scheduler",
    "State",
    "ToleranceWarning",
    "TooLargeError",
    "UserState",
    "custom_policy",
    "evaluate",
    "evaluate_scheduler",
    "fading_channel",
    "load_scheduler",
    "make_scheduler",
]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> type:
        if name != "OptimalPolicy":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .schedulers.optimal_policy import OptimalPolicy

        return OptimalPolicy
