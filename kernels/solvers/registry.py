"""The solvers, and which of them a cell may go to."""

import importlib
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..model.conflicts import refuse_conflicts
from ..model.features import named
from .request import METHODS, Method, Settings
from .solver import Question, Solver


def _declared(folder: Path, package: str) -> Iterator[Solver]:
    """Find the solvers in a folder's packages. A package without one may hold several."""
    for found in pkgutil.iter_modules([str(folder)]):
        if found.ispkg:
            inner = importlib.import_module(f"{package}.{found.name}")
            if hasattr(inner, "SOLVER"):
                yield inner.SOLVER
            else:
                yield from _declared(folder / found.name, inner.__name__)


SOLVERS = tuple(
    sorted(_declared(Path(__file__).parent, __package__), key=lambda x: (x.place, x.name))
)
KERNEL_VERSIONS = {solver.name: solver.version for solver in SOLVERS}
_NARROW_CHANGES = {x.name: x.narrow_changes for x in SOLVERS}


def is_stale(kernel: str, version: int, policy_key: str) -> bool:
    """Whether a policy's numbers have changed since that version of a solver gave them."""
    name, changes = re.split("[ :]", policy_key)[0], _NARROW_CHANGES.get(kernel, ())
    later = range(version + 1, KERNEL_VERSIONS.get(kernel, 0) + 1)
    return any((each, name) in changes or each not in dict(changes) for each in later)


def may_try(solver: Solver, question: Question, settings: Settings) -> bool:
    """Whether a solver takes a cell, and the settings allow its method."""
    by_name = settings.method == METHODS[solver.method] and not solver.rare
    return (by_name or settings.method == "auto") and solver.takes(question)


def methods_for(question: Question) -> list[str]:
    """Return the methods that take a cell, in the order in which `auto` tries them."""
    usual = (x for x in SOLVERS if x.takes(question) and not x.rare)
    return list(dict.fromkeys(METHODS[x.method] for x in usual))


def _obstacle(question: Question) -> str:
    """Name the features that keep a cell from the solver that comes nearest to taking it."""
    of_policy = question.policy.features
    gaps = (question.features - solver.supports for solver in SOLVERS if not solver.rare)
    lacking = min(filter(None, gaps), key=lambda x: (len(x & of_policy), len(x)), default=None)
    if lacking is None:
        return ""
    if any(lacking <= solver.supports for solver in SOLVERS):
        others = (question.cell | of_policy) - lacking
        return f": none supports {named(lacking)} together with {named(others)}"
    return f": none supports {named(lacking)}"


def check_request(question: Question, settings: Settings) -> None:
    """Refuse a cell that no solver takes, or that the method named outright does not."""
    if question.noisy and (reason := question.policy.needs_clean):
        raise InputError(f"policy {question.policy.name!r} cannot run on noisy channels: {reason}")
    refuse_conflicts(question.features, question.policy.name)
    methods = methods_for(question)
    if settings.method in methods or (methods and settings.method == "auto"):
        return
    what = f"policy {question.policy.name!r}"
    what += f" at horizon {question.horizon}" * (settings.method == METHODS[Method.EXACT])
    what += " on noisy channels" * question.noisy
    if not methods:
        raise InputError(f"no method can evaluate {what}{_obstacle(question)}")
    others = ", ".join(["auto", *methods[:-1]])
    raise InputError(
        f"method {settings.method!r} cannot evaluate {what}: use {others} or {methods[-1]}"
    )
