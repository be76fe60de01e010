"""Text files as editors and spreadsheets save them."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from ..kernels.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"PAR1\x15": "a Parquet file",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")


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
    data = _read_bytes(Path(os.path.expanduser(path)), name)  # noqa: PTH111 (Path's raises)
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
    if control := _CONTROL.search(text):
        raise InputError(
            f"{name} is not plain text: line {_line_after(text[: control.start()])} holds the "
            f"control character {control.group()!r}"
        )
    return text


def _read_bytes(path: Path, name: str) -> bytes:
    try:
        data = path.read_bytes()
        return gzip.decompress(data) if data.startswith(_GZIP) else data
    except FileNotFoundError:
        raise InputError(f"{name} does not exist") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder, not a file") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {reason}") from None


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
