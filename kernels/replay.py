"""A policy run over measured channels, with drawn feedback delays."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .model.downlink import Downlink
from .model.parsing import parse_count
from .model.problem import as_problem
from .policies.catalog import PolicyLike, get_policy
from .result import Result, plain_measures
from .solvers.registry import check_request
from .solvers.request import Settings
from .solvers.simulated.simulating import replay_runs
from .solvers.simulated.subjects import compiled_subject
from .solvers.solver import ask


def replay_policy(
    link: Downlink, policy: PolicyLike, channels: ArrayLike, *, runs: int = 32, seed: int = 0
) -> Result:
    """Run a policy that believes in `link` over a trace with a row per slot, a column per user.

    An entry is 1, 0 or -1 for unobserved. A slot in which the served user was unobserved brings no
    feedback and is left out of the throughput. The interval covers the drawn delays and the
    policy's own draws, not the luck of the trace. On a noisy `link` the entries are the packets'
    outcomes, which the policy filters. With arrivals, a packet sent in an unobserved slot is ready
    again in the next, and every slot counts.
    """
    chosen, trace = get_policy(policy).under(link.delay), np.asarray(channels)
    if chosen.optimises:
        raise InputError("policy 'optimal' cannot be replayed; the others can")
    check_request(ask(as_problem(link), chosen, 1), Settings(method="simulated"))
    if trace.ndim != 2 or trace.shape[1] != link.N or not len(trace):
        raise InputError(f"channels must have the shape (slots, {link.N}), not {trace.shape}")
    if not np.isin(trace, (-1, 0, 1)).all():
        raise InputError("channels must hold only 1, 0 and -1")
    runs, slots, problem = parse_count(runs, "runs", 2, 1_000_000), len(trace), as_problem(link)
    subject = compiled_subject(problem, chosen, trace=np.array(trace, np.int8, order="C"))
    seed = parse_count(seed, "seed", 0, 2**63 - 1)
    if (got := replay_runs(problem, subject, slots, runs, seed)) is None:
        raise InputError(
            f"policy {chosen.name!r} never served a user in a slot that the trace observed"
        )
    shares = tuple(np.ravel(got.user_throughput).tolist()), got.user_error  # type: ignore[arg-type]
    measures = plain_measures(got.measures)
    return Result(got.throughput * slots, *got[:3], "simulated", *shares, measures=measures)
