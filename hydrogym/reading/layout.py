"""Finding the table on a sheet: its title, header, units, rows, and what follows them."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hydrogym.arrays import Bools
from hydrogym.errors import InputError
from hydrogym.reading.names import PERIOD, is_time_name, says
from hydrogym.reading.numbers import is_missing, is_number
from hydrogym.reading.request import shown
from hydrogym.reading.sheets import Sheet, require_cells
from hydrogym.reading.stamps import UNIX_TIME, are_stamps, is_clock, is_stamp, read_stamps
from hydrogym.reading.table import TextTable
from hydrogym.reading.units import find_unit

_TOP_ROWS, _SAMPLE_ROWS, _LEFT_COLUMNS = 200, 100, 40
_NO_TIME = "it has no `time` column. Add one, with each row's start like 2024-05-06T13:00:00+02:00."
_NO_ROWS = "it has no rows of data. Give a header row, then a row for each time."
_HOUR_HEADING = re.compile(
    r"(?:h|he|hr|hour|hora|stunde|h\.)?[ _]?(\d{1,3}[ab]?)|(\d\d?(?::\d\d){0,2} ?(?:- ?[\d:]+)?)", re.I
)


def find_table(sheet: Sheet, file_name: str) -> TextTable:
    rows, lines = sheet.rows, sheet.lines
    if not rows:
        raise InputError(_NO_ROWS)
    anchor, dated = _dated_rows(rows)
    first = _first_data_row(rows, dated)
    top, names, units = _header(sheet, first, anchor)
    end, notes, doubts = _end(sheet, dated, first, top, anchor)
    kept = (np.flatnonzero(dated[first:end]) + first).tolist()
    above = sorted([*sheet.comments.items(), *((lines[row], " ".join(rows[row])) for row in range(top))])
    table = TextTable(
        names,
        units,
        [rows[row] for row in kept],
        np.array(lines)[kept],
        np.zeros(len(kept), np.int64),
        [file_name],
        "\n".join(text for line, text in above if line < lines[first]),
        sheet.form,
        sheet.separator,
        notes,
        doubts,
    )
    return _hours_down(_squared(table))


def _cell(row: list[str], column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _dated_rows(rows: list[list[str]]) -> tuple[int, Bools]:
    """The column that best tells data from other rows, and the rows that are data by it."""
    sample = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
    counts: dict[tuple[bool, int], int] = {}
    for column in range(min(max(map(len, sample)), _LEFT_COLUMNS)):
        counts[True, column] = sum(is_stamp(_cell(row, column)) for row in sample)
    # A number is a time only under a name that says so, or as Unix seconds at the start of the row.
    heads = [row for row in rows[:_TOP_ROWS] if not any(map(is_number, row[:2]))]
    for column in {index for row in heads for index, name in enumerate(row[:_LEFT_COLUMNS]) if is_time_name(name)}:
        counts[False, column] = sum(
            bool(re.match(r"\d{4}", cell := _cell(row, column))) and is_number(cell) for row in sample
        )
    counts.setdefault((False, 0), sum(bool(UNIX_TIME.fullmatch(_cell(row, 0))) for row in sample))
    most = max(counts.values())
    if not most:
        raise InputError(_NO_ROWS if len(rows) < 2 else _unreadable_time(rows))
    is_text, anchor = next(key for key, count in counts.items() if count > most / 2)
    cells = [row[anchor].strip() if anchor < len(row) else "" for row in rows]
    return anchor, are_stamps(cells) if is_text else np.array(list(map(is_number, cells)))


def _unreadable_time(rows: list[list[str]]) -> str:
    for header, row in pairwise(rows[:_TOP_ROWS]):
        for name, cell in zip(header, row, strict=False):
            if is_time_name(name) and len(header) > 1:
                return (
                    f"{shown(cell)} in column {shown(name)} is not a date. "
                    "Write each row's start like 2024-05-06T13:00:00+02:00."
                )
    return _NO_TIME


def _is_header(row: list[str]) -> bool:
    filled = [cell for cell in row if not is_missing(cell)]
    return len(row) > 1 and bool(filled) and (not any(map(is_number, filled)) or len(_hour_columns(row)) > 0)


def _first_data_row(rows: list[list[str]], dated: Bools) -> int:
    """A few dated lines with a header below them are details of the export."""
    first = int(dated.argmax())
    while (gap := first + int(dated[first:].argmin())) > first and dated[gap:].any():
        following = gap + int(dated[gap:].argmax())
        above = rows[max(first - 1, 0)]
        is_detail = gap - first <= 3 and dated[following:].sum() > gap - first and rows[following - 1] != above
        if not (is_detail and _is_header(rows[following - 1])):
            break
        first = following
    return first


def _header(sheet: Sheet, first: int, anchor: int) -> tuple[int, list[str], list[str]]:
    """The header's first row, the names, and the units under them."""
    rows, data = sheet.rows, sheet.rows[first]
    width = _width(data)

    def fits(index: int) -> bool:
        return index >= 0 and _is_header(rows[index]) and _width(rows[index]) > 1

    top = first - 1
    if top < 0 or _width(rows[top]) < 2:
        comments = [text for line, text in sheet.comments.items() if line < sheet.lines[first]]
        names = [name.strip() for name in comments[-1][1:].split(sheet.separator)] if comments else []
        width = max(map(_width, rows[first : first + _TOP_ROWS]))
        is_named = len(names) == width and any(map(is_time_name, names))
        return first, names if is_named else [f"column {number + 1}" for number in range(width)], [""] * width
    if not fits(top) and fits(top - 1) and _width(rows[top - 1]) == _width(rows[top]):
        raise InputError(_not_dated(sheet, top, anchor))
    units: list[str] = []
    if fits(top - 1) and _is_unit_row(rows[top], rows[top - 1], anchor):
        units, top = rows[top], top - 1
    width = max(_width(rows[top]), _width(units))
    names = [_cell(rows[top], column) for column in range(width)]
    if len(set(filter(None, names))) < len(list(filter(None, names))) and top > 0 and len(rows[top - 1]) > 1:
        group = ""
        for column in range(width):  # a merged cell holds its text in the first of its columns
            group = _cell(rows[top - 1], column) or group
            names[column] = f"{group} {names[column]}".strip()
    return top, names, [_cell(units, column) for column in range(width)]


