"""Text in CSV files, written so that no spreadsheet takes it for a formula."""

import math
import numbers

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "'", " ", "\t", "\r", "\n")
_SEPARATORS = set(',;"\t\r\n')
"""Of any locale: after an unquoted one, a spreadsheet begins a new cell, which may be a formula."""


def as_text(text: str) -> str:
    """Spreadsheets take some first characters for a formula, unless an apostrophe comes before."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def text_cell(text: str) -> str:
    cell = as_text(text)
    return '"' + cell.replace('"', '""') + '"' if set(cell) & _SEPARATORS else cell


def plain_csv_text(table: pd.DataFrame) -> str:
    """A table without its index, in which any heading or cell may be someone else's text."""
    rows = [map(str, table.columns), *table.itertuples(index=False, name=None)]
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: object) -> str:
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else str(value)
    return text_cell(str(value))
