"""What becomes of the packets that arrive: their latency, and the shares that are lost or late."""

from functools import cached_property

import numpy as np

from ..arrays import Floats, Mask
from .events import GEOMETRIC
from .intervals import Mean, Regression, Z, without_controls
from .quantiles import QUANTILES, Tail
from .risks import Risks
from .sample import Sample

Measures = dict[str, float | Floats]

_NAMED_QUANTILES = {"latency_median": 0.5, "latency_p99": 0.99, "latency_p999": 0.999}


class Packets:
    """Arrays are by class. `classes` picks those that an estimate is summed over."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.cell = sample, sample.cell
        self.plain = without_controls(len(sample.counts))
        self.slots = sample.counts * sample.span.counted
        self.everyone: Mask = self.cell.sizes > 0

    @cached_property
    def timed(self) -> Mask:
        """Whether each packet's latency is known. Otherwise the mean follows from Little's law."""
        return np.asarray(~self.sample["untimed"].any(axis=0))

    @cached_property
    def transit(self) -> Floats:
        cell = self.cell
        return cell.class_sums([queue.transit for queue in cell.queues]) / np.maximum(cell.sizes, 1)

    @cached_property
    def _waits(self) -> tuple[Floats, Floats]:
        """The sum of the latencies, and the packets that had them."""
        sample = self.sample
        by_area = sample["area"] - sample["lost_wait"] + self.transit * sample["deliveries"]
        waited = np.where(self.timed, sample["latency"], by_area)
        return waited, np.where(self.timed, sample["delivered"], sample["deliveries"])

    def latency(self, regression: Regression, classes: Mask) -> Mean:
        waited, packets = (x[:, classes].sum(axis=1) for x in self._waits)
        return self._latency(regression, waited, packets, self.cell.wait_risks.together(classes))

    def class_latency(self, regression: Regression) -> Mean:
        return self._latency(regression, *self._waits, self.cell.wait_risks)

    def _latency(
        self, regression: Regression, waited: Floats, packets: Floats, risks: Risks
    ) -> Mean:
        mean, count = regression.ratio(waited, packets), np.maximum(packets.sum(axis=0), 1)
        slots = self.sample.counted
        # Packets that all waited alike do not prove that none waits twice as long.
        own = np.maximum(risks.allowance(slots) * slots, Z * Z * np.nan_to_num(mean.value)) / count
        allowance = np.maximum(own, self.cell.crowding_risks.allowance(slots))
        return Mean(np.maximum(mean.value, 1), *mean[1:3], allowance, risks.skewness(slots))

    def slots_needed(self, classes: Mask, latency: float, tolerance: float) -> float:
        """Return the counted slots that hold enough of the events that matter to a latency."""
        margin = tolerance * latency * float(self.cell.arrivals[classes].sum())
        return float(self.cell.wait_risks.together(classes).slots_needed(margin))

    @cached_property
    def tails(self) -> list[Tail | None]:
        return [self._tail(np.arange(len(self.everyone)) == x) for x in range(len(self.everyone))]

    @cached_property
    def _whole_tail(self) -> Tail | None:
        return self.tails[0] if len(self.everyone) == 1 else self._tail(self.everyone)

    def _tail(self, classes: Mask) -> Tail | None:
        histogram = self.sample.latencies[:, classes].sum(axis=1)
        if not (histogram.any() and self.timed[classes].all()) or len(histogram) < 2:
            return None
        holdups = self.cell.holdups
        longest = float((holdups.wait * (holdups.rate > 0))[classes[self.cell.classes]].max())
        return Tail(histogram, self._unseen_packets(classes) / histogram.sum(), longest)

    def _unseen_packets(self, classes: Mask) -> float:
        """Return how many packets the model's events may have spared, by their absence."""
        counted = self.sample.counted
        return max(
            float(self.cell.count_risks.together(classes).tail_allowance(counted)) * counted, Z * Z
        )

    def _share(self, part: Floats, whole: Floats, classes: Mask, unseen: float) -> Mean:
        """Return a share of some classes' packets. The runs may lack the share `unseen`."""
        part, whole = part[:, classes].sum(axis=1), whole[:, classes].sum(axis=1)
        unseen = max(unseen, self._unseen_packets(classes) / max(float(whole.sum()), 1))
        return self.plain.ratio(part, whole).allowing(min(unseen, 1.0))

    def _tail_of(self, classes: Mask) -> Tail | None:
        return self.tails[int(classes.argmax())] if classes.sum() == 1 else self._whole_tail

    def missed(self, classes: Mask, unstable: Mask) -> Mean:
        """In the long run, an unstable class misses every deadline."""
        judged, tail = self.sample["judged"], self._tail_of(classes)
        late = judged - self.sample["in_time"] * ~unstable
        unseen = tail.unseen_beyond(self.cell.longest_deadline) if tail else 0.0
        return self._share(late, judged, classes, unseen)

    def lost(self, column: str, classes: Mask) -> Mean:
        """Return the share that is `dropped` or among the `losses`.

        A backlog that reaches a limit would go on to exceed it by about its own spread.
        """
        cell, tail = self.cell, self._tail_of(classes)
        possible = cell.may_drop if column == "dropped" else cell.may_discard
        if not cell.arrivals[classes].any() and not np.array_equal(classes, self.everyone):
            return Mean(np.nan, np.full(1, np.nan), 1)
        if not (possible & (cell.arrivals > 0))[classes].any():
            return Mean(0.0, np.zeros(1), 1)
        users_slots = self.sample.counted * float(cell.sizes[classes].sum())
        unseen = Z * Z * GEOMETRIC * tail.variance() ** 0.5 / users_slots if tail else 0.0
        return self._share(self.sample[column], self.sample["offered"], classes, unseen)

    def measures(
        self, regression: Regression, stable: Floats, overloaded: bool = False
    ) -> Measures:
        """`stable` is 1 where a class's latency is finite, 0 where it is not, and else NaN.

        In a cell that is `overloaded`, that of some class is not.
        """
        one_by_one = np.eye(len(stable), dtype=bool)
        overall = 0.0 if overloaded or (stable == 0).any() else float(stable.min())
        found = self._latencies(
            [self.latency(regression, self.everyone)], [self._whole_tail], np.array([overall])
        )
        found = {name: values[0] for name, values in found.items()}  # type: ignore[index]
        by_class = self.class_latency(regression)
        means = [by_class.at(x) for x in range(len(stable))]
        for name, values in self._latencies(means, self.tails, stable).items():
            if not name.startswith("latency_quantiles"):
                found[f"class_{name}"] = values
        for prefix, choices in (("", [self.everyone]), ("class_", one_by_one)):
            shares = [self._shares(classes, stable == 0) for classes in choices]
            for name in shares[0]:
                values, errors = np.array([(x[name].value, x[name].error) for x in shares]).T
                found[prefix + name] = values if prefix else values[0]
                found[f"{prefix}{name}_error"] = errors if prefix else errors[0]
        return found | self._flows(regression, overall == 1)

    @staticmethod
    def _latencies(means: list[Mean], tails: list[Tail | None], stable: Floats) -> Measures:
        missing = np.full((2, len(QUANTILES)), np.nan)
        quantiles = np.array([tail.quantiles() if tail else missing for tail in tails])
        table = {"latency": np.array([(mean.value, mean.error) for mean in means])}
        table |= {name: quantiles[..., QUANTILES.index(x)] for name, x in _NAMED_QUANTILES.items()}
        found: Measures = {}
        for name, pairs in (table | {"latency_quantiles": quantiles}).items():
            values, errors = pairs[:, 0].T, pairs[:, 1].T
            found[name] = np.where(stable == 1, values, np.where(stable == 0, np.inf, np.nan)).T
            found[f"{name}_error"] = np.where(stable == 1, errors, np.nan).T
        return found

    def _shares(self, classes: Mask, unstable: Mask) -> dict[str, Mean]:
        shares = {"dropped": self.lost("dropped", classes)}
        if self.cell.may_discard.any():
            shares["discarded"] = self.lost("losses", classes)
        if self.cell.longest_deadline:
            shares["missed"] = self.missed(classes, unstable & self.cell.may_grow)
        return shares

    def _flows(self, regression: Regression, bounded: bool) -> Measures:
        """The counts keep their luck, so that they add up exactly."""
        sample, counted = self.sample, self.sample.counted
        change = sample["last_backlog"] - sample["first_backlog"]
        counts = {"offered": sample["offered"], "delivered": sample["deliveries"]}
        lacking = self.cell.count_risks.together().allowance(counted)
        means = {
            name: self.plain.ratio(sums.sum(axis=1), self.slots).allowing(lacking)
            for name, sums in (counts | {"backlog_growth": change}).items()
        }
        if bounded:
            backlog = regression.ratio(sample["area"].sum(axis=1), self.slots)
            means["backlog"] = backlog.allowing(self.cell.wait_risks.together().allowance(counted))
        found: Measures = {}
        for name, mean in means.items():
            found |= {name: float(mean.value), f"{name}_error": float(mean.error)}
        return found
