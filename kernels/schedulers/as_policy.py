"""A user's scheduler class as a policy of a study. Its source travels with it to the workers."""

import contextlib
import hashlib
import importlib
import inspect
import json
import math
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, ToleranceWarning, TooLargeError
from ..model.features import Feature, Features
from ..model.objective import THROUGHPUT
from ..model.parsing import show, suggest
from ..model.problem import Problem, as_link
from ..policies.policy import Policy
from ..result import Result
from ..solvers.driven import slot_budget
from ..solvers.measures import MEASURES, USER_CLASS
from ..solvers.request import Settings
from ..solvers.solver import Estimate

SUPPLIED = ("link", "N", "K", "weights", "horizon", "cost")  # to a constructor that names them

_importing = threading.RLock()


class Module(NamedTuple):
    """A module's text. One that is not `shipped` is installed, and is imported as usual."""

    name: str
    path: str
    text: str
    shipped: bool = True


@dataclass(frozen=True)
class SchedulerPolicy(Policy):
    """The class `member` of the first of `modules`, made with `keywords` for each run."""

    member: str = ""
    modules: tuple[Module, ...] = field(default=(), repr=False)
    keywords: tuple[tuple[str, Any], ...] = ()

    @cached_property
    def features(self) -> Features:
        return frozenset({Feature.SCHEDULER, *[Feature.ASSUMED] * (self.assumed is not None)})

    @property
    def custom(self) -> bool:
        return True

    @cached_property
    def key(self) -> str:
        content = [self.member, sorted(self.keywords), [x.text for x in self.modules]]
        return f"scheduler:{hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]}"

    @property
    def source(self) -> str:
        return self.modules[0].text

    def estimate(self, problem: Problem, horizon: float, settings: Settings) -> Estimate | None:
        """Simulate the class on one point, or return None if the budget allows no interval."""
        from .running.evaluation import evaluate_scheduler

        link, weights = as_link(problem), tuple(problem.user_weights.tolist())
        supplied = dict(
            zip(SUPPLIED, (link, link.N, link.K, weights, horizon, problem.cost), strict=True)
        )
        options: dict[str, Any] = {"cost": problem.cost} if problem.cost else {}
        if problem.objective != THROUGHPUT:
            options["objective"] = problem.objective.name
        if Feature.DEADLINE in problem.features:
            options["missed_tolerance"] = settings.missed_tolerance
        with _shipped(self.modules), warnings.catch_warnings():
            warnings.simplefilter("ignore", ToleranceWarning)  # a run's summary counts such cells
            made = getattr(importlib.import_module(self.modules[0].name), self.member)
            named = {x: supplied[x] for x in inspect.signature(made).parameters if x in supplied}
            try:
                result = evaluate_scheduler(
                    link,
                    partial(made, **named, **dict(self.keywords)),
                    horizon,
                    tolerance=settings.tolerance,
                    seed=settings.seed,
                    weights=problem.weights,
                    max_slots=slot_budget(settings),
                    max_seconds=sys.float_info.max,  # a stored number must not depend on the clock
                    per_user=settings.per_user,
                    discount=problem.discount,
                    latency_tolerance=settings.latency_tolerance,
                    **options,
                )
            except TooLargeError:
                return None
        return _as_estimate(result, problem)


def check_class(made: type, arguments: Mapping[str, Any], field: str) -> None:
    """Refuse a class that is no scheduler, or that cannot be made with some arguments."""
    chooses = any(hasattr(made, name) for name in ("choose", "choose_users"))
    if not chooses or not hasattr(made, "feedback"):
        raise InputError(
            f"{field}: the class {made.__name__} is no scheduler, which has choose() or "
            "choose_users(), and feedback(user, slot, ack)"
        )
    listed = inspect.signature(made).parameters.values()
    named = [x for x in listed if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    own = [x.name for x in named if x.name not in SUPPLIED]
    takes_any = any(x.kind == x.VAR_KEYWORD for x in listed)
    for name, value in arguments.items():
        if name in SUPPLIED:
            raise InputError(f"{field}.{name} comes from the cell, so the policy cannot set it")
        if name not in own and not takes_any:
            raise InputError(
                f"{field}.{name} is not a parameter of {made.__name__}."
                f"{suggest(name, [*own, 'label'])}"
            )
        if not isinstance(value, int | float | str):
            raise InputError(f"{field}.{name} must be a number or a word, not {show(value)}")
    for each in named:
        if each.default is each.empty and each.name not in (*SUPPLIED, *arguments):
            raise InputError(
                f"{field} must give {each.name}. The cell gives {made.__name__} only the "
                f"arguments named {', '.join(SUPPLIED)}"
            )


def _as_estimate(result: Result, problem: Problem) -> Estimate:
    measures: dict[str, Any] = {}
    places = _class_places(problem)
    for name, value in result.measures.items():
        numbers = np.array(value, dtype=np.float64)
        if MEASURES[name].along != USER_CLASS:
            measures[name] = numbers
        elif places is not None:
            measures[name] = np.append(numbers, math.nan)[places]
    return Estimate(
        result.throughput,
        result.lower,
        result.upper,
        None if result.user_throughput is None else np.array(result.user_throughput),
        result.user_error,
        result.settled,
        measures,
    )


def _class_places(problem: Problem) -> list[int] | None:
    """Return each class of the mix as a class of equal users, or None if its users differ.

    A class without users has the place -1.
    """
    of_mix, count = problem.reported_classes()
    found: list[set[int]] = [set() for _ in range(count)]
    for place, (_, members) in enumerate(problem.classes(by_start=False)):
        for each in set(of_mix[list(members)].tolist()):
            found[each].add(place)
    return None if any(len(x) > 1 for x in found) else [min(x, default=-1) for x in found]


class _Finder:
    """Imports modules from their texts."""

    def __init__(self, modules: Mapping[str, Module]) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        origin: str = self._modules[name].path
        loader: Any = self
        spec = ModuleSpec(name, loader, origin=origin, is_package=origin.endswith("__init__.py"))
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _, path, text, _ = self._modules[module.__name__]
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))


@contextlib.contextmanager
def _shipped(modules: tuple[Module, ...]) -> Iterator[None]:
    """Let the shipped modules stand in for any of their names, and then forget them."""
    by_name = {module.name: module for module in modules if module.shipped}
    finder = _Finder(by_name)
    with _importing:
        former = {name: sys.modules.pop(name) for name in by_name if name in sys.modules}
        sys.meta_path.insert(0, finder)
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            for name in by_name:
                sys.modules.pop(name, None)
            sys.modules.update(former)
