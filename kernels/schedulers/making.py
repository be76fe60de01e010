"""The two ways to get a scheduler: from a link and a policy, or from a file."""

import functools
import math
import os
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.downlink import Downlink, parse_weights
from ..model.features import Feature, require
from ..model.objective import parse_discount
from ..model.parsing import parse_horizon
from ..model.problem import as_problem, scaled_problem
from ..notices import working
from ..policies.catalog import POLICIES, PolicyLike, get_policy
from ..policies.policy import Policy
from ..solvers.joint import BEYOND_THE_PAPER
from ..solvers.request import DEFAULT_MAX_STATES, DEFAULT_TOLERANCE, Settings
from .archive import as_path, read_archive
from .learning_scheduler import LearningScheduler
from .link_simulator import CELL_FEATURES
from .records import Arrays
from .scheduler import Recipe, Scheduler, link_arguments, parse_seed

_SUPPORTS = CELL_FEATURES | {
    *(Feature.OPTIMAL, Feature.RANKING, Feature.RANDOM, Feature.ROUND_ROBIN),
    *(Feature.FAIR_SHARING, Feature.QUEUE_SCORE, Feature.LEARNING, Feature.ASSUMED),
    Feature.DISCOUNT,
}


def make_scheduler(
    link: Downlink,
    policy: PolicyLike,
    horizon: float | str = math.inf,
    *,
    weights: ArrayLike | None = None,
    seed: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_states: int = DEFAULT_MAX_STATES,
    discount: float = 1.0,
) -> Scheduler:
    """Return a policy as an object with `choose()`, `choose_users()` and `feedback`.

    It makes the choices that `evaluate` assumes, on any link.

    Args:
        link: The downlink that the scheduler believes in.
        policy: The name of any policy but `genie`, or a score function as for `custom_policy`.
        horizon: The number of slots that `optimal` plans for, or `inf` for the long run. Other
            policies do not depend on it.
        weights: What a packet to each user is worth; by default 1.
        seed: The seed of the policy `random`. By default each scheduler draws its own.
        tolerance: How much throughput `optimal` may give away when the horizon is `inf`.
        max_states: The most states that `optimal` may list.
        discount: The reward of slot t counts `discount ** t` times. `optimal` and the Whittle
            indices follow it.

    Returns:
        A `Scheduler` at slot 0.

    >>> scheduler = make_scheduler(Downlink(0.95, 0.02, N=4, delay=3), "optimal", horizon=9)
    >>> [scheduler.choose() for slot in range(2)]
    [0, 1]
    """
    problem, chosen, slots = (
        as_problem(link, discount=discount),
        get_policy(policy),
        parse_horizon(horizon),
    )
    parsed, seed = parse_weights(weights, link.N), parse_seed(seed)
    settings = Settings(tolerance=tolerance, max_states=max_states)
    if not chosen.followable:
        raise InputError(
            f"policy {chosen.name!r} has no scheduler: it needs more than a station hears"
        )
    require("a scheduler", problem.features | chosen.features, _SUPPORTS)
    if chosen.assumed:
        chosen.believed(problem)  # refuses an assumption that does not fit the link
        link = Downlink(**link_arguments(link) | chosen.assumed.spec)
        chosen = replace(chosen, assumed=None)
    _check_link(link, chosen, problem.discount)
    table: Arrays = {}
    if chosen.optimises:
        from .optimum.solutions import warn_of_shortfall

        table = _optimal_table(link, slots, parsed, problem.discount, settings)
        warn_of_shortfall(float(table["shortfall"]), settings)
    return _following(Recipe(link, chosen, slots, parsed, seed, table, problem.discount))


def _check_link(link: Downlink, policy: Policy, discount: float) -> None:
    what = f"policy {policy.name!r}"
    if link.noisy and policy.needs_clean:
        raise InputError(f"{what} cannot run on noisy channels: {policy.needs_clean}")
    if link.arrival is None and Feature.QUEUE_SCORE in policy.features:
        raise InputError(f"{what} reads the queues, which are always full: give the link arrival")
    if link.arrival is not None and policy.optimises:
        raise InputError(f"{what} does not support {Feature.QUEUES}: use 'whittle_queue'")
    if link.arrival is not None and discount < 1:
        raise InputError("a discount needs full queues: leave out discount or arrival")


def _following(recipe: Recipe) -> Scheduler:
    return (LearningScheduler if recipe.policy.learns else Scheduler).following(recipe)


@functools.lru_cache(maxsize=2)  # a factory asks for the same one in every run
def _optimal_table(
    link: Downlink,
    horizon: float,
    weights: tuple[float, ...] | None,
    discount: float,
    settings: Settings,
) -> Arrays:
    from .rules import joint_picker, optimal_table

    problem, factor = scaled_problem(link, weights, discount)
    with working("solving for the optimal policy"):
        if problem.features & BEYOND_THE_PAPER:
            joint_picker(link, weights, discount, horizon, settings.max_states)
            return {"max_states": np.array(settings.max_states), "shortfall": np.array(0.0)}
        return optimal_table(problem, horizon, settings, factor)


def load_scheduler(path: str | os.PathLike[str], policy: PolicyLike | None = None) -> Scheduler:
    """Read a scheduler that `Scheduler.save` wrote. No code in the file is ever run.

    Args:
        path: The file.
        policy: The score function that the scheduler was made with. It is needed only where the
            file cannot list all of the score's values, as on noisy links.

    Returns:
        The `Scheduler`, at the slot at which it was saved, with all that it had heard.

    Raises:
        InputError: If the file is missing, damaged, or not a scheduler.

    >>> scheduler = make_scheduler(Downlink(0.9, 0.1, N=3), "round_robin")
    >>> scheduler.choose()
    0
    >>> scheduler.save("mine.npz")
    >>> load_scheduler("mine.npz").choose()
    1
    """
    file, given = as_path(path), None if policy is None else get_policy(policy)
    header, parts = read_archive(file)
    try:
        link = Downlink(**header["link"])
        chosen = _saved_policy(link, str(header["policy"]), parts.get("score"), given)
        # A file that does not say so was saved by the plain index, and goes on by that.
        chosen = replace(chosen, tempered=chosen.tempered and bool(header.get("tempered")))
        recipe = Recipe(
            link,
            chosen,
            parse_horizon(header["horizon"]),
            parse_weights(header["weights"], link.N),
            parse_seed(header["seed"]),
            parts.get("table", {}),
            parse_discount(header.get("discount", 1.0)),
        )
        scheduler = _following(recipe)
        scheduler._restore(header, parts)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None
    return scheduler


def _saved_policy(link: Downlink, name: str, score: Arrays | None, given: Policy | None) -> Policy:
    if score is None:
        if given is not None and given != POLICIES.get(name):
            raise InputError(f"it was saved with policy {name!r}, not {given.name!r}")
        return get_policy(name)
    from .score_table import is_same_score, tabulate_score, tabulated_policy

    if given is None and not score["whole"]:
        raise InputError(
            f"the score {name!r} has too many values on this link for a file to list them, and a "
            "file never holds code. Give the function again: load_scheduler(path, policy=score)"
        )
    if given is None:
        return tabulated_policy(score, name)
    if not (given.custom and is_same_score(score, tabulate_score(link, given))):
        raise InputError(f"policy {given.name!r} is not the score {name!r} that it was saved with")
    return given
