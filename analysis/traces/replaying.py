"""Policies run over measured channels, beside what the fitted model predicts."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...kernels.errors import InputError
from ...kernels.evaluation import evaluate
from ...kernels.model.downlink import DelaySpec, Downlink
from ...kernels.model.parsing import parse_count, show
from ...kernels.policies.catalog import POLICIES, get_policy
from ...kernels.policies.policy import Policy, Rule
from ...kernels.replay import replay_policy
from .cells import UNOBSERVED
from .fitting import FITS_POORLY, ChannelFit, TraceFit, fit_trace
from .reading import TraceLike, as_trace
from .trace import States

_TOLERANCE = 5e-4
_SLOTS_TO_REPLAY = 2_000_000
_BATCHES = 20
_BATCH = 50  # slots, about, in the shortest
_EDGE = 1e-9


@dataclass(frozen=True)
class PolicyReplay:
    """One policy's throughput over the trace and in the model, each in its 95% interval.

    The measured interval is the chance in a trace of this length, from batch means. It is NaN for a
    trace too short for that.
    """

    policy: str
    measured: float
    measured_lower: float
    measured_upper: float
    predicted: float
    predicted_lower: float
    predicted_upper: float
    difference: float


@dataclass(frozen=True)
class Replay:
    """The `results` of each policy, and the fitted `link` that predicted them."""

    results: tuple[PolicyReplay, ...]
    link: Downlink
    fit: TraceFit
    notes: tuple[str, ...]


def replay_trace(
    trace: TraceLike,
    delay: DelaySpec,
    policy: object = None,
    *,
    pooled: bool = False,
    runs: int | None = None,
    seed: int = 0,
) -> Replay:
    """Run a policy, a list of them, or by default all but `optimal`, over a trace.

    Policies and predictions use each user's fitted p and r or, with `pooled`, one pair for all.
    The measurement is the mean of `runs` draws of the delays.
    """
    trace = as_trace(trace)
    policies = _parse_policies(policy)
    seed = parse_count(seed, "seed", 0, 2**62)
    if pooled not in (True, False):
        raise InputError(f"pooled must be true or false, not {show(pooled)}")
    if runs is None:
        runs = min(200, max(2, _SLOTS_TO_REPLAY // trace.states.size))
    runs = parse_count(runs, "runs", 2, 1_000_000)
    fit = fit_trace(trace)
    notes = list(fit.notes)
    p, r = zip(*(_channel(fit.pooled if pooled else user) for user in fit.users), strict=True)
    link = Downlink(p, r, delay=delay)
    if unobserved := float((trace.states == UNOBSERVED).mean()):
        notes.append(
            f"{unobserved:.1%} of the trace is unobserved. Serving a user there brings no "
            "feedback, and the slot is left out of the throughput"
        )
    if any(user.estimator == "likelihood" for user in fit.users):
        notes.append("a replay needs most slots observed: here, trust the predictions instead")
    if fit.pooled.verdict == FITS_POORLY:
        notes.append("the two-state model fits this trace poorly: expect predictions to be off")
    results = tuple(_replay(link, one, trace.states, runs, seed) for one in policies)
    return Replay(results, link, fit, tuple(notes))


def _parse_policies(policy: object) -> list[Policy]:
    if policy is None:
        return [known for known in POLICIES.values() if known.rule != Rule.OPTIMAL]
    listed = policy if isinstance(policy, Iterable) and not isinstance(policy, str) else [policy]
    policies = list(dict.fromkeys(map(get_policy, listed)))
    if not policies:
        raise InputError("policy must name at least one policy, not []")
    if any(one.rule == Rule.OPTIMAL for one in policies):
        raise InputError(
            "policy 'optimal' cannot be replayed, as a trace is too long to solve for it. "
            "'genie' bounds it from above"
        )
    return policies


def _channel(fit: ChannelFit) -> tuple[float, float]:
    """Return p and r. A state that was never left tells nothing, so it is given no memory."""
    if not fit.observed:
        raise InputError(f"user {fit.user!r} is never observed: leave it out with --users")
    p, r = (fit.share_on if math.isnan(x) else x for x in (fit.p, fit.r))
    # A channel that never changed between neighbouring slots still has its share of ON.
    return (1 - _EDGE * (1 - fit.share_on), _EDGE * fit.share_on) if (p, r) == (1, 0) else (p, r)


def _replay(link: Downlink, policy: Policy, states: States, runs: int, seed: int) -> PolicyReplay:
    measured = replay_policy(link, policy, states, runs=runs, seed=seed).throughput
    means = []
    for n, batch in enumerate(np.array_split(states, min(_BATCHES, len(states) // _BATCH + 1)), 1):
        with suppress(InputError):  # nothing was observed in this batch
            means.append(replay_policy(link, policy, batch, runs=runs, seed=seed + n).throughput)
    half_width = math.nan
    if (count := len(means)) > 5:
        half_width = float(stdtrit(count - 1, 0.975) * np.std(means, ddof=1) / math.sqrt(count))
    model = evaluate(link, policy, math.inf, tolerance=_TOLERANCE, seed=seed)
    lower, upper = np.clip([measured - half_width, measured + half_width], 0, 1).tolist()
    return PolicyReplay(
        policy.name,
        measured,
        lower,
        upper,
        model.throughput,
        model.lower,
        model.upper,
        measured - model.throughput,
    )
