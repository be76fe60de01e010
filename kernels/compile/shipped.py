"""Machine code that came in the wheel, and whether this process can use it. This needs no numba.

`make wheel` fills the folder `machine_code`, which an install from source does not have.
"""

import functools
import json
import os
import platform
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent / "machine_code"
TARGET = "target.json"
SWITCH = "ARQCUBE_SHIPPED_KERNELS"  # 0 passes them over


class Target(NamedTuple):
    """What the code was compiled with, and for which processor, as numba names it."""

    python: str
    numba: str
    llvmlite: str
    machine: str
    triple: str
    processor: str
    features: str

    @classmethod
    def here(cls) -> "Target":
        import llvmlite
        import numba
        from numba.core.registry import cpu_target

        processor = cpu_target.target_context.codegen().magic_tuple()
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        return cls(*versions, platform.machine(), *processor)

    @property
    def instructions(self) -> set[str]:
        return {name[1:] for name in self.features.split(",") if name.startswith("+")}


@functools.cache
def _shipped_target() -> Target | None:
    try:
        return Target(**json.loads((FOLDER / TARGET).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


@functools.cache
def _obstacle(shipped: Target) -> str:
    """Say why this process cannot run the shipped code, if it cannot."""
    own = Target.here()
    if (shipped.python, shipped.machine) != (own.python, own.machine):
        return f"are for {shipped.python} on {shipped.machine}, not {own.python} on {own.machine}"
    if (shipped.numba, shipped.llvmlite) != (own.numba, own.llvmlite):
        return (
            f"need `pip install numba=={shipped.numba} llvmlite=={shipped.llvmlite}`, and this is "
            f"numba {own.numba} with llvmlite {own.llvmlite}"
        )
    if lacking := sorted(shipped.instructions - own.instructions):
        return f"are for {shipped.processor}, and this processor lacks {', '.join(lacking)}"
    return ""


def _wanted_target() -> Target | None:
    return None if os.environ.get(SWITCH) == "0" else _shipped_target()


def usable_target() -> Target | None:
    """Return what the shipped code is for, if there is some that this process can run."""
    shipped = _wanted_target()
    return shipped if shipped and not _obstacle(shipped) else None


def is_unusable() -> bool:
    return _wanted_target() is not None and usable_target() is None


def explain_compiling() -> None:
    """Call before compiling. If the shipped code would have spared it, this says why it cannot."""
    if (shipped := _wanted_target()) and (obstacle := _obstacle(shipped)):
        _warn_once(f"compiling kernels, once only, since those in the wheel {obstacle}")


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)
