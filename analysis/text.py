"""Text files as editors and spreadsheets save them, compressed or not."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..kernels.errors import InputError

MAX_EXPANDED_BYTES = 500_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BESIDE = re.compile(
    r"(?i)__MACOSX|(^|/)(\._|\.DS_Store|Thumbs\.db|desktop\.ini|(readme|licen[cs]e)(\.\w+)?$)"
)
_CHUNK_BYTES = 1 << 24
_NOT_TEXT = {
    _ZIP: "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"PAR1\x15": "a Parquet file",
    b"\xd4\xc3\xb2\xa1": "a packet capture, which Wireshark exports as CSV",
    b"\n\r\r\n\x1c": "a packet capture, which Wireshark exports as CSV",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")


class ControlCharacterError(InputError):
    """A character that no text holds, as in a binary file or the noise on a serial line."""


def read_text(
    path: str | os.PathLike[str],
    *,
    what: str = "file",
    encoding: str | None = None,
    notify: Callable[[str], None] | None = None,
) -> str:
    """Return a file's text, with `\\n` line ends and no byte-order mark.

    Without `encoding`, UTF-8, UTF-16 and UTF-32 are recognised, and anything else is read as
    Windows-1252. No file says which code page it is in, so `notify` is told of that guess.
    Messages call the file `what`.
    """
    name = f"{what} {os.fspath(path)}"
    return decode(read_bytes(path, name), name, encoding, notify)


def decode(
    data: bytes,
    name: str,
    encoding: str | None = None,
    notify: Callable[[str], None] | None = None,
    *,
    allow_control: bool = False,
) -> str:
    """Return the text of a file's bytes, as `read_text` does. Messages call the file `name`."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {kind}: save it as plain text")
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding {encoding!r} is unknown; cp1251 is an example") from None
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding or "utf-8", errors="replace")
        if encoding:
            raise InputError(f"{name}, line {_line_after(before)}: not valid {encoding}") from None
        # Byte by byte, so that one stray byte does not spoil the rest of a UTF-8 file.
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
        if notify and not _CONTROL.search(text):
            notify(f"{name} is not UTF-8 (line {_line_after(before)}): read as Windows-1252")
    # Joined files hold a mark at each seam, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").rstrip("\x1a\x00")
    if not allow_control and _has_control(text) and (control := _CONTROL.search(text)):
        raise ControlCharacterError(
            f"{name} is not plain text: line {_line_after(text[: control.start()])} holds the "
            f"control character {control.group()!r}"
        )
    return text


def _has_control(text: str) -> bool:
    """Search for each character alone, which is many times faster than the pattern."""
    return any(chr(code) in text for code in range(32) if _CONTROL.match(chr(code)))


def read_bytes(path: str | os.PathLike[str], name: str) -> bytes:
    """Return a file's bytes, unpacked from gzip, bzip2, xz, or a zip archive of one file."""
    try:
        data = Path(os.path.expanduser(path)).read_bytes()  # noqa: PTH111 (Path's raises)
        for magic, unpack in _COMPRESSED.items():
            if re.match(magic, data):
                return _expanded(unpack(io.BytesIO(data)), name)
        return _unzipped(data, name) if data.startswith(_ZIP) else data
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name} does not exist") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder, not a file") from None
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {reason}") from None


def _expanded(stream: Any, name: str) -> bytes:
    """Measure before keeping anything, so that a file that is too large takes no memory."""
    with stream:
        while stream.read(_CHUNK_BYTES):
            _check_size(stream.tell(), name)
        stream.seek(0)
        return bytes(stream.read())


def _unzipped(data: bytes, name: str) -> bytes:
    """Return an archive's only file. Any other archive, such as a workbook, stays as it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = [x for x in archive.infolist() if x.file_size]
            files = [x for x in files if not _BESIDE.search(x.filename)] or files
            _check_size(sum(file.file_size for file in files), name)
            if len(files) != 1:
                return data
            with archive.open(files[0]) as stream:
                return stream.read(files[0].file_size)
    except zipfile.BadZipFile as error:
        workbook = b"xl/" in data or b"[Content_Types]" in data or name.lower().endswith(".xlsx")
        what = "workbook" if workbook else "zip archive"
        raise InputError(f"{name} is a damaged {what}: {error}") from None


def _check_size(size: int, name: str) -> None:
    if size > MAX_EXPANDED_BYTES:
        raise InputError(
            f"{name} expands past the limit of {MAX_EXPANDED_BYTES // 10**6} MB for a compressed "
            "file. If it really is that large, unpack it first"
        )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in its zero bytes, one for each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def _line_after(text: str) -> int:
    return text.count("\n") + 1
