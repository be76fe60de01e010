"""The `arqcube` command.

Each command is the function of its name in the module of its name. Those modules import the
numerical stack inside the function, so that `--help` needs none of it.
"""

from .app import main

__all__ = ["main"]
