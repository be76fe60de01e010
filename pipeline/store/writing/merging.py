"""Merging other stores into one.

Every source is read and checked into a draft folder first, which takes no lock. Only then does
anything enter the store, so a source that is refused leaves it as it was.
"""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ....kernels.errors import InputError
from ....kernels.files import draft_beside, sync_folder, write_atomically
from ..cube.building import withdraw
from ..disk.folder import RUNS, SEGMENTS, Folder, writing_to
from ..disk.manifest import Manifest
from ..reading.history import with_lineage
from ..reading.snapshot import Snapshot, take_snapshot
from ..rows import segments
from ..rows.index import Summary, summarise
from ..rows.region import Region
from .records import now, opening, record_name, write_manifest, write_record
from .upkeep import Say, changing, refuse_damage, refuse_read_only, tidy

Advance = Callable[[int, int], None]


def merge_into(
    folder: Folder, sources: Sequence[Folder], advance: Advance, say: Say
) -> tuple[int, list[str]]:
    """Copy the segments and records that a store lacks. Return the rows copied, and notes."""
    seen = [take_snapshot(source) for source in sources]
    for source in seen:
        refuse_damage(source)
        if _is_same_place(source.folder, folder):
            raise InputError(f"store {folder.name} is both the destination and a source")
    before = take_snapshot(folder) if folder.manifest() else None
    manifest = _joined(before.manifest if before else None, folder, seen)
    refuse_read_only(folder)
    records = {name: x for source in seen for name, x in with_lineage(source.runs).items()}
    with writing_to(folder), _draft_in(folder) as draft:
        copies = _copy(seen, before, manifest, draft, advance)
        copied = sum(sum(summary.rows) for summary in copies.values())
        with changing(folder) as lock:
            # Another writer may have entered labels since.
            manifest = _joined(folder.manifest(), folder, seen)
            if copies or manifest != folder.manifest_file():
                withdraw(folder, lock)
            write_manifest(folder, lock, manifest)
            own = {"command": "merge", "sources": [x.name for x in sources]} | opening(manifest)
            write_record(folder, own_name := record_name(), own)
            # A run's record must not come without the drops that followed it, so newer go first.
            for name in sorted(records, reverse=True):
                if _lacks_record(folder, name, bool(records[name].get("finished"))):
                    write_record(folder, name, records[name])
            (folder.path / SEGMENTS).mkdir(exist_ok=True)
            sync_folder(folder.path)
            for name in copies:
                (draft / name).replace(folder.path / SEGMENTS / name)
            sync_folder(folder.path / SEGMENTS)
            write_record(folder, own_name, own | {"finished": now(), "copied": copied})
            return copied, tidy(take_snapshot(folder, copies), lock, say)


def _is_same_place(source: Folder, folder: Folder) -> bool:
    return not source.url and os.path.realpath(source.path) == os.path.realpath(folder.path)


def _joined(own: Manifest | None, folder: Folder, sources: Sequence[Snapshot]) -> Manifest:
    manifest, owner = (own, folder) if own else (sources[0].manifest, sources[0].folder)
    for source in sources:
        manifest = manifest.joined(source.manifest, owner.name, source.folder.name)
    return manifest


@contextlib.contextmanager
def _draft_in(folder: Folder) -> Iterator[Path]:
    """Give a draft folder in a store. The folders made for it stay only if they get content."""
    place = folder.path.absolute()
    made = [path for path in (place, *place.parents) if not path.exists()]
    draft = draft_beside(place / SEGMENTS)
    draft.mkdir(parents=True)
    try:
        sync_folder(place.parent)
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with contextlib.suppress(OSError):
            for path in made:
                path.rmdir()


def _copy(
    sources: Sequence[Snapshot],
    own: Snapshot | None,
    manifest: Manifest,
    draft: Path,
    advance: Advance,
) -> dict[str, Summary]:
    """Write the segments whose content the store lacks into the draft, under new names."""
    known = set(map(_checksum_in, own.segments if own else ()))
    listed = [(source, name) for source in sources for name in source.segments]
    copies = {}
    for done, (source, name) in enumerate(listed, 1):
        if _checksum_in(name) not in known:
            rows = source.read(Region(), [name])
            refuse_damage(source)
            copy, content = segments.encode(rows, manifest.fixed)
            if _checksum_in(copy) not in known:
                write_atomically(draft / copy, content)
                copies[copy] = summarise(rows)
            known |= {_checksum_in(name), _checksum_in(copy)}
        advance(done, len(listed))
    return copies


def _checksum_in(name: str) -> str:
    return name.rpartition("-")[2]


def _lacks_record(folder: Folder, name: str, finished: bool) -> bool:
    """A run that was under way at an earlier merge may have ended since."""
    if Path(name).name != name:
        return False
    own = folder.read_json(f"{RUNS}/{name}")
    return not isinstance(own, dict) or (finished and not own.get("finished"))
