"""Columns of text between commas, semicolons, tabs, bars or spaces: whatever no other format is."""

from ..sheets.options import Options
from ..source import Format, Reading, Source


def read(source: Source, options: Options) -> Reading:
    if source.text:
        del source.data  # no format comes after this one
    return source.table, options


FORMAT = Format("text", read, place=100)
