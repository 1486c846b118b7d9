"""A result as an Excel workbook, in which text is always text."""

import io
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xlsxwriter  # type: ignore[import-untyped]

from hydrogym.errors import located
from hydrogym.model.limits import Limit
from hydrogym.reports.events import hard_violations, soft_violations

_REMEDY = "Excel holds no more; save without xlsx, and use the CSV and JSON files."
_ROWS = Limit(1_048_576, "rows", _REMEDY)
_COLUMNS = Limit(16_384, "columns", _REMEDY)
_CHARACTERS = Limit(32_767, "characters in a cell", _REMEDY)
_NARROWEST_LETTERS = 12
_WIDEST_LETTERS = 60
_ROWS_MEASURED = 100
"""A column is made as wide as the text in its first rows."""
_EVENT_KEYS = ("violations", "corrections")


def result_sheets(schedule: pd.DataFrame, results: pd.DataFrame, summary: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables by sheet name. The schedule is first, as readers open the first sheet."""
    times = [time.isoformat() for time in schedule.index]  # Excel's own times have no offset
    figures = {key: value for key, value in summary.items() if key not in _EVENT_KEYS}
    sheets = {
        "schedule": schedule.set_axis(times).reset_index(names="time"),
        "results": results.set_axis(times).reset_index(names="time"),
        "summary": pd.DataFrame(list(_flattened(figures)), columns=["key", "value"], dtype=object),
    }
    events_by_sheet = {
        "broken rules": hard_violations(summary["violations"]),
        "priced breaches": soft_violations(summary["violations"]),
        "corrections": summary["corrections"],
    }
    for name, events in events_by_sheet.items():
        if events:
            sheets[name] = pd.DataFrame(events).drop(columns="soft", errors="ignore")
    return sheets


def xlsx_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table, without its index."""
    for name, table in sheets.items():
        with located(f"sheet {name!r}"):
            _ROWS.check(len(table) + 1)
            _COLUMNS.check(len(table.columns))
    content = io.BytesIO()
    # Rows are passed on as they are written; kept as cells, a long horizon would take gigabytes.
    with xlsxwriter.Workbook(content, {"constant_memory": True, "use_zip64": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in sheets.items():
            with located(f"sheet {name!r}"):
                _write_table(book.add_worksheet(name), table, bold)
    return content.getvalue()


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested values under dotted keys. A list's items are numbered from 1."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            numbered = {str(number): item for number, item in enumerate(value, 1)}
            yield from _flattened(numbered, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _write_table(sheet: Any, table: pd.DataFrame, bold: Any) -> None:
    sheet.freeze_panes(1, 1)
    for column, (heading, values) in enumerate(table.head(_ROWS_MEASURED).items()):
        longest = max(len(text) for text in [heading, *values] if isinstance(text, str))
        width = min(max(longest + 2, _NARROWEST_LETTERS), _WIDEST_LETTERS)
        sheet.set_column(column, column, width)
        _write_text(sheet, 0, column, str(heading), bold)
    for row, cells in enumerate(table.itertuples(index=False, name=None), 1):
        for column, value in enumerate(cells):
            if isinstance(value, str):
                _write_text(sheet, row, column, value)
            elif isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif value is not None and value is not pd.NA and math.isfinite(value):
                sheet.write_number(row, column, value)


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    _CHARACTERS.check(len(text))
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and leave it unescaped. In pieces it is text.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)