def _width(row: list[str]) -> int:
    return next((column + 1 for column in reversed(range(len(row))) if row[column].strip()), 0)


def _is_unit_row(row: list[str], above: list[str], anchor: int) -> bool:
    own, upper = _cell(row, anchor), _cell(above, anchor)
    if not is_time_name(upper) or _width(above) < _width(row):
        return False
    has_unit = any(find_unit(f"[{cell}]") for cell in row if cell.strip())
    return not is_time_name(own) or own.startswith(("(", "[")) or (has_unit and bool(re.match("yy|dd|mm", own, re.I)))


def _end(sheet: Sheet, dated: Bools, first: int, top: int, anchor: int) -> tuple[int, list[str], list[str]]:
    """Where the data ends, with notes and doubts about what is left out. The header may repeat within it."""
    rows, lines = sheet.rows, sheet.lines
    last = len(dated) - 1 - int(dated[::-1].argmax())
    known = [[cell.strip() for cell in row] for row in rows[:first]]
    for index in (np.flatnonzero(~dated[first:last]) + first).tolist():
        row = [cell.strip() for cell in rows[index]]
        if row in known or (not _cell(row, anchor) and not any(map(is_number, row)) and not _is_header(row)):
            continue
        following = index + int(dated[index:].argmax())
        header = rows[following - 1]
        if _is_header(header) and header in known:
            continue
        if _is_header(header) and sum(not is_missing(cell) for cell in header) > 1 and top < first:
            note = f"a second table, from line {lines[index]}, is left out"
            is_statistics = re.search("per[sc]entil", " ".join(map(" ".join, rows[index:following])), re.IGNORECASE)
            return index, [note], [] if is_statistics else [f"{note}. To read it, save it as a file of its own."]
        raise InputError(_not_dated(sheet, index, anchor))
    left_out = [lines[index] for index in range(last + 1, len(rows)) if rows[index][0] != "*"]
    notes = [f"what follows the data, from line {left_out[0]}, is left out"] if left_out else []
    if (
        notes
        and re.search(r"\d{4}|\d[-./]\d+[-./]\d", cell := _cell(rows[last + 1], anchor)[:10])
        and cell[0].isdigit()
    ):
        return last + 1, notes, [_not_dated(sheet, last + 1, anchor)]
    return last + 1, notes, []


