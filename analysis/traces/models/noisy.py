"""Fitting the noisy (Gilbert-Elliott) channel to a trace, beside the two-state one."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....kernels.model.channels.on_off import Channels, steady_state
from ..trace import UNOBSERVED, States, Trace
from .estimates import Interval, wilson
from .forward import Likelihood
from .noisy_estimates import NoisyEstimate, estimate_noisy
from .two_state import LEAST_OBSERVATIONS, SHOWN_LAG, TOO_LITTLE, USERS_DIFFER, ChannelFit

USE_NOISY, USE_TWO_STATE = "use noisy", "use two-state"

_WIDE = 0.5  # an interval that says next to nothing
_FEW_VISITS = 3


@dataclass(frozen=True)
class NoisyChannelFit:
    """The noisy channel that is likeliest for one user, or for all users pooled.

    Each of `p`, `r`, `success_on` and `success_off` has a 95% interval from `_lower` to `_upper`,
    which holds if the model does. What the data cannot tell at all is NaN.

    Attributes:
        log_likelihood: The natural logarithm of the trace's chance, from the steady state.
        two_state_log_likelihood: The same for the likeliest channel without noise.
        share_on: The share of the observed packets that got through.
        observed: The number of observed slots.
        autocorrelation: The correlation of outcomes five slots apart, in the trace.
        model_autocorrelation: The same in the fitted channel.
        verdict: "use noisy", "use two-state", "too little data" or, pooled, "users differ".
        reason: The evidence for the verdict, in words.
        unidentified: The parameters that the data cannot pin down.
        caveat: Why not, in words.
    """

    user: str
    p: float
    p_lower: float
    p_upper: float
    r: float
    r_lower: float
    r_upper: float
    success_on: float
    success_on_lower: float
    success_on_upper: float
    success_off: float
    success_off_lower: float
    success_off_upper: float
    log_likelihood: float
    two_state_log_likelihood: float
    share_on: float
    observed: int
    autocorrelation: float
    model_autocorrelation: float
    verdict: str
    reason: str
    unidentified: tuple[str, ...]
    caveat: str

    @property
    def channel(self) -> list[float]:
        """The values of p, r, success_on and success_off."""
        return [getattr(self, name) for name in Channels._fields]

    @property
    def netem(self) -> str:
        """The arguments with which Linux's `tc qdisc` loses packets as this channel does."""
        p, r, on, off = self.channel
        if math.isnan(p + r):
            p, r, on, off = 1, 1, self.share_on, self.share_on
        if math.isnan(on):
            return ""
        percents = (
            np.format_float_positional(round(100 * x, 8), 6, fractional=False, trim="-")
            for x in (1 - p, r, 1 - off, 1 - on)
        )
        return "netem loss gemodel " + " ".join(f"{percent}%" for percent in percents)


def fit_noisy(trace: Trace, clean: list[ChannelFit]) -> list[NoisyChannelFit]:
    """Return the fit of each user and then of all together, given their two-state fits."""
    columns = [np.ascontiguousarray(column) for column in trace.states.T]
    users = [_fit([x], fit, []) for x, fit in zip(columns, clean, strict=False)]
    if len(users) == 1:
        return [*users, replace(users[0], user=clean[-1].user)]
    fitted = [fit for fit in users if not math.isnan(fit.p)]
    pooled = _fit(columns, clean[-1], [fit.channel for fit in fitted[:8]])
    # A channel for each user has four more parameters for each user after the first.
    seen = [fit for fit in users if fit.observed]
    gain = sum(fit.log_likelihood for fit in seen) - pooled.log_likelihood
    if len(seen) > 1 and gain > 2 * (len(seen) - 1) * math.log(pooled.observed):
        reason = f"a channel for each user raises the log-likelihood by {gain:,.1f}"
        pooled = replace(pooled, verdict=USERS_DIFFER, reason=reason)
    return [*users, pooled]


def _fit(columns: list[States], clean: ChannelFit, guesses: list[list[float]]) -> NoisyChannelFit:
    likelihood = Likelihood(columns)
    observed, successes = likelihood.observed, likelihood.successes
    if 0 < successes < observed:
        p, r = (clean.share_on if math.isnan(x) else x for x in (clean.p, clean.r))
        found = estimate_noisy(likelihood, [[p, r, 1, 0], *guesses])
    else:
        share, lower, upper = wilson(np.array([observed - successes, successes]))
        unknown = Interval(math.nan, 0.0, 1.0)
        intervals = [unknown, unknown, Interval(share, lower, 1.0), Interval(share, 0.0, upper)]
        found = NoisyEstimate(intervals, 0.0, 0.0, 0.0)
    p, r, on, off = (interval.estimate for interval in found.intervals)
    steady = float(steady_state(p, r))
    mean = off + (on - off) * steady
    between_states = (on - off) ** 2 * steady * (1 - steady)
    verdict, reason = _compare(found, observed, min(successes, observed - successes))
    unidentified, caveat = _unidentified(found, columns)
    estimates: dict[str, Any] = {
        name + end: value
        for name, interval in zip(Channels._fields, found.intervals, strict=True)
        for end, value in zip(("", "_lower", "_upper"), interval, strict=True)
    }
    return NoisyChannelFit(
        user=clean.user,
        **estimates,
        log_likelihood=found.noisy,
        two_state_log_likelihood=found.two_state,
        share_on=clean.share_on,
        observed=observed,
        autocorrelation=clean.autocorrelation,
        model_autocorrelation=between_states
        / max(mean * (1 - mean), 1e-300)
        * (p - r) ** SHOWN_LAG,
        verdict=verdict,
        reason=reason,
        unidentified=unidentified,
        caveat=caveat,
    )


def _compare(found: NoisyEstimate, observed: int, rarer: int) -> tuple[str, str]:
    """Choose by the Bayesian information criterion: two more parameters cost log(observed)."""
    gain, needed = max(found.noisy - found.two_state, 0), math.log(max(observed, 1))
    if observed < LEAST_OBSERVATIONS or not rarer:
        return TOO_LITTLE, (
            f"a verdict needs {LEAST_OBSERVATIONS} observed slots with both outcomes among them, "
            f"and there are {observed:,} slots, {rarer:,} of them with the rarer outcome"
        )
    reason = (
        f"noise raises the log-likelihood by {gain:,.1f}, from {found.two_state:,.2f} to "
        f"{found.noisy:,.2f}, and a rise of {needed:.1f} would justify two more parameters"
    )
    return USE_NOISY if gain > needed and found.shows_states else USE_TWO_STATE, reason


def _unidentified(found: NoisyEstimate, columns: list[States]) -> tuple[tuple[str, ...], str]:
    if not found.shows_states:
        return Channels._fields, (
            "the outcomes show no clear memory, so many channels explain them equally well"
        )
    p, r = (interval.estimate for interval in found.intervals[:2])
    span = sum(
        np.ptp(x) + 1 for column in columns if (x := np.flatnonzero(column != UNOBSERVED)).size
    )
    named = zip(Channels._fields, found.intervals, strict=True)
    wide = [name for name, interval in named if interval.upper - interval.lower > _WIDE]
    if span * float(steady_state(p, r)) * (1 - p) < _FEW_VISITS:
        return tuple(dict.fromkeys(["p", "r", *wide])), (
            "the state changes only a few times in the whole trace, which may as well be a drift"
        )
    return tuple(wide), "the likelihood is nearly flat over a wide range of values" * bool(wide)
