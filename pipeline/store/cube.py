"""`cube.zarr`: built from the segments beside the old cube, and swapped in by two renames.

It is Zarr format 2, whose strings and consolidated metadata are standard, so that xarray opens it
without a warning. Each variable is one chunk: a lazy reader that opened an older cube then gets an
error, never another point's numbers. Zarr reads a missing chunk as NaN, so a seal beside the cube
lists each file's checksum.
"""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .durable import sync_folder, write_atomically, write_synced
from .folder import CUBE, Folder, Snapshot
from .labelled import Labelled
from .layout import Layout
from .segments import checksum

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
        try:
            files = _write(new, _files(layout, cells.attrs))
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


def _files(layout: Layout, attrs: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
    """Yield the cube's files. Zarr itself never syncs what it writes, so it writes to memory."""
    import numcodecs
    import zarr
    from zarr.storage import MemoryStore

    metadata: dict[str, Any] = {}
    store = MemoryStore(metadata)
    group = zarr.create_group(store, zarr_format=2, attributes=attrs | {"coordinates": "delay_law"})
    compressor = numcodecs.Blosc(cname="lz4", clevel=5)
    for variables in (layout.coordinates(), layout.variables()):
        for variable in variables:
            name, dims, data = variable
            text = data.dtype == object
            group.create_array(
                name,
                shape=data.shape,
                chunks=tuple(max(length, 1) for length in data.shape),
                dtype=str if text else data.dtype,
                compressors=compressor,
                fill_value=float("nan") if data.dtype == float and dims != (name,) else None,
                attributes={"_ARRAY_DIMENSIONS": dims, **variable.attrs},
            )
            if data.size:
                # Assigning to the array would make a new Python string for every cell.
                chunk = numcodecs.VLenUTF8().encode(data.ravel()) if text else data
                yield f"{name}/{'.'.join('0' * data.ndim)}", compressor.encode(chunk)
    zarr.consolidate_metadata(store)
    for name, buffer in metadata.items():
        yield name, buffer.to_bytes()