def _not_dated(sheet: Sheet, row: int, anchor: int) -> str:
    return (
        f"line {sheet.lines[row]}: {shown(_cell(sheet.rows[row], anchor))} in column {anchor + 1} is not a date. "
        "Write it as in the other rows, or remove the line."
    )


def _squared(table: TextTable) -> TextTable:
    """Give every row the header's width, unless that could put a number under the wrong name."""
    width = len(table.names)
    require_cells(len(table.rows), width)
    sizes = np.array(list(map(len, table.rows)))
    usual = min(int(np.quantile(sizes, 0.9, method="higher")), width)
    full = table.rows[int((sizes >= usual).argmax())]
    for index in np.flatnonzero(sizes != width).tolist():
        row = table.rows[index]
        is_long = len(row) > width and (row[width].strip() or any(map(is_number, row[width:])))
        is_short = len(row) < usual and any(map(is_number, full[len(row) : usual])) and is_number(row[-1])
        if is_long or (is_short and not _hour_columns(table.names)):
            raise InputError(
                f"{table.place(index)} has {len(row)} cells and the header {table.names[:12]} has {width}. "
                "Give every row the same columns; with commas between cells, put a decimal comma in quotes."
            )
        row.extend([""] * (width - len(row)))
    return table


def _hour_columns(names: list[str]) -> dict[int, str]:
    """If the names are the hours or periods of a day: each one's column, and its number or clock time."""
    found = {
        column: hour[1] or hour[2]
        for column, name in enumerate(names)
        if (hour := _HOUR_HEADING.fullmatch(name.strip()))
    }
    starts = [int(re.split(r"\D", label)[0]) for label in found.values()]
    return found if len(set(starts)) >= 23 and starts[0] <= 1 and starts == sorted(starts) else {}


def _has_clock(table: TextTable, column: int) -> bool:
    cells = table.sample(column)
    return bool(cells) and (is_clock(cells[0]) or bool(read_stamps(cells).clock_s.any()))


def _hours_down(table: TextTable) -> TextTable:
    """Turn a row for each day, with a column for each hour, into a row for each hour."""
    hours = _hour_columns(table.names)
    others = [column for column in range(len(table.names)) if column not in hours]
    # Where the rows have times of their own, numbered columns are something else, such as price scenarios.
    if not hours or any(says(table.names[column], PERIOD) or _has_clock(table, column) for column in others):
        return table
    rows, origins = [], []
    for index, row in enumerate(table.rows):
        for column, label in hours.items():
            # 3A and 3B are the hour that autumn repeats, and 3B is blank on other days.
            if not (label[-1] in "bB" and is_missing(row[column])):
                rows.append([*(row[other] for other in others), label.rstrip("abAB"), row[column]])
                origins.append(index)
    summary = re.compile("max|min|mean|average|sum|total", re.IGNORECASE)
    names = ["" if summary.match(table.names[column]) else table.names[column] for column in others]
    return replace(
        table,
        names=[*names, "hour", "value"],
        units=[*(table.units[column] for column in others), "", table.units[min(hours)]],
        rows=rows,
        lines=table.lines[origins],
        files=table.files[origins],
        form=f"{table.form}, a row for each day",
    )
