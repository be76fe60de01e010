"""The model and its solvers. Importing this costs NumPy; numba loads when a kernel first runs."""

import importlib
from typing import TYPE_CHECKING

from .errors import InputError, ToleranceWarning, TooLargeError
from .evaluation import evaluate
from .model.channels.chain import MarkovChannel
from .model.delay import DelayLaw
from .model.downlink import Downlink
from .policies.catalog import custom_policy, olla_policy
from .policies.policy import Policy
from .result import Result

if TYPE_CHECKING:
    from .export.writing import write_model
    from .model.channels.fading import FadingChannel, fading_channel
    from .model.users.states import Departure, State, UserState
    from .schedulers.greedy_queue import GreedyScheduler
    from .schedulers.learning_scheduler import ChannelEstimate, LearningScheduler
    from .schedulers.making import load_scheduler, make_scheduler
    from .schedulers.optimum.optimal_policy import OptimalPolicy
    from .schedulers.running.comparison import Comparison, Difference, compare
    from .schedulers.running.evaluation import evaluate_scheduler
    from .schedulers.scheduler import Scheduler

_ON_FIRST_USE = {
    "export.writing": ("write_model",),
    "model.channels.fading": ("FadingChannel", "fading_channel"),
    "model.users.states": ("Departure", "State", "UserState"),
    "schedulers.running.comparison": ("Comparison", "Difference", "compare"),
    "schedulers.running.evaluation": ("evaluate_scheduler",),
    "schedulers.greedy_queue": ("GreedyScheduler",),
    "schedulers.learning_scheduler": ("ChannelEstimate", "LearningScheduler"),
    "schedulers.making": ("load_scheduler", "make_scheduler"),
    "schedulers.optimum.optimal_policy": ("OptimalPolicy",),
    "schedulers.scheduler": ("Scheduler",),
}

__all__ = [
    "ChannelEstimate",
    "Comparison",
    "DelayLaw",
    "Departure",
    "Difference",
    "Downlink",
    "FadingChannel",
    "GreedyScheduler",
    "InputError",
    "LearningScheduler",
    "MarkovChannel",
    "OptimalPolicy",
    "Policy",
    "Result",
    "Scheduler",
    "State",
    "ToleranceWarning",
    "TooLargeError",
    "UserState",
    "compare",
    "custom_policy",
    "evaluate",
    "evaluate_scheduler",
    "fading_channel",
    "load_scheduler",
    "make_scheduler",
    "olla_policy",
    "write_model",
]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        for module, names in _ON_FIRST_USE.items():
            if name in names:
                return getattr(importlib.import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
