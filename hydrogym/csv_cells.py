"""Text in CSV files, written so that no spreadsheet takes it for a formula."""

import math
import numbers

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "'", " ", "\t", "\r", "\n")
_SEPARATORS = set(',;"\t\r\n')
"""Of any locale: after an unquoted one, a spreadsheet begins a new cell, which may be a formula."""


def as_text(text: str) -> str:
    """The text, with an apostrophe in front if a spreadsheet would take its first character for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def text_cell(text: str) -> str:
    """`as_text` for a CSV file: in quotes if it holds a separator."""
    cell = as_text(text)
    if _SEPARATORS.isdisjoint(cell):
        return cell
    escaped = cell.replace('"', '""')
    return f'"{escaped}"'


def plain_csv_text(table: pd.DataFrame) -> str:
    """A table without its index, in which any heading or cell may be someone else's text."""
    header = [str(name) for name in table.columns]
    rows = [header, *table.itertuples(index=False, name=None)]
    lines = [",".join(map(_cell, row)) for row in rows]
    return "".join(f"{line}\n" for line in lines)


def _cell(value: object) -> str:
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else str(value)
    return text_cell(str(value))
