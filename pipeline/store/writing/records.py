"""Writing the manifest, and the record that each run, merge, drop and undo leaves."""

import contextlib
import json
import platform
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from ....kernels.files import write_atomically
from ....kernels.solvers.registry import KERNEL_VERSIONS
from ..disk.files import MANIFEST
from ..disk.folder import RUNS, Folder
from ..disk.locks import Lock
from ..disk.manifest import FORMAT_VERSION, Manifest
from ..reading.history import Record
from ..rows.segments import unique_name

_PACKAGES = ("arqcube", "numpy", "numba", "dask", "distributed", "xarray", "zarr")


def write_manifest(folder: Folder, lock: Lock, manifest: Manifest) -> None:
    """This is all that turns a store of an earlier format into one of the present format."""
    stored = folder.manifest_file()
    if stored != manifest or stored.format_version != FORMAT_VERSION:
        lock.confirm()
        current = Manifest(manifest.fixed, manifest.labels, manifest.policies)
        write_atomically(folder.path / MANIFEST, _as_json(current.to_data()))


def record_name() -> str:
    return f"{unique_name()}.json"


def write_record(folder: Folder, name: str, record: Record) -> None:
    write_atomically(folder.path / RUNS / name, _as_json(record))


def opening(manifest: Manifest) -> Record:
    """Return the entries with which a record starts. Its manifest can stand in for the store's."""
    return {
        "started": now(),
        "finished": None,
        "versions": _versions(),
        "kernel_versions": dict(KERNEL_VERSIONS),
        "manifest": manifest.to_data(),
    }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _as_json(data: dict[str, Any]) -> bytes:
    return json.dumps(data, indent=1).encode() + b"\n"


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
