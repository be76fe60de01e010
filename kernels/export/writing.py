"""Choosing a model's format, and refusing what is too large for it."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..errors import InputError, TooLargeError
from ..files import replacing
from ..model.downlink import Downlink, parse_weights
from ..model.features import Feature, require
from ..model.parsing import parse_horizon, show
from ..model.problem import as_problem
from ..notices import working
from .cassandra import cassandra_lines
from .factored import FactoredModel
from .prism import prism_lines

LIMIT = 10_000_000
_SUPPORTS = {Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.DISCOUNT}


class _Format(NamedTuple):
    lines: Callable[[FactoredModel, str], Iterator[str]]
    limited: str  # the field of `Size` that `LIMIT` applies to
    endless: str  # why its usual solvers fail on the undiscounted long run


_FORMATS = {
    ".pomdp": _Format(
        cassandra_lines, "transitions", "SARSOP aborts on an endless model without a discount"
    ),
    ".prism": _Format(prism_lines, "states", "Storm and PRISM find no long-run average of a POMDP"),
}


def write_model(
    link: Downlink,
    path: str | os.PathLike[str],
    horizon: float | str = math.inf,
    *,
    discount: float = 1.0,
    weights: ArrayLike | None = None,
) -> Path:
    """Write a link as a POMDP, whose optimum another solver can find.

    Args:
        link: The users, their channels and their delays. The queues must be full.
        path: The file: Cassandra's format for `.pomdp`, and PRISM's language for `.prism`.
        horizon: The number of slots, or `math.inf`. That warns without a discount, since Storm,
            PRISM and SARSOP cannot solve it.
        discount: The reward of slot t counts `discount ** t` times.
        weights: What a success is worth for each user; by default 1.

    Returns:
        The file's path.

    Raises:
        TooLargeError: Beyond ten million transitions for `.pomdp`, or states for `.prism`.

    >>> write_model(Downlink(0.9, 0.1, N=2, delay=1), "link.prism", discount=0.9).name
    'link.prism'
    """
    format = _FORMATS.get(Path(path).suffix.lower())
    if format is None:
        raise InputError(f"{show(os.fspath(path))} must end in {' or '.join(_FORMATS)}")
    problem = as_problem(link, discount=discount)
    problem = as_problem(link, parse_weights(weights, problem.N), discount)
    require("the model export", problem.features, _SUPPORTS)
    model = FactoredModel(problem, parse_horizon(horizon))
    size = model.size()
    if getattr(size, format.limited) > math.log10(LIMIT):
        other = ", or write a .prism file" * (size.states <= math.log10(LIMIT))
        raise TooLargeError(
            f"the model has up to {_count(size.states)} states and {_count(size.transitions)} "
            f"transitions, and the limit for {Path(path).suffix} is {LIMIT:,} {format.limited}: "
            f"take fewer users, a shorter delay or a shorter horizon{other}"
        )
    title = f"{link!r}, horizon {model.horizon}, discount {problem.discount:g}"
    title += f", weights {problem.weights}" * bool(problem.weights)
    with working("writing the model"), replacing(path) as draft, draft.open("w") as file:
        file.writelines(f"{line}\n" for line in format.lines(model, title))
    if model.horizon == math.inf and model.discount == 1:
        warnings.warn(
            f"{format.endless}. For a file that can be solved, give a discount or a horizon, as in "
            "discount=0.95 or horizon=6",
            stacklevel=2,
        )
    return Path(path)


def _count(power: float) -> str:
    if power < 12:
        return f"{round(10**power):,}"
    return f"{10 ** (power % 1):.1f}e{int(power)}"
