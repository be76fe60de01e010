"""A trace file, and the interface behind which each format reads one."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pyarrow.compute as pc

from ...kernels.errors import InputError
from ..text import ControlCharacterError, decode
from .sheets.cells import Texts, as_texts
from .sheets.grid import split_lines
from .sheets.ledger import BadLinesError, Ledger
from .sheets.options import Options
from .sheets.sheet import Sheet
from .sheets.tabulating import tabulate
from .trace import Trace

MAX_LINES = 50_000_000

_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_HEAD_CHARACTERS = 1 << 18


class Source:
    """A file as bytes, as text, as lines and as a table, each made when a format first asks."""

    def __init__(self, data: bytes, ledger: Ledger, options: Options) -> None:
        self.data, self.ledger, self.name, self._options = data, ledger, ledger.name, options

    @cached_property
    def text(self) -> str:
        def notify(note: str) -> None:
            self.ledger.notes[:] = [f"{note}. For another code page, give --encoding"]

        encoding, skip = self._options.encoding, self._options.skip_bad_lines
        try:
            text = decode(self.data, self.name, encoding, notify, allow_control=skip)
        except ControlCharacterError as error:
            raise BadLinesError(str(error)) from None
        if text.count("\n") > MAX_LINES:
            raise InputError(f"{self.name} has over {MAX_LINES:,} lines, the limit: split it")
        text = _COLOUR.sub("", text) if "\x1b" in text else text
        return unicodedata.normalize("NFC", text)

    @cached_property
    def head(self) -> str:
        """The start of the text, which is enough to tell its format."""
        return self.text[:_HEAD_CHARACTERS]

    @cached_property
    def lines(self) -> Texts:
        return pc.split_pattern(as_texts([self.text]), "\n").flatten()

    @cached_property
    def table(self) -> Sheet:
        """The text as columns between separators."""
        _ = self.head, len(self.lines)
        vars(self).pop("text", None)  # it and its lines are each as large as the file
        marks = self._options.separator, self._options.decimal
        grid = split_lines(vars(self).pop("lines"), self.ledger, *marks)
        return tabulate(grid, self.ledger, self._options)


Reading = tuple[Sheet | Trace, Options]


@dataclass(frozen=True)
class Format:
    """A format of trace file.

    Attributes:
        name: What the line that says how a file was read calls it.
        read: Returns None for a file of another format. Otherwise it returns the file's columns,
            or the trace where they leave nothing to interpret, and the
            user's options with what the format knows filled in.
        place: Formats are tried from the lowest place up. Binary ones must come before text.
    """

    name: str
    read: Callable[[Source, Options], Reading | None]
    place: int = 50
