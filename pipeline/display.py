"""Tables for notebooks. Every value is escaped, so that a label stays text."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

_MOST_ROWS = 50
_MOST_VALUES = 8


def brief(value: object) -> str:
    """Return a value as a table shows it. A long list loses its middle.

    >>> brief(12000), brief(tuple(range(100)))
    ('12,000', '0, 1, 2, ..., 99 (100 values)')
    """
    if isinstance(value, list | tuple):
        if len(value) <= _MOST_VALUES:
            return ", ".join(map(_exact, value))
        return f"{', '.join(map(_exact, value[:3]))}, ..., {value[-1]} ({len(value):,} values)"
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {brief(entry)}" for key, entry in value.items())
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
    return "" if value is None else str(value)


def _exact(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def facts_table(caption: str, facts: Mapping[str, object]) -> str:
    """Return a table with a row for each name and its value."""
    rows = (f"{_cells('th', [name])}{_cells('td', [value])}" for name, value in facts.items())
    return _table(caption, rows)


def rows_table(caption: str, rows: Sequence[Mapping[str, object]]) -> str:
    """Return a table of the first rows, without its empty columns. No rows give no table."""
    shown = rows[:_MOST_ROWS]
    names = list(dict.fromkeys(name for row in shown for name in row if brief(row[name])))
    if len(shown) < len(rows):
        caption += f": the first {len(shown)} of {len(rows):,}"
    lines = [_cells("th", names), *(_cells("td", map(row.get, names)) for row in shown)]
    return _table(caption, lines) if shown else ""


def paragraphs(notes: Iterable[str]) -> str:
    return "".join(f"<p>{escape(note)}</p>" for note in notes)


def _cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f"<{tag}>{escape(brief(value))}</{tag}>" for value in values)


def _table(caption: str, rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    # The classes keep a notebook's MathJax from reading a label's dollars.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"{body}</table>"
    )
