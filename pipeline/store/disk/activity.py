"""How far each writer has come, in `active/`, for whoever looks at the store meanwhile."""

import contextlib
import json
import os
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ....kernels.files import draft_beside
from .folder import ACTIVE, Folder
from .locks import has_ended, process_table
from .manifest import Manifest

BEAT_SECONDS = 2.0
SILENT_SECONDS = 120.0  # after which a writer on another host has probably been killed


class Heartbeat:
    """Rewrites a file with what `state` returns, until it is stopped. It never fails a run."""

    def __init__(
        self, store: Path, name: str, state: Callable[[], Mapping[str, Any]], asked: Manifest
    ) -> None:
        self._path, self._state = store / ACTIVE / name, state
        self._who = {"host": socket.gethostname(), "pid": os.getpid(), "system": process_table()}
        self._who["labels"] = {axis: list(keys) for axis, keys in asked.meanings.items()}
        self._stopped = threading.Event()
        self._beat()
        self._thread = threading.Thread(target=self._keep_beating, daemon=True)
        self._thread.start()

    def _beat(self) -> None:
        # A draft and a rename, but no sync: this file need not outlive a power cut.
        draft = draft_beside(self._path)
        with contextlib.suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            try:
                draft.write_text(json.dumps({**self._who, **self._state(), "at": time.time()}))
                draft.replace(self._path)
            finally:
                draft.unlink(missing_ok=True)

    def _keep_beating(self) -> None:
        while not self._stopped.wait(BEAT_SECONDS):
            self._beat()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()
        with contextlib.suppress(OSError):
            self._path.unlink()


def heartbeats(folder: Folder) -> dict[str, dict[str, Any]]:
    """Return the last word of each writer that is not known to have ended, by its record's name.

    `silent` says whether a writer that cannot be seen from here has written nothing for long.
    """
    found = {}
    for name in folder.files.names(ACTIVE):
        beat = folder.read_json(f"{ACTIVE}/{name}") if name.endswith(".json") else None
        if isinstance(beat, dict) and beat.keys() >= {"system", "pid", "at"}:
            here = beat["system"] == process_table()
            if not (here and has_ended(beat["pid"])):
                silent = not here and time.time() - beat["at"] > SILENT_SECONDS
                found[name] = beat | {"silent": silent}
    return found


def labels_in_use(folder: Folder) -> defaultdict[str, set[str]]:
    """Return by axis the labels of the runs in progress."""
    labels = defaultdict(set)
    for beat in heartbeats(folder).values():
        if not beat["silent"]:
            for axis, some in beat.get("labels", {}).items():
                labels[axis].update(some)
    return labels
