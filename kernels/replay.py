"""A policy run over measured channels, with drawn feedback delays."""

import math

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
from .solvers.simulated.effort import FEWEST_RUNS
from .solvers.simulated.general import GeneralSimulator
from .solvers.simulated.queue_sampling import QueueSample
from .solvers.simulated.sampling import seeds
from .solvers.simulated.station import UNOBSERVED
from .solvers.simulated.tally import EARNED, OBSERVED, blank_tally, t_quantile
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
    if not np.isin(trace, (UNOBSERVED, 0, 1)).all():
        raise InputError("channels must hold only 1, 0 and -1")
    runs, slots, problem = parse_count(runs, "runs", 2, 1_000_000), len(trace), as_problem(link)
    tally = blank_tally(0, slots, runs, link.N)
    stream = seeds(problem, chosen, slots, parse_count(seed, "seed", 0, 2**63 - 1))
    states = np.array(trace, np.int8, order="C")
    if problem.queues:
        sample = QueueSample(problem, chosen, 0, slots, states)
        sample.grow(stream, max(runs, FEWEST_RUNS))
        got = sample.estimate(None)
        shares = tuple(np.ravel(got.user_throughput).tolist()), got.user_error  # type: ignore[arg-type]
        measures = plain_measures(got.measures)
        return Result(got.throughput * slots, *got[:3], "simulated", *shares, measures=measures)
    GeneralSimulator(problem, chosen, states).run(next(stream), tally)
    observed = tally.runs[:, OBSERVED].mean()
    if not observed:
        raise InputError(
            f"policy {chosen.name!r} never served a user in a slot that the trace observed"
        )
    # A ratio of means, with the error of its linearisation, since runs differ in what they observe.
    earned = np.column_stack([tally.runs[:, EARNED], tally.users[..., EARNED]])
    rates = earned.mean(axis=0) / observed
    residuals = (earned - rates * tally.runs[:, OBSERVED, None]) / observed
    errors = t_quantile(runs - 1) * residuals.std(axis=0, ddof=1) / math.sqrt(runs)
    rate, error = float(rates[0]), float(errors[0])
    return Result(
        rate * slots,
        rate,
        max(rate - error, 0.0),
        min(rate + error, link.K),
        "simulated",
        tuple(rates[1:].tolist()),
        float(errors[1:].max()),
    )
