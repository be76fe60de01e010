"""Progress on stderr: a bar on a terminal or in a notebook, and now and then a line in a log."""

import contextlib
import sys
import time
from datetime import timedelta
from typing import Any, Self

from .bars import Bar, open_bar

LINE_SECONDS = 15.0
PATIENCE_SECONDS = 2.0  # before a wait, or work that is `delayed`, is worth a word
QUIET_SECONDS = 10.0  # before a wait is named even where no progress is shown


class Progress:
    """Counts `total` units of work. The caller adds to `done`, and calls `update`."""

    def __init__(
        self,
        total: int,
        *,
        shown: bool,
        unit: str = "cell",
        action: str = "Computing",
        delayed: bool = False,
    ) -> None:
        self.done = 0
        self.total, self._shown, self._action = total, shown, action
        self._units = f"{total:,} {unit}{'s' * (total != 1)}"
        self._delayed, self._opened = delayed, False
        self._bar: Bar | None = None
        self._seconds_left: float | None = None
        self._worked = 0.0
        self._began = self._updated_at = self._printed_at = self._staffed_at = time.monotonic()
        self._waited_at = -LINE_SECONDS
        self._awaited: str | None = None

    def __enter__(self) -> Self:
        if not self._delayed:
            self._open()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.close()

    def say(self, message: str) -> None:
        if self._shown:
            _print(message)

    def update(self, seconds_left: float, threads: int, tasks: int | None = None) -> None:
        """Show the state, given the work that is left on one core, and the tasks in flight."""
        now = time.monotonic()
        if threads:
            self._worked += now - self._updated_at
            self._staffed_at = now
        self._updated_at = now
        left = self._seconds_left = (
            seconds_left / min(threads, tasks or threads) if threads else None
        )
        if left is None or now - self._waited_at < 1 or now - self._began < self._delay:
            return
        self._open()
        text = f"about {_clock(left)} left, {threads} worker{'s' * (threads != 1)}"
        # The costliest cells come first, so the bar shows time and not cells.
        share = self._worked / max(self._worked + left, 1e-9)
        self._show(text, at_once=self._awaited is not None, share=share)
        self._awaited = None

    @property
    def seconds(self) -> float:
        """The time since the work began."""
        return time.monotonic() - self._began

    def state(self) -> dict[str, Any]:
        """Return how far the work has come, for `arqcube info`."""
        counts = {"done": self.done, "left": self.total - self.done}
        return counts | {
            "rate": self.done / max(self.seconds, 1e-3),
            "seconds_left": self._seconds_left,
        }

    def waiting(self, awaited: str, since: float | None = None) -> None:
        """Show a wait, as in "for workers". By default it began when workers were last seen."""
        now = time.monotonic()
        seconds = now - (self._staffed_at if since is None else since)
        if seconds <= (PATIENCE_SECONDS if self._shown else QUIET_SECONDS):
            return
        self._open()
        if self._shown:
            self._show(f"waiting {awaited} ({_clock(seconds)})", at_once=awaited != self._awaited)
        elif awaited != self._awaited:
            _print(f"Waiting {awaited}. Ctrl-C stops.")
        self._awaited, self._waited_at = awaited, now

    @property
    def _delay(self) -> float:
        return PATIENCE_SECONDS * self._delayed

    def _open(self) -> None:
        if self._opened or not self._shown or not self.total or sys.stderr is None:
            return
        self._opened, self._bar = True, open_bar(f"{self._units}: starting")
        if not self._bar:
            self.say(f"{self._action} {self._units}")

    def _show(self, state: str, *, at_once: bool, share: float | None = None) -> None:
        text, now = f"{self.done:,} of {self._units}, {state}", time.monotonic()
        if self._bar:
            self._bar.show(text, share)
        elif at_once or now - self._printed_at >= LINE_SECONDS:
            self.say(text)
            self._printed_at = now


def _print(message: str) -> None:
    """A terminal or a log that has gone away must not end the work."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):
            print(message, file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e10))))
