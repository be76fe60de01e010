"""`fit_trace`: a channel model fitted to each user of a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, overload

from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count
from ...kernels.notices import working
from .given import parse_choice
from .models.drift import Drift, fit_stretches
from .models.levels import LevelsFit, as_series, fit_levels
from .models.studies import class_study, levels_study, noisy_study, two_state_study
from .models.two_state import FITS_POORLY, USERS_DIFFER, ChannelFit, are_apart, fit_two_state
from .reading import TraceLike, as_levels, as_trace

if TYPE_CHECKING:
    from .models.noisy import NoisyChannelFit

TWO_STATE, NOISY, LEVELS = MODELS = ("two-state", "noisy", "levels")
DEFAULT_DELAY = 4  # slots, at which a chain of levels is judged

Fit = TypeVar("Fit", ChannelFit, "NoisyChannelFit", LevelsFit)

_MOST_WATCHED, _STRETCHES = 16, 10  # users that are tested for drift unasked, in so many stretches


@dataclass(frozen=True)
class TraceFit(Generic[Fit]):
    """A model fitted to a trace.

    Attributes:
        users: The fit of each user.
        pooled: The fit of one channel to all users together.
        slots: The length of the trace.
        notes: What was assumed in reading the trace, and what the model leaves out.
        model: "two-state", "noisy" or "levels".
    """

    users: tuple[Fit, ...]
    pooled: Fit
    slots: int
    notes: tuple[str, ...]
    model: str = TWO_STATE
    drift: Drift | None = None  # with `window`, or where the two-state model fits poorly

    def study(self) -> dict[str, Any]:
        """Make a study of the fitted channels.

        Returns:
            A study for `run_study`, whose grid spans the users' estimates and their intervals,
            and any drift. Users that differ become the classes of a study of the long run.

        >>> fit_trace([1, 1, 1, 0, 0] * 2000).study()["grid"]["r"]
        [0.48, 0.485, 0.49, 0.495, 0.5, 0.505, 0.51, 0.515, 0.52]
        """
        users: tuple[Any, ...] = self.users
        if self.model == LEVELS:
            return levels_study(users)
        changing: tuple[str, ...] = self.drift.changing if self.drift else ()
        fitted = sum(x.p + x.r >= 0 for x in users)  # not NaN
        if fitted > 1 and (self.pooled.verdict == USERS_DIFFER or are_apart(users)):
            return class_study(users, self.pooled)
        if self.model == NOISY:
            return noisy_study(users)
        stretches: tuple[Any, ...] = self.drift.stretches if self.drift else ()
        return two_state_study([*users, *(x for x in stretches if x.user in changing)])


def parse_model(model: str) -> str:
    return parse_choice(model, "model", MODELS)


def check_keys_of(model: str, **given: object) -> None:
    """Refuse what only another model takes."""
    for name, value in given.items():
        if value is not None and (name == "window") == (model == LEVELS):
            needs = "is not for" if model == LEVELS else "is only for"
            raise InputError(f"{name} {needs} the model levels")


@overload
def fit_trace(
    trace: TraceLike,
    model: Literal["two-state"] = ...,
    *,
    window: int | None = ...,
    **options: Any,
) -> TraceFit[ChannelFit]: ...
@overload
def fit_trace(
    trace: TraceLike,
    model: Literal["noisy"],
    *,
    window: int | None = ...,
    **options: Any,
) -> TraceFit["NoisyChannelFit"]: ...
@overload
def fit_trace(
    trace: TraceLike, model: str, *, window: int | None = ..., **options: Any
) -> TraceFit[Any]: ...
def fit_trace(
    trace: TraceLike,
    model: str = TWO_STATE,
    *,
    window: int | None = None,
    states: int | None = None,
    edges: Sequence[float] | str | None = None,
    delay: int | None = None,
    noise: float | str | None = None,
    mcs: Sequence[Mapping[str, Any]] | None = None,
    **options: Any,
) -> TraceFit[Any]:
    """Estimate each user's channel, with 95% intervals, and say whether the model suits the trace.

    Args:
        trace: A `Trace`, the path of a file, or an array of 1, 0 and NaN with a column per user.
        model: "two-state" estimates p = P(ON | ON) and r = P(ON | OFF), taking each outcome as
            the channel's state. A trace that follows that model is said to fit poorly at most once
            in 100 times. "noisy" also estimates `success_on` and `success_off`, by maximum
            likelihood, and says which of the two models to use. "levels" fits a chain of more
            states to a series of SNR, CQI or received power, which an array then holds.
        window: Also fit each stretch of so many slots, and test whether p and r change.
        states: For "levels", how many equally likely states to cut them into; by default 8.
        edges: In place of `states`, the levels at which the second and later states begin.
        delay: For "levels", the delay in slots at which the chain is judged; by default 4.
        noise: For levels that are powers, the noise in dBm, which makes them SNRs.
        mcs: For "levels", the ladder of rates, as for `MarkovChannel.rayleigh`.
        **options: The keywords of `read_trace`, for a path.

    Returns:
        The fits. `users` has one for each user, and `pooled` one for all users together.

    >>> fit = fit_trace([1, 1, 1, 0, 0, 1, None, 0, 0, 0]).users[0]
    >>> round(fit.p, 3), fit.r, fit.verdict
    (0.667, 0.25, 'too little data')
    >>> fading = ([1, 1, 1, 1, 0] * 20 + [0, 0, 0, 0, 1] * 20) * 10
    >>> fit = fit_trace(fading, model="noisy").users[0]
    >>> round(fit.p, 2), round(fit.success_on, 1), round(fit.success_off, 1), fit.verdict
    (0.99, 0.8, 0.2, 'use noisy')
    >>> fit_trace([3, 4, 12, 14, 13, 2] * 50, model="levels", edges=[10]).users[0].levels
    (3.0, 13.0)
    """
    model = parse_model(model)
    check_keys_of(
        model, window=window, states=states, edges=edges, delay=delay, noise=noise, mcs=mcs
    )
    if model == LEVELS:
        lag = parse_count(DEFAULT_DELAY if delay is None else delay, "delay", 0, 10**9)
        read, levels, quantity = as_levels(trace, options)
        assert levels is not None
        chains, remarks = fit_levels(
            as_series(levels, quantity, noise), read.users, states, edges, lag, mcs
        )
        return TraceFit(tuple(chains[:-1]), chains[-1], read.slots, (*read.notes, *remarks), model)
    trace = as_trace(trace, **options)
    fits: list[Any]
    drift = None if window is None else fit_stretches(trace, window)
    few = len(trace.users) <= _MOST_WATCHED
    with working("fitting the two-state model"):
        fits, notes = fit_two_state(trace, judged=model == TWO_STATE or few)
    if drift is None and few and fits[-1].verdict == FITS_POORLY and trace.slots >= 500:
        drift = fit_stretches(trace, trace.slots // _STRETCHES)
    if model == NOISY:
        from .models.noisy import fit_noisy  # only this model needs numba

        with working("fitting the noisy model"):
            fits = fit_noisy(trace, fits)
    return TraceFit(tuple(fits[:-1]), fits[-1], trace.slots, (*trace.notes, *notes), model, drift)
