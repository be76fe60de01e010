"""Policies run over measured channels, beside what the fitted model predicts."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...kernels.arrays import Floats, Ints
from ...kernels.errors import InputError
from ...kernels.evaluation import evaluate
from ...kernels.model.delay import DelayLaw, parse_delay
from ...kernels.model.downlink import DelaySpec, Downlink, Limit, PerUser, TrafficSpec
from ...kernels.model.features import Feature
from ...kernels.model.parsing import parse_count, show
from ...kernels.model.problem import as_problem
from ...kernels.notices import working
from ...kernels.policies.catalog import POLICIES, get_policy
from ...kernels.policies.policy import Policy, Score
from ...kernels.replay import replay_policy
from ...kernels.result import Result
from .fitting import LEVELS, TWO_STATE, TraceFit, check_keys_of, fit_trace, parse_model
from .models.levels import FORGETS, REMEMBERS, as_series, fine_truth, states_of
from .models.noisy import USE_TWO_STATE, NoisyChannelFit
from .models.two_state import FITS_POORLY, ChannelFit
from .reading import TraceLike, as_levels, as_trace
from .trace import UNOBSERVED, States

PolicyLike = str | Policy | Score

_TOLERANCE = 5e-4
_NOISY_TOLERANCE = 2e-3  # fitted noisy channels are slow, and so are their simulations
_SLOTS_TO_REPLAY = 2_000_000
_BATCHES = 20
_BATCH = 50  # slots, about, in the shortest
_MEMORIES_IN_A_BATCH = 2
_FEWEST_BATCHES = 6
_EDGE = 1e-9
_UNSEEN = -math.log(0.025)  # so many events may be expected where none was seen


@dataclass(frozen=True)
class PolicyReplay:
    """One policy's throughput over the trace and in the model, each in its 95% interval.

    The measured interval is the chance in a trace of this length, from batch means. It is NaN for a
    trace too short for that. With arrivals there is also the mean latency, of the packets delivered
    within the trace and of the model's long run, and with a deadline the share that is missed. A
    predicted `_error` is a 95% half-width.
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
    measured_latency_lower: float | None = None
    measured_latency_upper: float | None = None
    predicted_latency_error: float | None = None
    measured_missed: float | None = None
    measured_missed_lower: float | None = None
    measured_missed_upper: float | None = None
    predicted_missed: float | None = None
    predicted_missed_error: float | None = None


