"""Finding the table on a sheet: its title, header, units, rows, and what follows them.

The rows of data are found first, as those with a date in one column. The header is then looked for above them.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools
from hydrogym.errors import InputError
from hydrogym.reading.hour_columns import hour_columns, with_a_row_for_each_hour
from hydrogym.reading.names import is_time_name
from hydrogym.reading.numbers import is_missing, is_number
from hydrogym.reading.request import shown
from hydrogym.reading.sheets import Sheet, require_cells, spread_sample
from hydrogym.reading.stamps import UNIX_TIME, are_stamps, is_stamp
from hydrogym.reading.table import TextTable
from hydrogym.reading.time_columns import NO_TIME_COLUMN
from hydrogym.reading.units import find_unit

_TOP_ROWS = 200  # a header is looked for no further down
_LEFT_COLUMNS = 40  # and a column of dates no further right
_SAMPLE_ROWS = 100  # enough to tell which column holds the dates
_MOST_DETAIL_ROWS = 3  # dated lines above a header, such as "From" and "To"
_NO_ROWS = "it has no rows of data. Give a header row, then a row for each time."


class _Header(NamedTuple):
    first_row: int
    """The first row of data, where the table has no header."""
    names: list[str]
    units: list[str]


class _DataEnd(NamedTuple):
    row: int
    """The first that is left out."""
    notes: list[str]
    doubts: list[str]


def find_table(sheet: Sheet, file_name: str) -> TextTable:
    """The sheet's table of times, with one row for each time and one cell for each name."""
    if not sheet.rows:
        raise InputError(_NO_ROWS)
    date_column, dated = _dated_rows(sheet.rows)
    first = _first_data_row(sheet.rows, dated)
    header = _find_header(sheet, first, date_column)
    end = _find_end(sheet, dated, first, date_column, has_header=header.first_row < first)
    data_rows = (np.flatnonzero(dated[first : end.row]) + first).tolist()
    table = TextTable(
        names=header.names,
        units=header.units,
        rows=[sheet.rows[row] for row in data_rows],
        lines=np.array(sheet.lines)[data_rows],
        files=np.zeros(len(data_rows), np.int64),
        file_names=[file_name],
        title=_title(sheet, header.first_row, first),
        form=sheet.form,
        separator=sheet.separator,
        notes=end.notes,
        doubts=end.doubts,
    )
    _pad_rows(table)
    return with_a_row_for_each_hour(table)


def _title(sheet: Sheet, header_row: int, first: int) -> str:
    """The rows above the header and the comments above the data, in the order of the file."""
    title_rows = [(sheet.lines[row], " ".join(sheet.rows[row])) for row in range(header_row)]
    by_line = sorted([*sheet.comments.items(), *title_rows])
    return "\n".join(text for line, text in by_line if line < sheet.lines[first])


