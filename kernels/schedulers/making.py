"""The two ways to get a scheduler: from a link and a policy, or from a file."""

import functools
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.conflicts import refuse_conflicts
from ..model.downlink import Downlink, link_arguments, parse_weights
from ..model.features import Feature, require
from ..model.parsing import parse_horizon
from ..model.problem import Problem, as_problem, scaled_problem
from ..notices import working
from ..policies.catalog import POLICIES, PolicyLike, get_policy
from ..policies.policy import Policy
from ..simulation.supports import CELL_FEATURES, POLICY_FEATURES
from ..solvers.joint import BEYOND_THE_PAPER
from ..solvers.request import DEFAULT_MAX_STATES, DEFAULT_TOLERANCE, Settings
from .learning_scheduler import LearningScheduler, without_channels
from .records import Arrays, Setting
from .saving.archive import as_path, read_archive
from .scheduler import Recipe, Scheduler, named_policy, parse_seed

_OPTIMUM_SUPPORTS = {
    *(Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.DISCOUNT),
    *(Feature.WINDOW, Feature.TIMEOUT, Feature.COST, Feature.AGE, Feature.CHAINS),
}
_OF_TWO_STATES = ("p", "r", "success_on", "success_off")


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
    cost: float = 0.0,
    objective: str = "throughput",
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
        cost: What each packet sent costs. A built-in policy rests where that does not pay.
        objective: What `optimal` aims at: "throughput" or "aoi".

    Returns:
        A `Scheduler` at slot 0.

    >>> scheduler = make_scheduler(Downlink(0.95, 0.02, N=4, delay=3), "optimal", horizon=9)
    >>> [scheduler.choose() for slot in range(2)]
    [0, 1]
    """
    chosen, slots, seed = get_policy(policy), parse_horizon(horizon), parse_seed(seed)
    parsed = parse_weights(weights, as_problem(link).N)
    problem = as_problem(link, parsed, discount, cost, objective)
    settings = Settings(tolerance=tolerance, max_states=max_states)
    if not chosen.followable:
        raise InputError(
            f"policy {chosen.name!r} has no scheduler: it needs more than a station hears"
        )
    check_policy(problem, chosen)
    if chosen.assumed:
        link, chosen = _assumed_link(link, chosen.assumed.spec), replace(chosen, assumed=None)
    link = without_channels(link) if chosen.learns else link
    setting = Setting(link, chosen, parsed, problem.discount, problem.cost, problem.objective)
    table: Arrays = {}
    if chosen.optimises:
        from .optimum.solutions import warn_of_shortfall

        table = _optimal_table(setting, slots, settings)
        warn_of_shortfall(float(table["shortfall"]), settings)
    return _following(Recipe(setting, slots, seed, table))


def check_policy(problem: Problem, policy: Policy) -> None:
    """Refuse a policy that no station can run on a problem."""
    refuse_conflicts(problem.features | policy.features, policy.name)
    if policy.optimises:
        require(
            "a scheduler of the optimum", problem.features, _OPTIMUM_SUPPORTS, "use whittle_delay"
        )
    else:
        require("a scheduler", problem.features | policy.features, CELL_FEATURES | POLICY_FEATURES)
    if policy.believed(problem).noisy and policy.needs_clean:
        raise InputError(
            f"policy {policy.name!r} cannot run on noisy channels: {policy.needs_clean}"
        )
    if fault := policy.fault(problem):
        raise InputError(fault)


def _assumed_link(link: Downlink, assumed: Mapping[str, Any]) -> Downlink:
    """An assumed chain takes the place of p and r, and those take the place of a chain."""
    given = link_arguments(link)
    if "channel" in assumed or not set(assumed).isdisjoint(_OF_TWO_STATES):
        given.pop("channel", None)
    if isinstance(assumed.get("channel"), Mapping):
        given = {name: value for name, value in given.items() if name not in _OF_TWO_STATES}
    return Downlink(**given | dict(assumed))


def _following(recipe: Recipe) -> Scheduler:
    return (LearningScheduler if recipe.setting.policy.learns else Scheduler).following(recipe)


@functools.lru_cache(maxsize=2)  # a factory asks for the same one in every run
def _optimal_table(setting: Setting, horizon: float, settings: Settings) -> Arrays:
    from .optimum.pickers import joint_picker, optimal_table

    aim = setting.discount, setting.cost, setting.objective
    problem, factor = scaled_problem(setting.link, setting.weights, *aim)
    with working("solving for the optimal policy"):
        if problem.features & BEYOND_THE_PAPER:
            joint_picker(setting, horizon, settings.max_states)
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
        aim = header.get("discount", 1.0), header.get("cost", 0.0)
        weights = parse_weights(header["weights"], link.N)
        problem = as_problem(link, weights, *aim, header.get("objective", "throughput"))
        aimed = weights, problem.discount, problem.cost, problem.objective
        setting = Setting(link, POLICIES["greedy"], *aimed)
        setting = replace(setting, policy=_saved_policy(setting, header, parts.get("score"), given))
        horizon, seed = parse_horizon(header["horizon"]), parse_seed(header["seed"])
        scheduler = _following(Recipe(setting, horizon, seed, parts.get("table", {})))
        scheduler._seed, scheduler.fallbacks = int(header["drawing_seed"]), int(header["fallbacks"])
        scheduler._recall(parts)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None
    return scheduler


def _saved_policy(
    setting: Setting, header: Mapping[str, Any], score: Arrays | None, given: Policy | None
) -> Policy:
    name = str(header["policy"])
    if score is None:
        saved = named_policy(header) or get_policy(name)
        if given is not None and given not in (saved, POLICIES.get(name)):
            raise InputError(f"it was saved with policy {name!r}, not {given.name!r}")
        return saved
    from .saving.score_table import as_first_bound, is_same_score, tabulate_score, tabulated_policy

    if given is None and not score["whole"]:
        raise InputError(
            f"the score {name!r} has too many values on this link for a file to list them, and a "
            "file never holds code. Give the function again: load_scheduler(path, policy=score)"
        )
    rest_below = float(header.get("rest_below", -math.inf))
    if given is None:
        return replace(tabulated_policy(score, name), rest_below=rest_below)
    for policy in (given, as_first_bound(given)) if given.custom else ():
        if is_same_score(score, tabulate_score(setting, policy)):
            return replace(policy, rest_below=rest_below)
    raise InputError(f"policy {given.name!r} is not the score {name!r} that it was saved with")
