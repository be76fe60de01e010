"""Progress on stderr: a bar on a terminal, and now and then a line in a log."""

import contextlib
import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress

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
        self._bar: rich.progress.Progress | None = None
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
            self._bar.stop()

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
        if not threads or now - self._waited_at < 1 or now - self._began < self._delay:
            return
        self._open()
        left = seconds_left / min(threads, tasks or threads)
        text = f"about {_clock(left)} left, {threads} worker{'s' * (threads != 1)}"
        self._show(text, at_once=self._awaited is not None)
        self._awaited = None
        if self._bar:
            # The costliest cells come first, so the bar shows time and not cells.
            self._bar.update(self._task, completed=self._worked, total=self._worked + left)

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
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        self._opened = True
        console = Console(stderr=True)
        if console.is_interactive:
            text = TextColumn("{task.description}", markup=False)
            self._bar = Progress(
                BarColumn(20), text, console=console, transient=True, redirect_stdout=False
            )
            self._task = self._bar.add_task(f"{self._units}: starting", total=None)
            self._bar.start()
        else:
            self.say(f"{self._action} {self._units}")

    def _show(self, state: str, *, at_once: bool) -> None:
        text, now = f"{self.done:,} of {self._units}, {state}", time.monotonic()
        if self._bar:
            self._bar.update(self._task, description=text)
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
