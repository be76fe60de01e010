"""Whether a cell meets a target: ruled out by a proof, or else decided by simulation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.errors import InputError, TooLargeError
from ...kernels.estimation.events import outages
from ...kernels.estimation.intervals import Mean
from ...kernels.estimation.reading import Reading
from ...kernels.model.parsing import parse_positive, parse_probability, show
from ...kernels.model.problem import Problem
from ...kernels.policies.policy import Policy
from ...kernels.solvers.missed import missed_bounds
from ...kernels.solvers.request import Settings
from ...kernels.solvers.solver import Estimate

Verdict = bool | None  # None where the simulation cannot tell

_ROUGHLY = 0.5  # the tolerance of what no target applies to
_MARGIN_LATENCY = 0.05  # the tolerance of the latencies that are shown beside the margins
_EARLY = 1.5  # half-widths that decide before the runs end, since each look is a chance to err
_MISSED_STEPS = 5  # a share missed changes at least this many times as fast as the load
_BOUND_STATES, _BOUND_TOLERANCE = 2_000_000, 1e-4


class Target(NamedTuple):
    """Stable queues, within a mean `latency` of the cell and a share `missed` of each class."""

    latency: float | None
    missed: float | None


def parse_target(latency: object, missed: object) -> Target:
    share = None if missed is None else parse_probability(missed, "missed")
    if share in (0, 1):
        raise InputError(f"missed must lie between 0 and 1, as 0.01 for 1%, not {show(missed)}")
    return Target(None if latency is None else parse_positive(latency, "latency"), share)


def check_cell(problem: Problem, target: Target) -> None:
    """Refuse a cell in which the target would be met, or be meaningless, at every load."""
    loaded = [queue for queue in problem.queues or () if queue.arrival]
    if not loaded:
        raise InputError("max_load needs a link with a positive arrival, the load to scale")
    if target.missed is not None and not any(queue.deadline for queue in loaded):
        raise InputError("missed needs a deadline, the latency within which a packet is in time")
    for queue in loaded:
        if not queue.lossless and not (target.missed and queue.deadline):
            raise InputError(
                "with a finite buffer, expire, attempts or keep newest every load can be stable, "
                "since the excess is lost: give a deadline and missed, the share that may miss it. "
                "Or evaluate each load and read `dropped` and `discarded`"
            )


def factor_bound(problem: Problem, policy: Policy, target: Target) -> float:
    """Return a proven bound on the factor on the arrivals at which the target can be met."""
    from ...kernels.arms.bounds import load_bound

    due = 1 - (target.missed or 0)  # of the packets of a user that may lose some
    queues = tuple(
        queue if queue.lossless else queue._replace(arrival=queue.arrival * due)
        for queue in problem.queues or ()
    )
    if not (arrivals := np.array([queue.arrival for queue in queues])).any():
        return math.inf
    if policy.followable:
        precision = {"max_states": _BOUND_STATES, "tolerance": _BOUND_TOLERANCE}
        return load_bound(replace(problem, queues=queues), **precision)  # type: ignore[arg-type]
    # A policy that is told the channels is held only by the slots that the packets take.
    best = [float((x.success * x.rates).max()) for x in problem.user_chains()]
    slots = arrivals / np.maximum(best, 1e-300)
    return float(min(problem.K / slots.sum(), 1 / slots.max()))


def doomed_share(problem: Problem) -> float:
    """Return the share that some class misses by its channel alone, however light the load is."""
    lightest = 1e-9 * max(float(outages(problem).service.min()), 1e-9)
    queues = tuple(x._replace(arrival=min(x.arrival, lightest)) for x in problem.queues or ())
    return missed_bounds(replace(problem, queues=queues)).worst_class


class Judge(NamedTuple):
    """Simulates cells for just as long as their verdict takes. `step` is the search's precision."""

    policy: Policy
    target: Target
    step: float
    seed: int
    max_slots: int

    def verdict(self, problem: Problem) -> Verdict:
        if (missed := self.target.missed) is not None:
            followable = self.policy.followable  # the bound on an overload holds for no other
            if (
                missed_bounds(problem).worst_class if followable else doomed_share(problem)
            ) > missed:
                return False
        readings: list[Reading] = []

        def enough(reading: Reading) -> bool:
            readings[:] = [reading]
            return self._decided(reading, _EARLY) is not None or self._precise(reading)

        latency_tolerance = _ROUGHLY if self.target.latency is None else self.step
        missed_tolerance = _ROUGHLY if missed is None else _MISSED_STEPS * self.step / 2
        self._simulate(problem, latency_tolerance, missed_tolerance, enough)
        return self._decided(readings[0], 1.0)

    def margins(self, problem: Problem) -> Estimate:
        """Return results from fresh runs, which the choice of the load has not biased."""
        judge = self._replace(seed=self.seed + 1)
        return judge._simulate(problem, _MARGIN_LATENCY, Settings().missed_tolerance)

    def _simulate(
        self, problem: Problem, latency: float, missed: float, *enough: Callable[[Reading], bool]
    ) -> Estimate:
        from ...kernels.solvers.simulated.simulating import simulate

        asked = {"latency_tolerance": latency, "missed_tolerance": missed}
        settings = Settings(seed=self.seed, max_slots=self.max_slots, **asked)  # type: ignore[arg-type]
        if (found := simulate(problem, self.policy, math.inf, settings, *enough)) is None:
            raise TooLargeError(
                f"a cell of {problem.N} users needs more simulated slots than "
                f"max_slots={self.max_slots:,}: raise it"
            )
        return found

    def _limited(self, reading: Reading) -> list[tuple[Mean, float]]:
        """Return each estimate that the target limits, with its limit."""
        packets, pairs = reading.packets, []
        assert packets is not None
        if self.target.latency is not None:
            latency = packets.latency(reading.regression, packets.everyone)
            pairs.append((latency, self.target.latency))
        if self.target.missed is not None:
            classes = np.eye(len(packets.everyone), dtype=bool)
            shares = [packets.missed(x, np.zeros_like(x)) for x in classes]
            pairs += [(x, self.target.missed) for x in shares if not math.isnan(x.value)]
        return pairs

    def _decided(self, reading: Reading, widths: float) -> Verdict:
        """Runs start with empty queues, so those that are too short can only look too good."""
        limited = self._limited(reading)
        late = any(mean.value - widths * mean.error > limit for mean, limit in limited)
        if late or reading.overloaded or (reading.finite_latency == 0).any():
            return False
        within = all(mean.value + widths * mean.error <= limit for mean, limit in limited)
        return True if within and not reading.unsettled else None

    def _precise(self, reading: Reading) -> bool:
        """Whether what is undecided lies so near its limit that the search's step cannot tell."""
        steps = {self.target.missed: _MISSED_STEPS, self.target.latency: 1}
        return not reading.unsettled and all(
            mean.value + mean.error <= limit or mean.error <= steps[limit] * self.step * limit
            for mean, limit in self._limited(reading)
        )
