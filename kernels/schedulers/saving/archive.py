"""The file of a saved scheduler: a NumPy .npz archive of plain arrays, which never holds code.

`header` holds JSON, and `checksum` the SHA-256 of all the other arrays. Those are named
`part.name`. The parts are `records`, `table` for the optimum, `score` for a user's score, and
`learner` for a policy that learns.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...files import replacing
from ...model.parsing import show
from ..records import Arrays

_FORMAT, _VERSION = "arqcube scheduler", 1


def as_path(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not {show(path)}")
    return os.fspath(path)


def write_archive(path: str, header: Mapping[str, Any], parts: Mapping[str, Arrays]) -> None:
    """Write a file whole or not at all."""
    arrays = {f"{part}.{name}": x for part, some in parts.items() for name, x in some.items()}
    arrays["header"] = np.array(
        json.dumps({"format": _FORMAT, "version": _VERSION, **header}).encode()
    )
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, checksum=_checksum(arrays), **arrays)  # type: ignore[arg-type]


def _checksum(arrays: Arrays) -> Any:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return np.array(digest.hexdigest().encode())


def read_archive(path: str) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return a file's header, and its arrays by part and name."""
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].item())
            ours, version = header["format"] == _FORMAT, header["version"]
            arrays = dict(archive) if ours and version == _VERSION else {}
        intact = arrays and arrays.pop("checksum") == _checksum(arrays)
    except Exception:  # zipfile, zlib, NumPy and json each have several for bytes that are amiss
        raise InputError(f"{path} is damaged, or is not a scheduler that arqcube saved") from None
    if not ours:
        raise InputError(f"{path} is not a scheduler that arqcube saved")
    if version != _VERSION:
        raise InputError(f"{path} has format {show(version)}, which needs a newer arqcube")
    if not intact:
        raise InputError(f"{path} is damaged: its content does not match its checksum")
    parts: dict[str, dict[str, Any]] = {}
    for key, array in arrays.items():
        part, _, name = key.partition(".")
        parts.setdefault(part, {})[name] = array
    return header, parts