class Recording(NamedTuple):
    """What the policies are run over, with a row per slot and a column per user.

    `states` are outcomes, or the states of the link's chains. For chains, a packet's chance is in
    the row `levels` of the table `success`, which is finer than the chains.
    """

    states: States | Ints
    levels: Ints | None = None
    success: Floats | None = None

    def run(self, link: Downlink, policy: Policy, runs: int, seed: int, slots: slice) -> Result:
        truth = None
        if self.levels is not None and self.success is not None:
            truth = self.levels[slots], self.success
        return replay_policy(link, policy, self.states[slots], runs=runs, seed=seed, truth=truth)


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
    deadline: Limit = None,
    expire: bool = False,
    window: Limit = None,
    attempts: Limit = None,
    transit: int | Sequence[int] = 0,
    report_period: Limit = None,
    states: int | None = None,
    edges: Sequence[float] | str | None = None,
    noise: float | str | None = None,
    mcs: Sequence[Mapping[str, Any]] | None = None,
    **options: Any,
) -> Replay:
    """Run policies over a trace, and compare what they earn with what the fitted model predicts.

    Args:
        trace: A `Trace`, the path of a file, or an array of 1, 0 and NaN with a column per user.
        delay: The law of the feedback's delay in slots, as for `Downlink`.
        policy: One policy or several. By default they are those that aim at the total, but
            `optimal` and those that make the same choices as another on this link.
        model: The channel that is fitted, and that the policies believe in: "two-state", "noisy"
            or "levels". With "levels", packets get through by the series' own levels.
        pooled: Whether to fit one channel to all users, and not one to each.
        runs: How many draws of the delays to average; by default 2 to 200, by the trace's size.
        seed: The seed of those draws.
        K: How many users are served in each slot.
        arrival: As for `Downlink`. Without it, every queue is always full.
        traffic: As for `Downlink`.
        buffer: As for `Downlink`.
        timeout: As for `Downlink`.
        assumed: What the policies take the link to be, where that is not the fitted one.
        deadline: As for `Downlink`.
        expire: As for `Downlink`.
        window: As for `Downlink`.
        attempts: As for `Downlink`.
        transit: As for `Downlink`.
        report_period: As for `Downlink`, with the model "levels".
        states: As for `fit_trace`.
        edges: As for `fit_trace`.
        noise: As for `fit_trace`.
        mcs: As for `fit_trace`.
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
    cutting: dict[str, Any] = {"states": states, "edges": edges, "noise": noise, "mcs": mcs}
    check_keys_of(model, report_period=report_period, **cutting)  # outcomes show no state
    if model == LEVELS:
        fit, recording, channels = _of_levels(trace, options, pooled, law, cutting)
    else:
        trace = as_trace(trace, **options)
        fit, recording = fit_trace(trace, model), Recording(trace.states)
        fitted = zip(*(_channel(fit.pooled if pooled else x) for x in fit.users), strict=True)
        channels = dict(zip(("p", "r", "success_on", "success_off"), fitted, strict=True))
    link = Downlink(
        **channels,
        delay=law,
        K=K,
        arrival=arrival,
        traffic=traffic,
        buffer=buffer,
        timeout=timeout,
        deadline=deadline,
        expire=expire,
        window=window,
        attempts=attempts,
        transit=transit,
        report_period=report_period,
    )
    if runs is None:
        runs = min(200, max(2, _SLOTS_TO_REPLAY // recording.states.size))
    runs = parse_count(runs, "runs", 2, 1_000_000)
    policies = [x if assumed is None else x.assuming(assumed) for x in policies or _all(link)]
    notes = [*fit.notes, *_cautions(recording.states, fit)]
    results = (_replay(link, x, recording, _batches(link, fit), runs, seed) for x in policies)
    return Replay(tuple(results), link, fit, tuple(notes))


def _of_levels(
    trace: TraceLike, options: dict[str, Any], pooled: bool, law: DelayLaw, cutting: dict[str, Any]
) -> tuple[TraceFit[Any], Recording, dict[str, Any]]:
    """Return the fit of a series of levels, the series itself, and the link's channels."""
    measured = as_levels(trace, options)
    assert measured.levels is not None
    fit = fit_trace(measured, LEVELS, delay=law.fixed, **cutting)
    used = [fit.pooled if pooled else user for user in fit.users]
    levels, snr, _ = as_series(measured.levels, measured.quantity, cutting["noise"])
    states = np.column_stack([states_of(levels[:, n], x.edges) for n, x in enumerate(used)])
    recording = Recording(states, *fine_truth(snr, fit.pooled.channel.thresholds))
    return fit, recording, {"channel": [x.channel for x in used]}


