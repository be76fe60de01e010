"""The compiled world, one slot at a time, for choices that are made in Python."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.parsing import show
from ...model.problem import Problem
from ...simulation.outside import CHOSEN, FEEDBACK, REPORTS
from ...simulation.simulator import Simulator
from ...simulation.tally import Span, Tally, blank_tally
from ...station.state import NEVER

Feedback = tuple[int, int, bool]  # the user, the slot of sending, and whether it got through
Report = tuple[int, int, int]  # the user, the slot, and the state

_TO_NEXT_CHOICE = 2  # steps of the loop: the rest of this slot, and the arrivals of the next


class LiveWorld:
    """The seed fixes the channels, noise, delays and arrivals, whoever is served.

    Attributes:
        status: Why the loop last returned: it asks for a choice, or a run or all runs have ended.
        ready: By user, the packets that can be sent now.
        oldest: By user, the age of the oldest of them. It is empty for full queues.
        earned: The last slot's reward, and that of the ACKs that came in it.
    """

    def __init__(self, problem: Problem) -> None:
        self.simulator, self.status = Simulator(problem, None), 0
        self._tally: Tally | None = None
        self.rate_counts = [len(x.rates) if x else 1 for x in problem.chains or [None] * problem.N]
        self._connect()

    def _connect(self) -> None:
        station, outside = self.simulator.cell.station, self.simulator.cell.world.outside
        assert outside is not None
        self.ready = station.sendable.data
        self.oldest = outside.oldest.data
        self.earned = outside.earned.data
        self._chosen = station.chosen.data
        self._rates = outside.rates.data
        self._counts = outside.counts.data
        self._feedback, self._reports = outside.feedback.ravel().data, outside.reports.ravel().data
        if self._tally is not None:
            self._play: Callable[[int], int] = self.simulator.playing(self._tally)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("simulator", "_tally", "status", "rate_counts")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._tally = self._tally and self._endless_tally()
        self._connect()

    def _endless_tally(self) -> Tally:
        classes = int(self.simulator.cell.world.channels["user_class"].max()) + 1
        return blank_tally(self.simulator, Span(0, NEVER // 2), 1, classes=classes)

    def start(self, seed: np.uint64 | int, tally: Tally | None = None) -> None:
        """Go to the first choice of a tally's runs, or by default of one endless run."""
        self._tally = tally or self._endless_tally()
        self._play = self.simulator.start(seed, self._tally)
        self.next_run()

    def next_run(self) -> None:
        self.status = self._play(1)

    @property
    def slot(self) -> int:
        return int(self.simulator.cell.world.run.slot)

    def send(self, users: Sequence[int], rates: Sequence[int] = ()) -> Sequence[Feedback]:
        """Serve different users that are ready, which ends the slot. Return the feedback due."""
        counts, chosen, lane = self._counts, self._chosen, 0
        for user in users:
            chosen[lane] = user
            lane += 1
        counts[CHOSEN] = lane
        if rates:
            for lane, rate in enumerate(rates):
                self._rates[lane] = rate
        self.status = self._play(_TO_NEXT_CHOICE)
        return self._arrivals()

    def send_one(self, user: int) -> Sequence[Feedback]:
        """The same for one user at the first rate, in less time."""
        counts, rows = self._counts, self._feedback
        self._chosen[0], counts[CHOSEN] = user, 1
        self.status = self._play(_TO_NEXT_CHOICE)
        return ((rows[0], rows[1], rows[2] == 1),) if counts[FEEDBACK] == 1 else self._arrivals()

    def _arrivals(self) -> Sequence[Feedback]:
        rows, count = self._feedback, self._counts[FEEDBACK]
        return [(rows[x], rows[x + 1], rows[x + 2] == 1) for x in range(3 * count - 3, -1, -3)]

    def reports(self) -> list[Report]:
        """Return the reports that came at the end of the last slot."""
        rows, count = self._reports, self._counts[REPORTS]
        return [(rows[x], rows[x + 1], rows[x + 2]) for x in range(3 * count - 3, -1, -3)]


def parse_index(choice: Any, count: int, what: str, noun: str = "a user") -> int:
    """Read the user, or the like, that a scheduler or a learner has chosen."""
    try:
        index = operator.index(choice)
    except TypeError:
        index = -1
    if not 0 <= index < count or choice is True or choice is False:
        raise InputError(
            f"{what} must be {noun}, an integer from 0 to {count - 1}, not {show(choice)}"
        )
    return index


def parse_indices(choice: Any, count: int, K: int, what: str, noun: str = "a user") -> list[int]:
    """Read a list of at most K of them."""
    try:
        listed = choice.tolist() if type(choice) is np.ndarray and choice.ndim else list(choice)
    except TypeError:
        raise InputError(f"{what} must list users, not {show(choice)}") from None
    if len(listed) > K:
        raise InputError(f"{what} must list at most K={K} users, not {show(choice)}")
    return [
        x if type(x) is int and 0 <= x < count else parse_index(x, count, f"each of {what}", noun)
        for x in listed
    ]
