"""`arqcube compile`."""

import time

from ..output import Format, FormatOption, duration, print_record
from .query import QuietOption


def compile(format: FormatOption = Format.TABLE, quiet: QuietOption = False) -> None:
    """Compile every kernel now, on all cores, so that no later command has to.

    Do this when you build an image, or after installing on a cluster's shared disk. The kernels are
    kept beside the package, or in NUMBA_CACHE_DIR. They are for this machine's type of processor.

    Example: arqcube compile --quiet
    """
    from ...compiling import compile_kernels

    began = time.monotonic()
    parts = compile_kernels(progress=not quiet)
    seconds = time.monotonic() - began
    lines = [f"All kernels are compiled, after {duration(seconds)}."]
    print_record({"parts": parts, "seconds": seconds}, format, lines)
