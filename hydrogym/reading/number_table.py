"""A plain table of numbers with no times: one row of names, and then the rows."""

import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, ScenarioWarning
from hydrogym.files import read_bytes
from hydrogym.reading.numbers import read_numbers
from hydrogym.reading.request import folded
from hydrogym.reading.sheets import Sheet, text_sheet
from hydrogym.reading.sources import MOST_MB
from hydrogym.reading.table import TextTable
from hydrogym.reading.workbooks import is_workbook


def read_number_table(
    path: Path, decimal: str | None, expected_names: Sequence[str], unread_names: Collection[str] = ()
) -> dict[str, Floats]:
    """Each column by its name. One that differs from an expected name only in letter case gets that name."""
    data = read_bytes(path, MOST_MB)
    if is_workbook(data):
        raise InputError("it is a workbook or an archive. Save the table as CSV.")
    table = _table_on(text_sheet(data, expected_names))
    names = [_expected(name, [*expected_names, *unread_names]) for name in table.names]
    wanted = [column for column, name in enumerate(names) if name not in unread_names]

    columns = {}
    for column in wanted:
        name = names[column]
        if not name and not any(table.cells(column)):  # a separator at the end of every line
            continue
        if not name:
            raise InputError(f"column {column + 1} has no name. Name it, or remove it.")
        if name in columns:
            raise InputError(f"the column {name!r} stands twice. Keep one.")
        numbers = read_numbers(table, column, decimal, beside=wanted)
        table.require(np.isfinite(numbers.values), column, "is no number. Give one in every row; 0 will do.")
        if numbers.unit:
            raise InputError(f"the column {name!r} is marked {numbers.unit!r}. Give plain numbers.")
        if numbers.doubt:
            warnings.warn(f"{path}: {numbers.doubt}", ScenarioWarning, stacklevel=1)
        columns[name] = numbers.values
    return columns


def _table_on(sheet: Sheet) -> TextTable:
    if len(sheet.rows) < 2:
        raise InputError("it has no rows of data. Give a row of names, and then the numbers.")
    names = [name.strip() for name in sheet.rows[0]]
    rows = []
    for row, line in zip(sheet.rows[1:], sheet.lines[1:], strict=True):
        if any(cell.strip() for cell in row[len(names) :]):
            raise InputError(f"line {line} has {len(row)} cells, and the first row {len(names)} names. Give as many.")
        rows.append(row + [""] * (len(names) - len(row)))
    return TextTable(
        names=names,
        units=[""] * len(names),
        rows=rows,
        lines=np.array(sheet.lines[1:]),
        files=np.zeros(len(rows), np.int64),
        file_names=[""],
        title="",
        form=sheet.form,
        separator=sheet.separator,
    )


def _expected(name: str, expected_names: Sequence[str]) -> str:
    alike = [expected for expected in expected_names if folded(expected) == folded(name)]
    return alike[0] if name not in expected_names and len(alike) == 1 else name
