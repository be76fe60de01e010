"""A run's progress on stderr: a bar on a terminal, and now and then a line in a log."""

import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress

LINE_SECONDS = 15.0
PATIENCE_SECONDS = 2.0  # without workers, before that counts as waiting


class Progress:
    def __init__(self, cells: int, *, shown: bool) -> None:
        self.done = 0
        self._cells, self._shown = cells, shown
        self._bar: rich.progress.Progress | None = None
        self._worked = 0.0
        self._updated_at = self._printed_at = self._staffed_at = time.monotonic()
        self._waiting = False

    def __enter__(self) -> Self:
        if self._shown and self._cells:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            console = Console(stderr=True)
            if console.is_interactive:
                text = TextColumn("{task.description}", markup=False)
                self._bar = Progress(
                    BarColumn(20), text, console=console, transient=True, redirect_stdout=False
                )
                self._task = self._bar.add_task(f"{self._cells:,} cells: starting", total=None)
                self._bar.start()
            else:
                self.say(f"Computing {self._cells:,} cell{'s' * (self._cells != 1)}")
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def say(self, message: str) -> None:
        if self._shown:
            print(message, file=sys.stderr, flush=True)

    def update(self, seconds_left: float, threads: int) -> None:
        """Show the state, given the work that is left on one core."""
        now = time.monotonic()
        if threads:
            self._worked += now - self._updated_at
            self._staffed_at = now
        self._updated_at = now
        waiting = now - self._staffed_at > PATIENCE_SECONDS
        left = seconds_left / max(threads, 1)
        text = f"{self.done:,} of {self._cells:,} cells, "
        if waiting:
            text += f"waiting in the queue for workers ({_clock(now - self._staffed_at)})"
        else:
            text += f"about {_clock(left)} left, {threads} worker{'s' * (threads != 1)}"
        if self._bar:
            # The costliest cells come first, so the bar shows time and not cells.
            total = self._worked + left
            self._bar.update(self._task, description=text, completed=self._worked, total=total)
        elif waiting != self._waiting or now - self._printed_at >= LINE_SECONDS:
            self.say(text)
            self._waiting, self._printed_at = waiting, now


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e10))))
