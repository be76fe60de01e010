"""What a user gets from `pip install`. Nothing here reaches a package index."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import xarray as xr
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]
FOLDERS = ("analysis", "conf", "kernels", "pipeline")
LOADED_BY_LIBRARIES = {"h5py", "zarr"}  # by h5netcdf and xarray


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_dependencies_are_the_packages_that_are_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [x for k, v in project["optional-dependencies"].items() if k != "test" for x in v]
    required, optional = (
        {re.match(r"[\w-]+", line)[0] for line in lines}
        for lines in (project["dependencies"], extras)
    )
    imported, provider = set(), packages_distributions()
    for file in (file for name in FOLDERS for file in (ROOT / name).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    needed = {provider[name][0] for name in imported - sys.stdlib_module_names - {"arqcube"}}
    needed = {name.lower().replace("_", "-") for name in needed}
    assert needed - required - optional == set()
    assert required - needed <= LOADED_BY_LIBRARIES


def test_the_lock_file_has_a_numba_that_is_built_for_intel_macs():
    machine = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    pins = map(Requirement, (ROOT / "requirements.lock").read_text().splitlines())
    (numba,) = (
        x for x in pins if x.name == "numba" and (not x.marker or x.marker.evaluate(machine))
    )
    (pin,) = numba.specifier
    assert Version(pin.version) < Version("0.63")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    """The wheel that is built from the source archive, so that both are tested."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, checkout)
    (built,) = folder.glob("*.whl")
    return built


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_no_other(checkout, wheel):
    sources = [path for name in FOLDERS for path in (checkout / name).rglob("*") if path.is_file()]
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {f"arqcube/{path.relative_to(checkout).as_posix()}" for path in sources}


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_quickstart_runs_after_installing_the_wheel_and_from_git(checkout, wheel, tmp_path):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=0"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-verify", "-m", "Release"]):
        run("git", *command, cwd=checkout)

    # The new environment borrows the dependencies, but not the editable arqcube: a .pth file's
    # folder is searched, while the .pth files inside that folder are not run.
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert subprocess.run([home / "bin/python", "-c", "import arqcube.conf"], cwd=home).returncode

    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    install = [home / "bin/python", "-m", "pip", "install", "--no-index", "--no-deps"]
    install += ["--no-build-isolation", "--ignore-installed", "--disable-pip-version-check"]
    cubes = []
    for number, source in enumerate([wheel, f"git+{checkout.as_uri()}"]):
        for installed in packages.glob("arqcube*"):
            shutil.rmtree(installed)
        run(*install, source)
        folder = tmp_path / f"empty{number}"
        folder.mkdir()
        said = run(home / "bin/arqcube", "run", "quickstart", cwd=folder, env=environment)
        assert "0 reused, 0 failed" in said
        assert [path.name for path in folder.iterdir()] == ["results"]
        cubes.append(xr.open_zarr(folder / "results/quickstart/cube.zarr").load())
    assert cubes[0].throughput.notnull().all()
    xr.testing.assert_equal(*cubes)
