"""The wheel of `make wheel`, installed outside the checkout. Nothing here reaches an index."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]

ROOT = Path(__file__).parents[1]
# Smaller cells are solved without any kernel.
SOLVE = "solve p=0.9 r=0.1 N=5 delay=[0.5,0.5] horizon=16 policy=optimal --format json"
LINK = "p=[0.9,0.8,0.7] r=0.1 delay=[0.5,0.5] tolerance=0.01"
USUAL = (
    f"solve {LINK} horizon=inf policy=optimal,whittle_fair,greedy,whittle_learning",
    f"solve {LINK} horizon=6 K=2 discount=0.9 success_on=0.9 policy=optimal,whittle_delay",
    f"solve {LINK} horizon=inf arrival=0.05 policy=whittle_queue,random,genie",
    "index p=0.9 r=0.1 delay=2",
    "run quickstart",
)


class Installed:
    """The wheel in a folder that comes first on the path, with an empty cache of kernels."""

    def __init__(self, site, folder):
        self.site, self.folder, self.cache = site, folder, folder / "cache"

    def python(self, *arguments, **variables):
        own = {"PYTHONPATH": str(self.site), "NUMBA_CACHE_DIR": str(self.cache)}
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=os.environ | own | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done

    def arqcube(self, line, **variables):
        return self.python("-m", "arqcube.pipeline.cli", *line.split(), **variables)

    @property
    def compiled(self):
        return sorted(path.name for path in self.cache.rglob("*.nbc"))


def check_tags(wheel):
    python = f"cp{sys.version_info.major}{sys.version_info.minor}"
    assert f"-{python}-{python}-" in wheel.name
    assert not wheel.stem.endswith("any")


def check_nothing_is_compiled(installed, lines):
    where = installed.python("-c", "import arqcube.kernels as x; print(x.__file__)").stdout
    assert where.startswith(str(installed.site))
    for line in lines:
        assert "compiling" not in installed.arqcube(line).stderr
        assert installed.compiled == [], line
    plan = installed.arqcube("plan quickstart --store new --format json")
    assert json.loads(plan.stdout)["compile_seconds"] == 0


def check_a_disk_that_takes_no_cache(installed):
    """A file in the place of each cache folder stops root too."""
    blocked = installed.folder / "blocked"
    blocked.touch()
    site = shutil.copytree(installed.site, installed.folder / "site")
    for package in [path for path in site.rglob("*") if path.is_dir()]:
        shutil.rmtree(package / "__pycache__", ignore_errors=True)
        if package.name != "__pycache__":
            (package / "__pycache__").touch()
    program = f"""
from arqcube.kernels.compile.events import Event, watching
from arqcube.pipeline.cli import main
import contextlib
seen = set()
with watching(lambda event, *_: contextlib.nullcontext(seen.add(event))):
    assert main({SOLVE.split()}) == 0
assert seen == {{Event.NEEDED}}, seen
"""
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    Installed(site, installed.folder).python("-c", program, **nowhere)


def check_falling_back(installed):
    def answer(done):
        return json.loads(done.stdout)["value"]

    shipped = answer(installed.arqcube(SOLVE))
    if platform.machine() == "x86_64":
        older = installed.arqcube(SOLVE, NUMBA_ENABLE_AVX="0")
        assert "this processor lacks avx, avx2" in older.stderr
        assert (answer(older), bool(installed.compiled)) == (shipped, True)
        assert "wheel" not in installed.arqcube(SOLVE, NUMBA_ENABLE_AVX="0").stderr
        shutil.rmtree(installed.cache)
    (target,) = installed.site.rglob("target.json")
    target.write_text(target.read_text().replace(f'"{numba.__version__}"', '"0.1"'))
    run = installed.arqcube("run quickstart N=4 policy=optimal --store other")
    assert run.stderr.count("pip install numba==0.1") == 1
    assert installed.compiled


def check_compile_makes_native_code(installed):
    program = """
from arqcube.pipeline import compiling
compiling.EXERCISES = {"prices": compiling.EXERCISES["prices"]}
compiling.compile_kernels()
"""
    installed.python("-c", program)
    assert installed.compiled
    shutil.rmtree(installed.cache)


def install(wheel, folder):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--target", folder / "installed", wheel], check=True)
    return Installed(folder / "installed", folder)


def test_the_wheel_answers_without_compiling_wherever_it_can(tmp_path):
    """One test, since building takes minutes and the tests' processes share no fixture."""
    subprocess.run([sys.executable, ROOT / "tools/build_wheel.py", tmp_path], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    check_tags(wheel)
    installed = install(wheel, tmp_path)
    check_nothing_is_compiled(installed, (SOLVE, *USUAL))
    check_a_disk_that_takes_no_cache(installed)
    check_compile_makes_native_code(installed)
    check_falling_back(installed)
