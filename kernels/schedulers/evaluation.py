"""What any Python object with `choose` and `feedback` earns, by independent simulated runs.

The estimate is that of the compiled simulator, with the same control variates. Nothing is known of
a user's scheduler, though: one that learns may now and then settle on the wrong user for a whole
run. So its interval allows for a kind of run that none of those made has shown.
"""

import inspect
import math
import random
import time
import warnings
from collections.abc import Callable
from typing import Any, Protocol, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, TooLargeError
from ..evaluation import Result
from ..model.downlink import Downlink, parse_weights
from ..model.parsing import parse_horizon, parse_number, show
from ..model.problem import as_problem
from ..solvers.request import Settings
from ..solvers.simulated.effort import FEWEST_RUNS, FIRST_RUNS, run_length
from .greedy_queue import GreedyScheduler
from .link_simulator import LOST, LinkSimulator, parse_user
from .scheduler import Scheduler

_UNSEEN = 1.92  # events: half the square of the normal quantile, as in Wilson's interval
_DRIFT = 2.2  # half-widths, which chance exceeds about once in 20,000 times
_LATEST = 8  # longer delays, and losses, weigh as much as this in the second control variate
_BATCH_RUNS = 4096


class Schedules(Protocol):
    def choose(self) -> SupportsIndex: ...

    def feedback(self, user: int, slot: int, ack: bool, /) -> object: ...


def evaluate_scheduler(
    link: Downlink,
    factory: Callable[[], Schedules],
    horizon: float | str = math.inf,
    *,
    tolerance: float = 1e-3,
    seed: int = 0,
    weights: ArrayLike | None = None,
    max_slots: int = 20_000_000,
    max_seconds: float = 300.0,
) -> Result:
    """Simulate your own scheduler on a downlink, and return what it earns.

    In each slot, `choose()` must return the user to serve. Then `feedback(user, slot, ack)` is
    called for each ACK or NACK that arrives, where `slot` is when its packet was sent, from 0.

    Args:
        link: The downlink, clean or noisy.
        factory: Called without arguments for each run, it returns a new scheduler.
        horizon: The number of slots in a run, or `inf` for the long run.
        tolerance: The half-width wanted of the 95% interval for the throughput.
        seed: The seed of the channels and delays.
        weights: What a packet to each user is worth; by default 1.
        max_slots: The most slots to simulate in all.
        max_seconds: No run is begun after this time.

    Returns:
        A `Result` whose method is "simulated". A `ToleranceWarning` says that the budget ran out
        first, or that the scheduler had not reached its long run.

    >>> from arqcube.kernels import GreedyScheduler, evaluate
    >>> link = Downlink(p=0.9, r=0.1, N=3, delay=1)
    >>> result = evaluate_scheduler(link, lambda: GreedyScheduler(3), horizon=20, tolerance=0.01)
    >>> result.lower < evaluate(link, "greedy", horizon=20).throughput < result.upper
    True
    """
    as_problem(link)
    slots, seconds = parse_horizon(horizon), parse_number(max_seconds, "max_seconds")
    settings = Settings(tolerance=tolerance, seed=seed, max_slots=max_slots)
    if seconds <= 0:
        raise InputError(f"max_seconds must be positive, not {show(max_seconds)}")
    deadline = time.monotonic() + seconds
    runs = _Runs(link, factory, slots, parse_weights(weights, link.N), settings)
    most, wanted = settings.max_slots // runs.slots, FIRST_RUNS
    if most < FEWEST_RUNS:
        raise TooLargeError(
            f"an interval takes {FEWEST_RUNS} runs of {runs.slots:,} slots, which is more than "
            f"max_slots={settings.max_slots:,}: raise it, or give a shorter horizon"
        )
    while True:
        runs.extend(min(wanted, most), deadline)
        if runs.count < FEWEST_RUNS:
            raise TooLargeError(
                f"only {runs.count} of the {FEWEST_RUNS} runs that an interval takes were made in "
                f"max_seconds={seconds:g}: raise it, or give a shorter horizon"
            )
        mean, spread, unseen = runs.estimate()
        error, late = unseen + math.hypot(spread, unseen), time.monotonic() > deadline
        if error <= settings.tolerance or runs.count == most or late:
            break
        shortfall = min(spread / settings.tolerance, 8) ** 2 + 2 * unseen / settings.tolerance
        wanted = math.ceil(runs.count * min(1.05 * shortfall, 16))
    if drift := runs.drift():
        _warn(
            f"the long run was not reached: within runs of {runs.slots:,} slots the throughput "
            f"still changed by {drift:+.2g}, so the interval may not hold. Give a finite horizon"
        )
    if error > settings.tolerance:
        budget = f"max_seconds={seconds:g}" if late else f"max_slots={settings.max_slots:,}"
        _warn(
            f"tolerance {settings.tolerance:g} was not met within {budget}: the interval's "
            f"half-width is {error:.2g}"
        )
    value = None if slots == math.inf else mean * slots
    lower, upper = max(mean - error, 0.0), min(mean + error, runs.top)
    return Result(value, mean, lower, upper, "simulated", settled=not drift)


def _warn(message: str) -> None:
    warnings.warn(message, ToleranceWarning, stacklevel=3)


