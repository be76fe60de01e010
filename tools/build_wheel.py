"""Build a wheel that holds the machine code of every kernel: python tools/build_wheel.py [FOLDER]

It runs `arqcube compile` on a copy of the sources, for a processor that nearly every machine of
this kind can stand in for, and packs what that leaves in numba's cache.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("analysis", "conf", "kernels", "pipeline")

# Intel's processors have had these since Haswell, and AMD's since Excavator.
_X86_64_V3 = (
    "avx avx2 bmi bmi2 cmov cx16 cx8 f16c fma fxsr lzcnt mmx movbe popcnt sahf sse sse2 sse3 "
    "sse4.1 sse4.2 ssse3 xsave"
)
_COMPILE = ("-m", "arqcube.pipeline.cli", "compile")
_PRINT_TARGET = """
import json
from arqcube.kernels.compile.shipped import Target
print(json.dumps(Target.here()._asdict()))
"""
# setuptools tags a wheel for its platform and its Python if it has extension modules.
_SETUP = """
from setuptools import Distribution, setup

class WithMachineCode(Distribution):
    def has_ext_modules(self):
        return True

setup(distclass=WithMachineCode)
"""


def baseline() -> dict[str, str]:
    """Return the variables with which numba compiles for the baseline processor."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    features = ",".join(f"+{name}" for name in _X86_64_V3.split())
    return {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": features}


def build_wheel(out: Path, compiling: Sequence[str] = _COMPILE) -> None:
    """`compiling` has the arguments of the Python that compiles the kernels."""
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        # Named so, the copy is both the package that is imported and the project that is built.
        project, cache = work / "arqcube", work / "cache"
        for package in PACKAGES:
            leftovers = shutil.ignore_patterns("__pycache__", "machine_code")
            shutil.copytree(ROOT / package, project / package, ignore=leftovers)
        inherited = {key: x for key, x in os.environ.items() if not key.startswith("NUMBA_")}
        own = {"PYTHONPATH": name, "NUMBA_CACHE_DIR": str(cache)}
        options = {"cwd": work, "env": inherited | baseline() | own}
        subprocess.run([sys.executable, *compiling], check=True, **options)
        target = subprocess.check_output([sys.executable, "-c", _PRINT_TARGET], **options)

        (shipped := project / "kernels/compile/machine_code").mkdir()
        (shipped / "target.json").write_bytes(target)
        for kernel in cache.rglob("*.nbc"):
            shutil.copy(kernel, shipped)
        for file in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / file, project)
        (project / "setup.py").write_text(_SETUP)
        build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--quiet"]
        subprocess.run([*build, "--outdir", out.absolute(), project], check=True)


if __name__ == "__main__":
    build_wheel(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "dist")