def _batches(link: Downlink, fit: TraceFit[Any]) -> list[slice]:
    """Cut a trace into batches that outlast its memory and a packet's life, or they are alike."""
    memory = 0.0 if fit.model == TWO_STATE else _memory(link)
    shortest = max(_BATCH, int(_MEMORIES_IN_A_BATCH * max(memory, _longest_deadline(link))))
    ends = np.linspace(0, fit.slots, min(_BATCHES, fit.slots // shortest + 1) + 1).astype(int)
    return [slice(*pair) for pair in pairwise(ends.tolist())]


def _memory(link: Downlink) -> float:
    """Return the slots for which the slowest channel remembers its state."""
    memories = (chain.memory for chain in as_problem(link).user_chains())
    return 1 / max(1 - max(memories), _EDGE)


def _longest_deadline(link: Downlink) -> int:
    return max(deadline or 0 for deadline in link.deadline)


def _cautions(states: States | Ints, fit: TraceFit[Any]) -> Iterator[str]:
    if unobserved := float((states == UNOBSERVED).mean()):
        yield (
            f"{unobserved:.1%} of the trace is unobserved. Serving a user there brings no "
            "feedback, and the slot is left out of the throughput"
        )
    if fit.model != TWO_STATE:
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
    if off := [x for x in fit.users if x.verdict in (FORGETS, REMEMBERS)]:
        yield f"the chain of {off[0].user!r} {off[0].verdict}: expect predictions to be off"
    if all(user.verdict == USE_TWO_STATE for user in fit.users):
        yield "noise explains this trace no better than the two-state model does"


def _all(link: Downlink) -> list[Policy]:
    """Return the policies that can be replayed on a link, but for mere copies of others."""
    problem = as_problem(link)
    return [
        policy
        for policy in POLICIES.values()
        if not (policy.optimises or policy.fault(problem))
        and not (policy.needs_clean if link.noisy else policy.trusts_last_bit)
        and (policy.under(link.delay) is policy or policy.factor)
        and not policy.features & {Feature.FAIR_SHARING, Feature.LEARNING, Feature.AGE_SCORE}
        and (link.arrival is not None or Feature.QUEUE_SCORE not in policy.features)
        and (any(link.deadline) or not policy.name.endswith("deadline"))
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
    link: Downlink, policy: Policy, recording: Recording, batches: list[slice], runs: int, seed: int
) -> PolicyReplay:
    with working(f"replaying {policy.name}"):
        whole, parts = recording.run(link, policy, runs, seed, slice(None)), []
        for n, batch in enumerate(batches, 1):
            with suppress(InputError):  # nothing was observed in this batch
                parts.append(recording.run(link, policy, runs, seed + n, batch))
    most = link.K * max(chain.rates[-1] for chain in as_problem(link).user_chains())
    tolerance = _NOISY_TOLERANCE if link.noisy else _TOLERANCE
    model = evaluate(link, policy, math.inf, tolerance=tolerance * most, seed=seed)
    queues: dict[str, Any] = {}
    for name, largest in (("latency", math.inf), ("missed", 1.0)):
        queues[f"predicted_{name}"] = getattr(model, name)
        queues[f"predicted_{name}_error"] = getattr(model, f"{name}_error")
        if (value := getattr(whole, name)) is not None:
            unseen = _UNSEEN / _chances_to_miss(link, len(recording.states)) * (name == "missed")
            ends = _interval(value, [getattr(part, name) for part in parts], largest, unseen)
            queues[f"measured_{name}"] = value
            queues[f"measured_{name}_lower"], queues[f"measured_{name}_upper"] = ends
    lower, upper = _interval(whole.throughput, [part.throughput for part in parts], most)
    return PolicyReplay(
        policy=policy.name,
        measured=whole.throughput,
        measured_lower=lower,
        measured_upper=upper,
        predicted=model.throughput,
        predicted_lower=model.lower,
        predicted_upper=model.upper,
        difference=whole.throughput - model.throughput,
        **queues,
    )


def _interval(
    value: float, batches: list[float | None], largest: float, unseen: float = 0.0
) -> tuple[float, float]:
    """Return Student's interval from batch means, raised by what the trace may not have shown."""
    means = [x for x in batches if x is not None]
    if (count := len(means)) < _FEWEST_BATCHES:
        return math.nan, math.nan
    half_width = float(stdtrit(count - 1, 0.975) * np.std(means, ddof=1) / math.sqrt(count))
    return max(value - half_width, 0.0), min(value + half_width + unseen, float(largest))


def _chances_to_miss(link: Downlink, slots: int) -> float:
    """Return how many independent tries a trace holds, as one outage misses many packets."""
    packets = slots * sum(link.arrival or ())
    return max(min(packets, slots * link.N / _memory(link)), 1.0)