def _cell(row: list[str], column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _width(row: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    for column in reversed(range(len(row))):
        if row[column].strip():
            return column + 1
    return 0


def _dated_rows(rows: list[list[str]]) -> tuple[int, Bools]:
    """The column that best tells data from other rows, and the rows that are data by it."""
    sample = spread_sample(rows, _SAMPLE_ROWS)
    width = min(max(map(len, sample)), _LEFT_COLUMNS)
    stamp_counts = {column: sum(is_stamp(_cell(row, column)) for row in sample) for column in range(width)}
    number_counts = _count_numeric_times(rows, sample)
    most = max([*stamp_counts.values(), *number_counts.values()])
    if not most:
        raise InputError(_NO_ROWS if len(rows) < 2 else _why_no_times(rows))

    for column, count in stamp_counts.items():
        if count > most / 2:
            return column, are_stamps([_cell(row, column) for row in rows])
    column = next(column for column, count in number_counts.items() if count > most / 2)
    return column, np.array([is_number(_cell(row, column)) for row in rows])


def _count_numeric_times(rows: list[list[str]], sample: Sequence[list[str]]) -> dict[int, int]:
    """By column, the cells of the sample that are times written as numbers.

    A number is a time only under a name that says so, or as Unix seconds at the start of the row.
    """
    headers = [row for row in rows[:_TOP_ROWS] if not any(map(is_number, row[:2]))]
    named = {column for row in headers for column, name in enumerate(row[:_LEFT_COLUMNS]) if is_time_name(name)}
    counts = {}
    for column in named:
        cells = [_cell(row, column) for row in sample]
        counts[column] = sum(bool(re.match(r"\d{4}", cell)) and is_number(cell) for cell in cells)
    if 0 not in counts:
        counts[0] = sum(bool(UNIX_TIME.fullmatch(_cell(row, 0))) for row in sample)
    return counts


def _why_no_times(rows: list[list[str]]) -> str:
    for header, row in pairwise(rows[:_TOP_ROWS]):
        for name, cell in zip(header, row, strict=False):
            if is_time_name(name) and len(header) > 1:
                return (
                    f"{shown(cell)} in column {shown(name)} is not a date. "
                    "Write each row's start like 2024-05-06T13:00:00+02:00."
                )
    return NO_TIME_COLUMN


def _is_header(row: list[str]) -> bool:
    """Whether a row holds names: no numbers, unless they are the hours of a day."""
    filled = [cell for cell in row if not is_missing(cell)]
    if len(row) < 2 or not filled:
        return False
    return not any(map(is_number, filled)) or bool(hour_columns(row))


def _first_data_row(rows: list[list[str]], dated: Bools) -> int:
    """The first dated row, not counting a few with a header below them, which are details of the export."""
    first = int(dated.argmax())
    while True:
        block_length = int(dated[first:].argmin())
        block_end = first + block_length
        if block_length == 0 or not dated[block_end:].any():
            return first
        next_block = block_end + int(dated[block_end:].argmax())
        next_header = rows[next_block - 1]
        is_brief = block_length <= _MOST_DETAIL_ROWS and dated[next_block:].sum() > block_length
        repeats_header = next_header == rows[max(first - 1, 0)]
        if not is_brief or repeats_header or not _is_header(next_header):
            return first
        first = next_block


def _find_header(sheet: Sheet, first: int, date_column: int) -> _Header:
    """The names above the first row of data, and the units under them."""
    rows = sheet.rows

    def holds_names(index: int) -> bool:
        return index >= 0 and _is_header(rows[index]) and _width(rows[index]) > 1

    top = first - 1
    if top < 0 or _width(rows[top]) < 2:
        return _stand_in_header(sheet, first)
    # A row between the header and the data is a row of data with a bad date.
    if not holds_names(top) and holds_names(top - 1) and _width(rows[top - 1]) == _width(rows[top]):
        raise InputError(_not_dated(sheet, top, date_column))

    unit_row: list[str] = []
    if holds_names(top - 1) and _is_unit_row(rows[top], rows[top - 1], date_column):
        unit_row = rows[top]
        top -= 1
    width = max(_width(rows[top]), _width(unit_row))
    names = [_cell(rows[top], column) for column in range(width)]
    units = [_cell(unit_row, column) for column in range(width)]

    filled = [name for name in names if name]
    has_repeats = len(set(filled)) < len(filled)
    if has_repeats and top > 0 and len(rows[top - 1]) > 1:
        names = _with_group_names(names, rows[top - 1])
    return _Header(top, names, units)


def _stand_in_header(sheet: Sheet, first: int) -> _Header:
    """With no header row, the names are those in the last comment above the data, or else the columns' numbers."""
    width = max(map(_width, sheet.rows[first : first + _TOP_ROWS]))
    comments = [text for line, text in sheet.comments.items() if line < sheet.lines[first]]
    names = []
    if comments:
        without_mark = comments[-1][1:]
        names = [name.strip() for name in without_mark.split(sheet.separator)]
    if len(names) != width or not any(map(is_time_name, names)):
        names = [f"column {column + 1}" for column in range(width)]
    return _Header(first, names, [""] * width)


def _with_group_names(names: list[str], row_above: list[str]) -> list[str]:
    """Put in front of each name that of the merged cell above it, whose text stands in the first of its columns."""
    group = ""
    full_names = []
    for column, name in enumerate(names):
        group = _cell(row_above, column) or group
        full_names.append(f"{group} {name}".strip())
    return full_names


def _is_unit_row(row: list[str], row_above: list[str], date_column: int) -> bool:
    if not is_time_name(_cell(row_above, date_column)) or _width(row_above) < _width(row):
        return False
    over_dates = _cell(row, date_column)
    if not is_time_name(over_dates) or over_dates.startswith(("(", "[")):
        return True
    is_date_format = bool(re.match("yy|dd|mm", over_dates, re.IGNORECASE))
    return is_date_format and any(find_unit(f"[{cell}]") for cell in row if cell.strip())


def _find_end(sheet: Sheet, dated: Bools, first: int, date_column: int, *, has_header: bool) -> _DataEnd:
    """Where the data ends: at a second table, or after the last dated row. The header may repeat within the data."""
    rows = sheet.rows
    last = len(dated) - 1 - int(dated[::-1].argmax())
    rows_above = [[cell.strip() for cell in row] for row in rows[:first]]
    undated = np.flatnonzero(~dated[first:last]) + first
    for index in undated.tolist():
        row = [cell.strip() for cell in rows[index]]
        if row in rows_above or _is_remark(row, date_column):
            continue
        next_dated = index + int(dated[index:].argmax())
        next_header = rows[next_dated - 1]
        if _is_header(next_header):
            if next_header in rows_above:
                continue
            name_count = sum(not is_missing(cell) for cell in next_header)
            if name_count > 1 and has_header:
                return _end_at_second_table(sheet, index, next_dated)
        raise InputError(_not_dated(sheet, index, date_column))
    return _end_at_footer(sheet, last + 1, date_column)


def _is_remark(row: list[str], date_column: int) -> bool:
    return not _cell(row, date_column) and not any(map(is_number, row)) and not _is_header(row)


def _end_at_second_table(sheet: Sheet, start: int, its_first_data_row: int) -> _DataEnd:
    note = f"a second table, from line {sheet.lines[start]}, is left out"
    heading = " ".join(" ".join(row) for row in sheet.rows[start:its_first_data_row])
    is_statistics = re.search("per[sc]entil", heading, re.IGNORECASE)
    doubts = [] if is_statistics else [f"{note}. To read it, save it as a file of its own."]
    return _DataEnd(start, [note], doubts)


def _end_at_footer(sheet: Sheet, start: int, date_column: int) -> _DataEnd:
    # OMIE closes its files with a line that holds only a star.
    footer_lines = [sheet.lines[row] for row in range(start, len(sheet.rows)) if sheet.rows[row][0] != "*"]
    if not footer_lines:
        return _DataEnd(start, [], [])
    note = f"what follows the data, from line {footer_lines[0]}, is left out"
    opening = _cell(sheet.rows[start], date_column)[:10]
    may_be_a_bad_date = re.search(r"\d{4}|\d[-./]\d+[-./]\d", opening) and opening[0].isdigit()
    doubts = [_not_dated(sheet, start, date_column)] if may_be_a_bad_date else []
    return _DataEnd(start, [note], doubts)


def _not_dated(sheet: Sheet, row: int, date_column: int) -> str:
    cell = _cell(sheet.rows[row], date_column)
    return (
        f"line {sheet.lines[row]}: {shown(cell)} in column {date_column + 1} is not a date. "
        "Write it as in the other rows, or remove the line."
    )


def _pad_rows(table: TextTable) -> None:
    """Give every row the header's width, in place, unless that could put a number under the wrong name."""
    width = len(table.names)
    require_cells(len(table.rows), width)
    sizes = np.array(list(map(len, table.rows)))
    usual_size = min(int(np.quantile(sizes, 0.9, method="higher")), width)
    usual_row = table.rows[int((sizes >= usual_size).argmax())]
    for index in np.flatnonzero(sizes != width).tolist():
        row = table.rows[index]
        is_long = len(row) > width and (row[width].strip() or any(map(is_number, row[width:])))
        # If the row ends in a number and lacks one, that number may have slipped to the left.
        is_short = any(map(is_number, usual_row[len(row) : usual_size])) and is_number(row[-1])
        if is_long or (is_short and not hour_columns(table.names)):
            raise InputError(
                f"{table.place(index)} has {len(row)} cells and the header {table.names[:12]} has {width}. "
                "Give every row the same columns; with commas between cells, put a decimal comma in quotes."
            )
        row.extend([""] * (width - len(row)))
