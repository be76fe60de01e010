"""Columns of text between commas, semicolons, tabs, bars or spaces: whatever no other format is."""

from ..sheets.options import Options
from ..source import Format, Reading, Source


def read(source: Source, options: Options) -> Reading:
    return source.table, options


FORMAT = Format("text", read, place=100)
