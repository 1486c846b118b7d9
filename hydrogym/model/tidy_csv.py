"""Tidy CSV: one header row, a column of ISO 8601 times, and columns of numbers."""

import csv
import datetime as dt
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, suggest
from hydrogym.files import read_text
from hydrogym.model.timeline import localize

_MISSING = {"", "na", "n/a", "nan", "null", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class TidyTable:
    header: list[str]
    rows: dict[int, list[str]]
    """The cells of each row, by line number."""
    separator: str

    @classmethod
    def read(cls, path: Path) -> "TidyTable":
        text = read_text(path)
        first_line = re.sub(r'"[^"]*"', "", text.lstrip().partition("\n")[0])
        separator = next((mark for mark in "\t;" if mark in first_line), ",")
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        rows = {}
        try:
            for row in reader:
                if "".join(row).strip():
                    rows[reader.line_num] = [cell.strip() for cell in row]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}. Check its quotes.") from None
        if len(rows) < 2:
            raise InputError("it has no rows of data. Give a header row, then a row for each time.")
        header = rows.pop(min(rows))
        while not header[-1]:
            header.pop()
        for index, name in enumerate(header):
            if name in header[:index]:
                raise InputError(f"the header names {name!r} twice. Keep one.")
        for line, row in rows.items():
            if len(row) < len(header) or any(row[len(header) :]):
                raise InputError(
                    f"line {line} has {len(row)} cells and the header {header} has {len(header)}. "
                    "Put the header on the first line, and give every row the same columns."
                )
        return cls(header, rows, separator)

    @property
    def time_column(self) -> str:
        return next((name for name in self.header if name.lower() == "time"), self.header[0])

    def cells(self, column: str) -> dict[int, str]:
        if column not in self.header:
            raise InputError(f"it has no column {column!r}. {suggest(column, self.header)}")
        index = self.header.index(column)
        return {line: row[index] for line, row in self.rows.items()}

    def where(self, column: str, wanted: str) -> "TidyTable":
        cells = self.cells(column)
        rows = {line: self.rows[line] for line, cell in cells.items() if cell == wanted}
        if not rows:
            raise InputError(f"no row has {column} = {wanted!r}. {suggest(wanted, sorted(set(cells.values())))}")
        return TidyTable(self.header, rows, self.separator)

    def seconds(self, zone: dt.tzinfo) -> Floats:
        """Each row's time in Unix seconds. Times with no offset are wall clocks in `zone`."""
        lines: dict[float, int] = {}
        for line, cell in self.cells(self.time_column).items():
            try:
                instant = localize(dt.datetime.fromisoformat(cell), zone).timestamp()
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
            except (ValueError, OverflowError):
                raise InputError(
                    f"line {line}: {cell!r} in column {self.time_column!r} is not an ISO 8601 time. "
                    "Write times like 2024-05-06T13:00:00+02:00, in the first column or one named `time`."
                ) from None
            if lines.setdefault(instant, line) != line:
                raise InputError(f"lines {lines[instant]} and {line} are both for {cell}. Keep one row for each time.")
        return np.array(list(lines))

    def numbers(self, column: str) -> Floats:
        """A column's values, with NaN for an empty cell."""
        cells = self.cells(column)
        decimal_comma = self.separator == ";" and not any("." in cell for cell in cells.values())
        if self.separator == ";":
            _refuse_thousands(cells, column)
        values = []
        for line, cell in cells.items():
            text = cell.replace("−", "-").replace(",", "." if decimal_comma else ",")
            if text.lower() in _MISSING:
                values.append(math.nan)
            elif _NUMBER.fullmatch(text) and math.isfinite(float(text)):
                values.append(float(text))
            else:
                raise InputError(
                    f"line {line}: {cell!r} in column {column!r} is not a number. "
                    "Write it like 1234.5, with no unit or thousands separator."
                )
        return np.array(values)


def _refuse_thousands(cells: dict[int, str], column: str) -> None:
    """Where either mark may be the decimal one, 1.234 among values like 950 may well be 1234."""
    marked = {line: cell for line, cell in cells.items() if re.search("[.,]", cell)}
    for line, cell in marked.items():
        if "." in cell and "," in cell:
            raise InputError(f"line {line}: {cell!r} in column {column!r} holds a thousands separator. Remove it.")
    all_grouped = all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked.values())
    if marked and all_grouped and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells.values()):
        line = min(marked)
        raise InputError(
            f"line {line}: {marked[line]!r} in column {column!r} may hold a thousands separator. "
            "Remove it, or if it is a decimal mark, add a 0 at the end."
        )
