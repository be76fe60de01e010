"""An earlier release, installed beside the checkout so that one run measures both."""

import functools
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path
from typing import Any

RELEASE, SECOND_RELEASE, LAST_RELEASE = "428c417", "9035dba", "8ed327c"
ROOT = Path(__file__).parents[1]


@functools.cache
def release_python(commit: str = RELEASE) -> Path:
    """Return a Python that has the release, and this environment's other packages."""
    home = ROOT / f".venv-{commit}-{sys.version_info.major}.{sys.version_info.minor}"
    python = home / "bin/python"
    if not (home / "bin/arqcube").exists():
        venv.create(home, symlinks=True, clear=True)
        (packages,) = home.glob("lib/*/site-packages")
        # That folder's own .pth files are not run, so the editable arqcube stays out.
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            options = ["--quiet", "--no-deps", "--no-build-isolation", "--ignore-installed"]
            subprocess.run([python, "-m", "pip", "install", *options, source], check=True)
    return python


def run_script(script: str, *, release: bool, commit: str = RELEASE, **environment: str) -> Any:
    """Run a script under the release or the checkout, and return the JSON that it prints."""
    python = release_python(commit) if release else sys.executable
    with tempfile.TemporaryDirectory() as folder:
        command, variables = [python, "-c", script], os.environ | environment
        return json.loads(subprocess.check_output(command, cwd=folder, env=variables))
