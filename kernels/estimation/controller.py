"""The one controller: which runs to make next, for one subject or several on the same draws.

It starts with few and short runs. Runs that prove too short are replaced by longer ones. Otherwise
runs are added until every tolerance is met and the model's slow events have come often enough, or
the budget is spent. Where that would take very many runs, longer ones are made instead, since they
spend less on warm-ups.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import TooLargeError
from ..simulation.tally import Span
from .cell import Cell
from .intervals import ALL_CONTROLS_RUNS, FEWEST_RUNS, Interval, Mean
from .reading import Aim, Found, Reading
from .sample import Sample
from .spans import SETTLING_TIMES, first_lengths
from .stability import STRETCH
from .subject import Subject

FREE_SLOTS, FREE_SECONDS = 1 << 17, 0.01  # work that is too little to save
POLISHING = 8  # times that in all, to let the runs and not the allowance make up an interval

_MANY_RUNS = 256  # that longer runs aim at, once twice as many short ones would be needed
_LONGEST_WARM_UPS, _LONG_RUN = 32, 8192  # beyond both, longer runs save nothing
_MOST_GROWTH = 4  # of the runs at one step: controls gain on a sample as it meets more events
_MARGIN = 1.1  # on the runs that seem to be needed, so that a sample is seldom topped up twice
_OVERLOAD_SECONDS = 5.0  # for a cell that is unstable by proof, to learn which classes are


class Outcome(NamedTuple):
    """By subject, the results and the ways in which they are less certain than was asked.

    `differences` holds, for each pair, the first subject's estimates less the second's.
    """

    found: list[Found]
    doubts: list[list[str]]
    differences: dict[tuple[int, int], dict[str, Interval]]
    difference_doubts: list[str]


class Controller:
    """`enough` may end the runs early, once the first subject's reading answers a question."""

    def __init__(
        self,
        cell: Cell,
        subjects: Sequence[Subject],
        seeds: Iterator[np.uint64],
        enough: Callable[[Reading], bool] = lambda reading: False,
    ) -> None:
        self._cell, self._subjects, self._seeds, self._enough = cell, subjects, seeds, enough
        policies, settling = [x.policy for x in subjects], max(x.settling for x in subjects)
        joins = all(subject.joins for subject in subjects)
        self._lengths = first_lengths(
            cell.problem, policies, cell.horizon, cell.goal, settling, joins=joins
        )
        self._slot_seconds = sum(subject.slot_seconds for subject in subjects)
        self._free = min(FREE_SLOTS, FREE_SECONDS / self._slot_seconds)
        self._deadline = time.monotonic() + cell.goal.max_seconds
        self._budget = float(cell.goal.max_slots)
        self._replaced = 0.0  # the slots of earlier samples
        self._samples: list[Sample] = []
        self._shorter: Sequence[Reading | None] = [None] * len(subjects)

    def run(self) -> Outcome:
        readings = self._first_readings()
        while not self._enough(readings[0]):
            stretch, runs = max(x.stretch for x in readings), self._runs_wanted(readings)
            if runs <= self._samples[0].runs and not all(x.confirmed or x.drift for x in readings):
                stretch = STRETCH
            span = self._longer(readings, stretch) or self._thriftier(readings, runs)
            if span is not None:
                if (longer := self._replace(readings, span)) is None:
                    break
                readings = longer
            elif self._grow(min(runs, self._most_at_one_step())):
                readings = self._read()
            else:
                break
        return self._outcome(readings)

    def _first_readings(self) -> list[Reading]:
        goal, lengths = self._cell.goal, self._lengths
        span = self._span(int(lengths.warm_up[0]), int(lengths.counted[0]))
        if span.slots_of(FEWEST_RUNS) > goal.max_slots:
            each = math.ceil(span.slots_of(FEWEST_RUNS) / FEWEST_RUNS)
            raise TooLargeError(
                f"an interval takes {FEWEST_RUNS} runs of {each:,} slots, which is more than "
                f"max_slots={goal.max_slots:,}: raise it, or give a shorter horizon"
            )
        self._begin(span, max(FEWEST_RUNS, int(self._free / span.slots)))
        if (made := self._samples[0].runs) < FEWEST_RUNS:
            raise TooLargeError(
                f"only {made} of the {FEWEST_RUNS} runs that an interval takes were made in "
                f"max_seconds={goal.max_seconds:g}: raise it, or give a shorter horizon"
            )
        readings = self._read()
        if readings[0].overloaded:
            self._budget = min(self._budget, _OVERLOAD_SECONDS / self._slot_seconds)
        return readings

    def _span(self, warm_up: int, counted: int, growing: bool = False) -> Span:
        """Packets of a backlog that grows would be followed in vain."""
        cell = self._cell
        if not (warm_up and cell.has_queues):
            return Span(warm_up, counted, jitter=warm_up // 4, joined=bool(self._lengths.joined[0]))
        follow = warm_up * (1 if growing else SETTLING_TIMES)
        return Span(warm_up, counted, follow=max(follow, cell.longest_deadline))

    def _begin(self, span: Span, runs: int) -> None:
        self._replaced += max((sample.spent for sample in self._samples), default=0)
        self._samples = [Sample(self._cell, subject, span) for subject in self._subjects]
        self._grow(runs)

    def _grow(self, wanted: int) -> bool:
        """Make runs until there are `wanted` or the budget is spent. Return whether any were."""
        samples, before = self._samples, self._samples[0].runs
        while time.monotonic() <= self._deadline or not samples[0].runs:
            more = min(wanted, max(self._most_runs(), FEWEST_RUNS)) - samples[0].runs
            if more <= 0:
                break
            seed, runs = next(self._seeds), min(sample.batch_size(more) for sample in samples)
            for sample in samples:
                sample.add(seed, runs)
        return samples[0].runs > before

    def _most_at_one_step(self) -> int:
        sample = self._samples[0]
        if sample.runs < ALL_CONTROLS_RUNS:
            # Each further control may spare the rest. But latencies have heavy tails, and there
            # each further look is a chance to stop on a lucky sample.
            doubled = min(2 * sample.runs, ALL_CONTROLS_RUNS)
            return ALL_CONTROLS_RUNS if self._cell.has_queues else doubled
        return max(_MOST_GROWTH * sample.runs, int(self._free / sample.span.slots))

    def _most_runs(self) -> int:
        sample = max(self._samples, key=lambda sample: sample.spent)
        each = sample.spent / sample.runs if sample.runs else sample.span.slots
        return int((self._budget - self._replaced) / each)

    def _read(self) -> list[Reading]:
        left_out = float(self._lengths.left_out[0])
        return [Reading(*pair, left_out) for pair in zip(self._samples, self._shorter, strict=True)]

    def _replace(self, readings: list[Reading], span: Span) -> list[Reading] | None:
        """Start again with other runs. Returns None if time ran out before they had an interval."""
        self._shorter = readings
        self._begin(span, FEWEST_RUNS if any(x.too_short for x in readings) else ALL_CONTROLS_RUNS)
        return self._read() if self._samples[0].runs >= FEWEST_RUNS else None

    def _left(self) -> float:
        """Return the slots that are left, as far as time allows any."""
        in_time = time.monotonic() <= self._deadline
        return (self._budget - self._replaced - max(x.spent for x in self._samples)) * in_time

    def _longer(self, readings: list[Reading], stretch: int) -> Span | None:
        """Return runs that are `stretch` times as long, if the budget has room for them."""
        span = self._samples[0].span
        growing = any(x.verdict is not None and x.verdict.growth.any() for x in readings)
        longer = self._span(stretch * span.warm_up, stretch * span.counted, growing)
        return longer if stretch > 1 and longer.slots_of(FEWEST_RUNS) <= self._left() else None

    def _thriftier(self, readings: list[Reading], runs: int) -> Span | None:
        """Return longer runs, where so many short ones would spend much on their warm-ups."""
        span = self._samples[0].span
        settled = all(not x.too_short and (x.finite_latency == 1).all() for x in readings)
        spares_nothing = span.joined or any(x.rewards.lasts_all_run for x in readings)
        if not (span.warm_up and settled) or spares_nothing:
            return None
        longest = max(_LONGEST_WARM_UPS * span.warm_up, _LONG_RUN)
        affordable = min(runs, self._left() / span.slots)
        factor = int(min(affordable / _MANY_RUNS, longest / span.counted))
        made = self._samples[0].runs
        if factor < 2 or made < ALL_CONTROLS_RUNS or runs < 8 * made:  # too much is thrown away
            return None
        return self._span(span.warm_up * (2 if factor >= 8 else 1), span.counted * factor)

    def _runs_wanted(self, readings: list[Reading]) -> int:
        """Return how many runs of the present length would meet every aim."""
        sample = self._samples[0]
        aims = [aim for x in readings if not x.too_short for aim in x.aims]
        aims += self._difference_aims(readings)
        shortfall = max((aim.shortfall for aim in aims), default=0)
        wanted = [sample.runs * shortfall * _MARGIN if shortfall > 1 else 0]
        if self._cell.goal.per_user:  # no tolerance applies to the users' rates
            wanted.append(ALL_CONTROLS_RUNS)
        for reading in readings:
            if reading.too_short:  # and cannot be longer; more runs may yet show that it was chance
                wanted.append(ALL_CONTROLS_RUNS)
            elif reading.slots_needed > sample.counted:
                hopeful = reading.slots_needed < 10 * self._cell.goal.max_slots
                wanted.append(_MARGIN * reading.slots_needed / sample.run_weight * hopeful)
        cheap = (POLISHING * self._free - self._replaced) // sample.span.slots
        for factor in (x for reading in readings if not reading.too_short for x in reading.polish):
            if 1 < factor < _MOST_GROWTH * cheap / sample.runs:
                wanted.append(min(2 * factor * sample.runs, cheap))
        return math.ceil(min(max(wanted), 1e15))

    def _difference_aims(self, readings: list[Reading]) -> list[Aim]:
        """Where the tolerance is on the throughput, it is on each difference too."""
        if self._cell.has_queues or self._cell.has_ages:
            return []
        tolerance = self._cell.goal.tolerance
        return [
            Aim(found["throughput"], "tolerance", tolerance, bias=2 * readings[0].bias)
            for found in _differences(readings).values()
        ]

    def _outcome(self, readings: list[Reading]) -> Outcome:
        found, doubts = [reading.found() for reading in readings], []
        for place, reading in enumerate(readings):
            unsettled = "" if found[place].settled else reading.unsettled
            if not (unsettled or self._lengths.turns[0]):
                unsettled = "not every user could have its turn within max_slots"
                found[place] = found[place]._replace(settled=False)
            doubts.append([_not_reached(unsettled)] * bool(unsettled))
            doubts[-1] += self._unmet(reading.aims * (not reading.too_short), "the interval's")
        bias = {"throughput": 2 * readings[0].bias}
        differences = {
            pair: {
                name: Interval(float(mean.value), float(mean.error) + bias.get(name, 0))
                for name, mean in means.items()
            }
            for pair, means in _differences(readings).items()
        }
        widest = sorted(self._difference_aims(readings), key=lambda aim: aim.reached)[-1:]
        return Outcome(found, doubts, differences, self._unmet(widest, "a difference's"))

    def _unmet(self, aims: list[Aim], whose: str) -> list[str]:
        goal, late = self._cell.goal, time.monotonic() > self._deadline
        budget = f"max_seconds={goal.max_seconds:g}" if late else f"max_slots={goal.max_slots:,}"
        return [
            f"{aim.keyword} {aim.tolerance:g} was not met within {budget}: {whose} half-width is "
            f"{aim.reached:.2g}"
            for aim in aims
            if aim.reached > aim.tolerance * (1 + 1e-9)
        ]


def _not_reached(why: str) -> str:
    return (
        f"the long run was not reached: {why}, so the intervals may not hold. Raise max_slots, or "
        "give a finite horizon"
    )


def _differences(readings: list[Reading]) -> dict[tuple[int, int], dict[str, Mean]]:
    return {
        (first, second): {
            name: mean.minus(theirs.means[name])
            for name, mean in ours.means.items()
            if name in theirs.means
        }
        for (first, ours), (second, theirs) in itertools.combinations(enumerate(readings), 2)
    }
