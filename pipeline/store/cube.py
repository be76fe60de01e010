"""`cube.zarr`: built from the segments beside the old cube, and swapped in by two renames.

Each variable is one chunk: a lazy reader that opened an older cube then gets an error, never
another point's numbers. Zarr reads a missing chunk as NaN, so a seal beside the cube lists each
file's checksum.
"""

import contextlib
import json
import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from .durable import sync_folder, write_atomically, write_synced
from .folder import CUBE, Folder, Snapshot
from .labelled import Labelled
from .layout import Layout
from .segments import checksum
from .zarr_files import group_files

SEAL = "cube.json"
NEW = "cube.new"
OLD = "cube.old"


def _source(snapshot: Snapshot) -> str:
    """Return a digest of all that a cube is built from."""
    stale = [recipe.stale for recipe in snapshot.results.recipes]
    content = [snapshot.manifest.to_data(), sorted(snapshot.segments), snapshot.runs, any(stale)]
    return checksum(json.dumps(content, sort_keys=True).encode())


def current_notes(folder: Folder, snapshot: Snapshot) -> list[str] | None:
    """Return what was noted when the cube was built, or None if it must be built again."""
    try:
        seal = json.loads((folder.path / SEAL).read_bytes())
        intact = (
            seal["source"] == _source(snapshot)
            and (folder.path / CUBE).is_dir() == bool(seal["files"])
            and not any((folder.path / name).exists() for name in (NEW, OLD))
            and all(
                checksum((folder.path / CUBE / name).read_bytes()) == digest
                for name, digest in seal["files"].items()
            )
        )
        return list(seal["notes"]) if intact else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def rebuild(folder: Folder, snapshot: Snapshot) -> list[str]:
    """Build the cube, and return notes on what was left out. The caller holds the lock."""
    cube, new, old = (folder.path / name for name in (CUBE, NEW, OLD))
    finish_swap(folder)
    _remove(new)
    _remove(old)
    cells, files = Labelled(snapshot), {}
    if refusal := cells.cube_refusal:
        notes = [f"{CUBE} was skipped as {refusal}. query, export and open_table have all results."]
    else:
        layout = Layout(cells, dense=True)
        notes = layout.notes
        variables = chain(layout.coordinates(), layout.variables())
        try:
            files = _write(new, group_files(variables, cells.attrs | {"coordinates": "delay_law"}))
        except BaseException:
            shutil.rmtree(new, ignore_errors=True)
            raise
    if cube.exists() or cube.is_symlink():
        cube.rename(old)
    if files:
        new.rename(cube)
    seal = {"source": _source(snapshot), "files": files, "notes": notes}
    write_atomically(folder.path / SEAL, json.dumps(seal, indent=1).encode())
    _remove(old)
    return notes


def swap_was_interrupted(folder: Folder) -> bool:
    return [(folder.path / name).exists() for name in (CUBE, NEW, OLD)] == [False, True, True]


def finish_swap(folder: Folder) -> None:
    """Put the new cube in place: it was complete before the old one moved. Needs the lock."""
    if swap_was_interrupted(folder):
        (folder.path / NEW).rename(folder.path / CUBE)
        _remove(folder.path / OLD)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        with contextlib.suppress(FileNotFoundError):
            path.unlink()


def _write(root: Path, files: Iterator[tuple[str, bytes]]) -> dict[str, str]:
    digests = {}
    for name, content in files:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        write_synced(root / name, content)
        digests[name] = checksum(content)
    for folder in {(root / name).parent for name in digests}:
        sync_folder(folder)
    return digests
