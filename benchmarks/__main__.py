"""Run all benchmarks, or those whose module or function is named, and print a table."""

import compileall
import importlib
import os
import pkgutil
import sys
import time
from pathlib import Path

from rich.console import Console
from rich.table import Table

MODULES = [x.name for x in pkgutil.iter_modules([str(Path(__file__).parent)]) if x.name[0] != "_"]


def main(names: list[str]) -> None:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # As pip has done for the peers, and would do for an install that is not editable.
    for folder in ("analysis", "conf", "kernels", "pipeline"):
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=1)
    benchmarks = [
        (module, benchmark)
        for module in MODULES
        for benchmark in getattr(importlib.import_module(f"benchmarks.{module}"), "BENCHMARKS", ())
    ]
    known = dict.fromkeys(x for module, run in benchmarks for x in (module, run.__name__))
    if unknown := set(names) - set(known):
        raise SystemExit(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(known)}")
    table = Table("work", "arqcube", "against", "result", "target", "met")
    for module, benchmark in benchmarks:
        if not names or {module, benchmark.__name__} & set(names):
            print(f"{module}.{benchmark.__name__}, at {time.strftime('%X')}", file=sys.stderr)
            for row in benchmark():
                cells = (*row[:5], {True: "yes", False: "NO", None: ""}[row.met])
                print(" | ".join(cells), file=sys.stderr, flush=True)
                table.add_row(*cells)
    Console(width=None if sys.stdout.isatty() else 180, markup=False).print(table)


if __name__ == "__main__":
    main(sys.argv[1:])
