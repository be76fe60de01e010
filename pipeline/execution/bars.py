"""Progress bars: rich's on a terminal, and an HTML one in a notebook."""

import os
import sys
import time
from html import escape
from typing import Any, Protocol

_NOTEBOOK_SECONDS = 0.25  # between updates, each of which is a message to the browser
_FORCING = {"FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"}  # what rich reads


class Bar(Protocol):
    def show(self, text: str, share: float | None = None) -> None:
        """Show a text, and the share of the work that is done if that has changed."""

    def close(self) -> None: ...


def open_bar(text: str) -> Bar | None:
    """Return a bar, or None where stderr is a log."""
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookBar(text)
    if not (sys.stderr.isatty() or _FORCING.intersection(os.environ)):
        return None  # as rich would say, after the time that it takes to import
    from rich.console import Console

    console = Console(stderr=True)
    return _TerminalBar(text, console) if console.is_interactive else None


class _TerminalBar:
    def __init__(self, text: str, console: Any) -> None:
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(20), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task(text, total=None)
        self._bar.start()

    def show(self, text: str, share: float | None = None) -> None:
        total = None if share is None else 1.0
        self._bar.update(self._task, description=text, completed=share, total=total)

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """It needs no widgets, so it works in any front end."""

    def __init__(self, text: str) -> None:
        self._text, self._value, self._shown_at = text, "", 0.0
        display = sys.modules["IPython"].display.display
        self._handle = display(self._content(), raw=True, display_id=True)

    def _content(self) -> dict[str, str]:
        html = f"<progress{self._value}></progress> {escape(self._text)}"
        return {"text/html": html, "text/plain": self._text}

    def show(self, text: str, share: float | None = None) -> None:
        self._text = text
        if share is not None:
            self._value = f' value="{share:.3f}"'
        if time.monotonic() - self._shown_at >= _NOTEBOOK_SECONDS:
            self._shown_at = time.monotonic()
            self._handle.update(self._content(), raw=True)

    def close(self) -> None:
        self._handle.update({"text/html": "", "text/plain": ""}, raw=True)