class _Runs:
    """The runs made so far. Those of the long run discard a warm-up, and count two halves."""

    def __init__(
        self,
        link: Downlink,
        factory: Callable[[], Schedules],
        horizon: float,
        weights: tuple[float, ...] | None,
        settings: Settings,
    ) -> None:
        from ..solvers.simulated.tally import Moments

        if not callable(factory) or (hasattr(factory, "choose") and not isinstance(factory, type)):
            raise InputError(
                "factory must be a function that returns a new scheduler for each run, such as "
                f"lambda: MyScheduler(), not {show(factory)}"
            )
        self._link, self._factory, self._problem = link, factory, as_problem(link, weights)
        self._weights = self._problem.user_weights.tolist()
        self._simulator, self._source = LinkSimulator(link), random.Random(settings.seed)
        self._total, self._change = Moments(), Moments()
        self._last: Any = None
        self._forgetful, self._by_name = True, dict[type, bool]()
        self.count, self.top = 0, max(self._weights)
        self._warm_up = int(run_length(self._problem, horizon, settings.max_slots).warm_up[0])
        # Counting starts anywhere in a cycle, so that taking turns favours no user.
        self._cycle = math.lcm(2, link.N, link.delay.period) if self._warm_up else 1
        self._cycle = min(self._cycle, max(self._warm_up, 1))
        self._counted = 2 * self._warm_up or int(horizon)
        self.slots = self._warm_up + self._cycle - 1 + self._counted

    def extend(self, wanted: int, deadline: float) -> None:
        """Make runs until there are `wanted`, or time is up."""
        while self.count < wanted:
            batch = []
            for _ in range(min(wanted - self.count, _BATCH_RUNS)):
                if time.monotonic() > deadline:
                    break
                batch.append(self._run())
            if not batch:
                return
            first, second = np.array(batch).swapaxes(0, 1) / self._counted
            self._total.add(first + second)
            self._change.add(2 * (second - first))
            self.count += len(batch)

    def _run(self) -> list[tuple[float, ...]]:
        choose, feedback = self._new_scheduler()
        self._simulator.reset(self._source)
        if self._warm_up:
            self._play(choose, feedback, self._warm_up + self._source.randrange(self._cycle))
        halves = self._counted // 2, self._counted - self._counted // 2
        return [self._play(choose, feedback, slots) for slots in halves]

    def _play(
        self, choose: Callable[[], Any], feedback: Callable[..., object], slots: int
    ) -> tuple[float, ...]:
        """Return what some slots earn, and their three control variates."""
        send, weights, N = self._simulator.send, self._weights, self._link.N
        earned = noise = late_noise = repeat_noise = 0.0
        previous = None
        for _ in range(slots):
            user = choose()
            if type(user) is not int or not 0 <= user < N:
                user = parse_user(user, N, f"the result of choose() in slot {self._simulator.slot}")
            delivered, chance, delay, arrivals = send(user)
            for arrival in arrivals:
                feedback(*arrival)
            surprise = weights[user] * (delivered - chance)
            earned += weights[user] * delivered
            noise += surprise
            late_noise += surprise * (_LATEST if delay == LOST or delay > _LATEST else delay)
            repeat_noise += surprise * (user == previous)
            previous = user
        return earned, noise, late_noise, repeat_noise

    def _new_scheduler(self) -> tuple[Callable[[], Any], Callable[..., object]]:
        made: Any = self._factory()
        if not all(callable(getattr(made, name, None)) for name in ("choose", "feedback")):
            raise InputError(
                f"factory must return an object with choose() and feedback(), not {show(made)}"
            )
        if made is self._last or (isinstance(made, Scheduler) and made.slot):
            raise InputError(
                "factory must return a new scheduler for each run, not one that has been used: "
                "make it inside the function, or pass scheduler.fresh"
            )
        self._last, kind, feedback = made, type(made), made.feedback
        self._forgetful &= kind is GreedyScheduler or (kind is Scheduler and not made.policy.custom)
        if kind not in self._by_name:
            self._by_name[kind] = _takes_names(feedback)
        if self._by_name[kind]:
            return made.choose, lambda user, slot, ack: feedback(user=user, slot=slot, ack=ack)
        return made.choose, feedback

    def estimate(self) -> tuple[float, float, float]:
        """Return the throughput, its 95% half-width, and the allowance for unseen events."""
        problem, channels = self._problem, self._problem.channels
        mean, spread = map(float, self._total.estimate(*self._total.fit()))
        mean = min(max(mean, 0.0), self.top)
        chances = channels.success([[problem.p, problem.r]]) * problem.user_weights
        lasting = ((problem.p == 1) | (problem.r - problem.p == 1)).any()
        # A rare turn of a channel lasts as long as its memory, and one of a scheduler a whole run.
        cost = self.top * (1.0 if lasting else min(problem.memory_slots[0] / self._counted, 1.0))
        if not self._forgetful:
            cost = max(cost, np.abs(chances - mean).max())
        return mean, spread, _UNSEEN * float(cost) / self.count

    def drift(self) -> float:
        """Return what the second halves gain on the first, or 0 if chance explains it."""
        change, spread = map(float, self._change.estimate(self._total.fit()[0], 1.0))
        return change if self._warm_up and abs(change) > _DRIFT * spread + 1e-12 else 0.0


def _takes_names(feedback: Callable[..., object]) -> bool:
    """Whether `feedback` is to be called by the names of its arguments, and not by their places."""
    try:
        signature = inspect.signature(feedback)
    except ValueError:  # compiled code may have none
        return False
    by_place, by_name = _binding(signature, 0, 1, 2), _binding(signature, user=0, slot=1, ack=2)
    if by_place is None and by_name is None:
        raise InputError(f"feedback must take (user, slot, ack), not {signature}")
    # A wrapper that takes anything hides the names, so it gets the places.
    return by_place is None or (by_name is not None and by_name != by_place and "user" in by_name)


def _binding(signature: inspect.Signature, *given: int, **named: int) -> dict[str, Any] | None:
    try:
        return signature.bind(*given, **named).arguments
    except TypeError:
        return None
