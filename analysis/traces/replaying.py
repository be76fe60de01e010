"""Policies run over measured channels, beside what the fitted model predicts."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ...kernels.errors import InputError
from ...kernels.evaluation import evaluate
from ...kernels.model.channels.on_off import turnover
from ...kernels.model.delay import parse_delay
from ...kernels.model.downlink import DelaySpec, Downlink, PerUser, TrafficSpec
from ...kernels.model.features import Feature
from ...kernels.model.parsing import parse_count, show
from ...kernels.notices import working
from ...kernels.policies.catalog import POLICIES, get_policy
from ...kernels.policies.policy import Policy, Score
from ...kernels.replay import replay_policy
from .fitting import NOISY, TWO_STATE, TraceFit, fit_trace, parse_model
from .models.noisy import USE_TWO_STATE, NoisyChannelFit
from .models.two_state import FITS_POORLY, ChannelFit
from .reading import TraceLike, as_trace
from .trace import UNOBSERVED, States

PolicyLike = str | Policy | Score

_TOLERANCE = 5e-4
_NOISY_TOLERANCE = 2e-3  # fitted noisy channels are slow, and so are their simulations
_SLOTS_TO_REPLAY = 2_000_000
_BATCHES = 20
_BATCH = 50  # slots, about, in the shortest
_MEMORIES_IN_A_BATCH = 2
_EDGE = 1e-9


@dataclass(frozen=True)
class PolicyReplay:
    """One policy's throughput over the trace and in the model, each in its 95% interval.

    The measured interval is the chance in a trace of this length, from batch means. It is NaN for a
    trace too short for that. With arrivals there are also the mean latencies: that of the packets
    delivered within the trace, and that of the model's long run.
    """

    policy: str
    measured: float
    measured_lower: float
    measured_upper: float
    predicted: float
    predicted_lower: float
    predicted_upper: float
    difference: float
    measured_latency: float | None = None
    predicted_latency: float | None = None


@dataclass(frozen=True)
class Replay:
    """The `results` of each policy, and the fitted `link` that predicted them."""

    results: tuple[PolicyReplay, ...]
    link: Downlink
    fit: TraceFit[Any]
    notes: tuple[str, ...]


def replay_trace(
    trace: TraceLike,
    delay: DelaySpec,
    policy: PolicyLike | Iterable[PolicyLike] | None = None,
    *,
    model: str = TWO_STATE,
    pooled: bool = False,
    runs: int | None = None,
    seed: int = 0,
    K: int = 1,
    arrival: PerUser | None = None,
    traffic: TrafficSpec = "bernoulli",
    buffer: int | None = None,
    timeout: int | None = None,
    assumed: Downlink | Mapping[str, Any] | None = None,
    **options: Any,
) -> Replay:
    """Run policies over a trace, and compare what they earn with what the fitted model predicts.

    Args:
        trace: A `Trace`, the path of a file, or an array of 1, 0 and NaN with a column per user.
        delay: The law of the feedback's delay in slots, as for `Downlink`.
        policy: One policy or several. By default they are those that aim at the total, but
            `optimal` and those that make the same choices as another on this link.
        model: The channel that is fitted, and that the policies believe in: "two-state" or "noisy".
        pooled: Whether to fit one channel to all users, and not one to each.
        runs: How many draws of the delays to average; by default 2 to 200, by the trace's size.
        seed: The seed of those draws.
        K: How many users are served in each slot.
        arrival: As for `Downlink`. Without it, every queue is always full.
        traffic: As for `Downlink`.
        buffer: As for `Downlink`.
        timeout: As for `Downlink`.
        assumed: What the policies take the link to be, where that is not the fitted one.
        **options: The keywords of `read_trace`, for a path.

    Returns:
        The `results` of each policy, the fitted `link`, the `fit` and `notes`.

    >>> trace = [[1, 0]] * 50 + [[0, 1]] * 50
    >>> [greedy] = replay_trace(trace * 10, delay=0, policy="greedy").results
    >>> round(greedy.measured, 2)
    0.98
    """
    model = parse_model(model)
    policies = None if policy is None else _parse_policies(policy)
    seed = parse_count(seed, "seed", 0, 2**62)
    if pooled not in (True, False):
        raise InputError(f"pooled must be true or false, not {show(pooled)}")
    law = parse_delay(delay)
    trace = as_trace(trace, **options)
    if runs is None:
        runs = min(200, max(2, _SLOTS_TO_REPLAY // trace.states.size))
    runs = parse_count(runs, "runs", 2, 1_000_000)
    fit = fit_trace(trace, model)
    used = [fit.pooled if pooled else user for user in fit.users]
    p, r, on, off = zip(*map(_channel, used), strict=True)
    link = Downlink(
        p,
        r,
        delay=law,
        success_on=on,
        success_off=off,
        K=K,
        arrival=arrival,
        traffic=traffic,
        buffer=buffer,
        timeout=timeout,
    )
    policies = [x if assumed is None else x.assuming(assumed) for x in policies or _all(link)]
    notes = [*fit.notes, *_cautions(trace.states, fit)]
    shortest = _BATCH
    if model == NOISY:  # batches must outlast the channel's memory, or their means are alike
        shortest = max(shortest, int(_MEMORIES_IN_A_BATCH / max(turnover(p, r).min(), _EDGE)))
    batches = np.array_split(trace.states, min(_BATCHES, trace.slots // shortest + 1))
    results = (_replay(link, x, trace.states, batches, runs, seed) for x in policies)
    return Replay(tuple(results), link, fit, tuple(notes))


def _cautions(states: States, fit: TraceFit[Any]) -> Iterator[str]:
    if unobserved := float((states == UNOBSERVED).mean()):
        yield (
            f"{unobserved:.1%} of the trace is unobserved. Serving a user there brings no "
            "feedback, and the slot is left out of the throughput"
        )
    if fit.model == NOISY:
        sparse = unobserved > 0.5
    else:
        sparse = any(user.estimator == "likelihood" for user in fit.users)
    if sparse:
        yield "a replay needs most slots observed: here, trust the predictions instead"
    if fit.pooled.verdict == FITS_POORLY:
        yield (
            "the two-state model fits this trace poorly: expect predictions to be off, and try "
            "model=noisy"
        )
    if all(user.verdict == USE_TWO_STATE for user in fit.users):
        yield "noise explains this trace no better than the two-state model does"


def _all(link: Downlink) -> list[Policy]:
    """Return the policies that can be replayed on a link, but for mere copies of others."""
    return [
        policy
        for policy in POLICIES.values()
        if not policy.optimises
        and not (policy.needs_clean if link.noisy else policy.trusts_last_bit)
        and (policy.under(link.delay) is policy or policy.factor)
        and not policy.features & {Feature.FAIR_SHARING, Feature.LEARNING}
        and (link.arrival is not None or Feature.QUEUE_SCORE not in policy.features)
    ]


def _parse_policies(policy: PolicyLike | Iterable[PolicyLike]) -> list[Policy]:
    listed = policy if isinstance(policy, Iterable) and not isinstance(policy, str) else [policy]
    policies = list(dict.fromkeys(map(get_policy, listed)))
    if not policies:
        raise InputError("policy must name at least one policy, not []")
    if any(one.optimises for one in policies):
        raise InputError(
            "policy 'optimal' cannot be replayed, as a trace is too long to solve for it. "
            "With full queues and no window, 'genie' bounds it from above"
        )
    return policies


def _channel(fit: ChannelFit | NoisyChannelFit) -> tuple[float, float, float, float]:
    """Return a channel's parameters. A state that was never left is given no memory."""
    if not fit.observed:
        raise InputError(f"user {fit.user!r} is never observed: leave it out with --users")
    p, r = (fit.share_on if math.isnan(x) else x for x in (fit.p, fit.r))
    if (p, r) == (1, 0):  # it never changed between neighbouring slots, but has its share of ON
        p, r = 1 - _EDGE * (1 - fit.share_on), _EDGE * fit.share_on
    if isinstance(fit, ChannelFit) or math.isnan(fit.p):
        return p, r, 1.0, 0.0
    return p, r, fit.success_on, fit.success_off


def _replay(
    link: Downlink, policy: Policy, states: States, batches: list[States], runs: int, seed: int
) -> PolicyReplay:
    with working(f"replaying {policy.name}"):
        whole = replay_policy(link, policy, states, runs=runs, seed=seed)
    measured, means = whole.throughput, []
    for n, batch in enumerate(batches, 1):
        with (
            suppress(InputError),
            working(f"replaying {policy.name}"),
        ):  # nothing was observed in this batch
            means.append(replay_policy(link, policy, batch, runs=runs, seed=seed + n).throughput)
    half_width = math.nan
    if (count := len(means)) > 5:
        half_width = float(stdtrit(count - 1, 0.975) * np.std(means, ddof=1) / math.sqrt(count))
    tolerance = _NOISY_TOLERANCE if link.noisy else _TOLERANCE
    model = evaluate(link, policy, math.inf, tolerance=tolerance * link.K, seed=seed)
    lower, upper = np.clip([measured - half_width, measured + half_width], 0, link.K).tolist()
    return PolicyReplay(
        policy.name,
        measured,
        lower,
        upper,
        model.throughput,
        model.lower,
        model.upper,
        measured - model.throughput,
        whole.latency,
        model.latency,
    )
