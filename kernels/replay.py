"""A policy run over measured channels, with drawn feedback delays."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .model.downlink import Downlink
from .model.parsing import parse_count
from .model.problem import Problem, as_problem
from .policies.catalog import PolicyLike, get_policy
from .result import Result, simulated_result
from .simulation.channels import Measured
from .simulation.state import UNOBSERVED
from .solvers.registry import check_request
from .solvers.request import Settings
from .solvers.simulated.simulating import replay_runs
from .solvers.simulated.subjects import compiled_subject
from .solvers.solver import ask

_MOST_LEVELS = np.iinfo(np.int16).max


def replay_policy(
    link: Downlink,
    policy: PolicyLike,
    channels: ArrayLike,
    *,
    runs: int = 32,
    seed: int = 0,
    truth: tuple[ArrayLike, ArrayLike] | None = None,
) -> Result:
    """Run a policy that believes in `link` over a trace with a row per slot, a column per user.

    An entry is 1, 0 or -1 for unobserved. A slot in which the served user was unobserved brings no
    feedback and is left out of the throughput. The interval covers the drawn delays and the
    policy's own draws, not the luck of the trace. On a noisy `link` the entries are the packets'
    outcomes, which the policy filters. With arrivals, a packet sent in an unobserved slot is ready
    again in the next, and every slot counts.

    For a user with a chain, the entries are its states. `truth` may then give finer levels, by slot
    and user, and the chance of success by level and rate. Packets follow those, and reports name
    the states of `channels`.
    """
    chosen, problem = get_policy(policy).under(link.delay), as_problem(link)
    if chosen.optimises:
        raise InputError("policy 'optimal' cannot be replayed; the others can")
    check_request(ask(problem, chosen, 1), Settings(method="simulated"))
    trace = _measured(problem, np.asarray(channels), truth)
    runs, seed = parse_count(runs, "runs", 2, 1_000_000), parse_count(seed, "seed", 0, 2**63 - 1)
    subject, slots = compiled_subject(problem, chosen, trace=trace), len(trace.levels)
    if (estimate := replay_runs(problem, subject, slots, runs, seed)) is None:
        raise InputError(
            f"policy {chosen.name!r} never served a user in a slot that the trace observed"
        )
    return simulated_result(estimate, slots)


def _measured(
    problem: Problem, states: np.ndarray, truth: tuple[ArrayLike, ArrayLike] | None
) -> Measured:
    if states.ndim != 2 or states.shape[1] != problem.N or not len(states):
        raise InputError(f"channels must have the shape (slots, {problem.N}), not {states.shape}")
    chains = problem.user_chains()
    if not _are_levels(states, np.array([chain.states for chain in chains])):
        allowed = "each user's states, from 0, and -1" if problem.chains else "1, 0 and -1"
        raise InputError(f"channels must hold only {allowed}")
    if truth is None:
        return Measured(states)
    levels, success = np.asarray(truth[0]), np.asarray(truth[1], np.float64)
    rates = {len(chain.rates) for chain in chains}
    fits = success.ndim == 2 and {success.shape[1]} == rates and len(success) <= _MOST_LEVELS
    if not (fits and levels.shape == states.shape and _are_levels(levels, len(success))):
        raise InputError(
            "truth must hold a level for each entry of channels, and chances for each level"
        )
    return Measured(levels, success, states)


def _are_levels(values: np.ndarray, counts: ArrayLike) -> bool:
    if values.dtype.kind not in "biuf":
        return False
    return bool(((values >= UNOBSERVED) & (values < counts) & (values % 1 == 0)).all())
