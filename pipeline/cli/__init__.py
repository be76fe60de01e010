"""The `arqcube` command.

Each command is the function of its name in the module of its name. Those modules import the
numerical stack inside the function, so that `--help` needs none of it.
"""

from collections.abc import Sequence

from ..search_path import LibrariesFirst

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's own, and return its exit status."""
    with LibrariesFirst():
        from .app import run_command

        return run_command(arguments)
