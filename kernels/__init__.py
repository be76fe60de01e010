"""The model and its solvers. Importing this costs NumPy; numba loads when a kernel first runs."""

from .delay import DelayLaw
from .errors import InputError, ToleranceWarning, TooLargeError
from .evaluation import Result, evaluate
from .model import Downlink
from .policies import Policy, custom_policy
from .scheduler import GreedyScheduler

__all__ = [
    "DelayLaw",
    "Downlink",
    "GreedyScheduler",
    "InputError",
    "Policy",
    "Result",
    "ToleranceWarning",
    "TooLargeError",
    "custom_policy",
    "evaluate",
]
