"""Choosing one series in a table: its rows, its column and its unit."""

import re
from collections.abc import Collection

import numpy as np

from hydrogym.errors import InputError, suggest
from hydrogym.reading import names
from hydrogym.reading.names import is_just, says
from hydrogym.reading.numbers import is_missing, is_value
from hydrogym.reading.publishers import Publisher
from hydrogym.reading.request import Request, find_name, folded, listed, option
from hydrogym.reading.table import TextTable
from hydrogym.reading.units import UnitOfMeasure, find_unit


def chosen_rows(table: TextTable, request: Request, publisher: Publisher) -> tuple[TextTable, dict[int, str]]:
    """The rows that `where` keeps, and what it asked of each column."""
    wanted = {find_name(key, table.names, "column"): value for key, value in request.where}
    for name, value in publisher.rows:
        # A choice of the user's in any column that says the same, such as CAISO's XML_DATA_ITEM, comes first.
        if name in table.names and (column := table.names.index(name)) not in wanted:
            left = _where(table, wanted)
            if len(cells := set(left.cells(column))) > 1 and value in cells:
                wanted[column] = value
    return _where(table, wanted), wanted


def _where(table: TextTable, wanted: dict[int, str]) -> TextTable:
    for column, value in wanted.items():
        cells = table.cells(column)
        distinct = sorted(set(cells))
        fitting = {value} if value in distinct else {cell for cell in distinct if _bare(cell) == _bare(value)}
        if not fitting:
            raise InputError(f"no row has {table.names[column]} = {value!r}. {suggest(value, distinct[:1000])}")
        table = table.keep(np.array([cell in fitting for cell in cells]))
    return table


def _bare(label: str) -> str:
    """ENTSO-E writes an area as BZN|LV, and a spreadsheet drops the zeros before a site's number."""
    return re.sub(r"^(bzn\||0+(?=\d))", "", folded(label))


def value_columns(table: TextTable, taken: Collection[int]) -> list[int]:
    """The columns that hold numbers, or marks for missing ones."""
    found = []
    for column in range(len(table.names)):
        cells = [] if column in taken else table.sample(column)
        present = [cell for cell in cells if not is_missing(cell)]
        if cells and sum(map(is_value, present)) >= len(present) / 2:
            found.append(column)
    return found


def chosen_column(table: TextTable, taken: Collection[int], request: Request, publisher: Publisher) -> int:
    found = value_columns(table, taken)
    for is_likely in (
        lambda column: publisher.values and re.search(publisher.values, table.names[column]),
        lambda column: table.names[column] and not says(table.names[column], names.NO_VALUE),
        lambda column: not all(re.fullmatch(r"-999+([.,]0*)?", row[column].strip()) for row in table.rows),
    ):
        found = list(filter(is_likely, found)) or found
    if request.column is not None:
        return _named_column(table, request.column, found, taken)
    if len(found) > 1 and request.kind in ("price", "flow"):
        units = {column: header_unit(table, column) for column in found}
        found = [column for column, unit in units.items() if unit is None or unit.kind == request.kind] or found
    if len(found) > 1:
        raise InputError(
            f"its columns of values are {listed([table.names[column] for column in found])}. "
            f"Name one with {option('column')}; a part of the name will do.{areas(table, taken)}"
        )
    others = [column for column in range(len(table.names)) if column not in taken]
    if not found and len(others) != 1:
        raise InputError(f"none of its columns {listed(table.names)} holds numbers. Add a column of values.")
    return (found or others)[0]


def _named_column(table: TextTable, typed: str, likely: list[int], taken: Collection[int]) -> int:
    try:
        column = find_name(typed, table.names, "column", likely)
    except InputError:
        for name, cells in _labels(table, taken).items():
            if folded(typed) in map(folded, cells):
                raise InputError(
                    f"{typed!r} is no column, but stands in the column {name!r}. "
                    f"Choose its rows with {option('where')}: {name}={typed}."
                ) from None
        raise
    if column in taken:
        raise InputError(f"the column {table.names[column]!r} holds times or chooses rows. Name one of values.")
    return column


def _labels(table: TextTable, taken: Collection[int]) -> dict[str, list[str]]:
    """The columns that sort rows into kinds, with those kinds."""
    numeric = value_columns(table, taken)
    found = {
        name: sorted(set(table.cells(column)) - {""})
        for column, name in enumerate(table.names)
        if column not in taken and name and (column not in numeric or says(name, "id|ptid|no|sequence"))
    }
    return {name: cells for name, cells in found.items() if len(cells) > 1}


def areas(table: TextTable, taken: Collection[int], rows: tuple[int, int] | None = None) -> str:
    """A sentence that lists the series in a long table, if there are several; else nothing.

    Given two `rows` of one time, any column that tells them apart counts. Else only a name such as `Area` does.
    """
    if rows is None:
        taken = {*taken, *(column for column, name in enumerate(table.names) if not says(name, names.AREA))}
    for name, cells in _labels(table, taken).items():
        column = table.names.index(name)
        if rows is None:
            parts_them = not any(map(is_missing, cells))
        else:
            parts_them = len({table.rows[row][column].strip() for row in rows}) > 1 and not says(name, names.QUALITY)
        if parts_them:
            return (
                f" The column {name!r} holds several series: {listed(cells)}. "
                f"Choose one with {option('where')}, such as {name}={cells[0]}."
            )
    return ""


def header_unit(table: TextTable, column: int) -> UnitOfMeasure | None:
    under = table.units[column]
    in_row = find_unit(under if re.search(r"[(\[]", under) else f"[{under}]") if under else None
    return in_row or find_unit(table.names[column])


def file_unit(table: TextTable, column: int, beside_numbers: str, publisher: Publisher) -> UnitOfMeasure | None:
    """From the nearest place that gives one: the cells, the header, a column of units, the title, or the publisher."""
    found = [find_unit(beside_numbers), header_unit(table, column)]
    if beside_numbers and found[0] is None:
        found[0] = UnitOfMeasure("other", beside_numbers, None)
    for other, name in enumerate(table.names):
        if other != column and is_just(name, names.UNIT):
            known = {unit: cell for cell in sorted(set(table.cells(other)))[:100] if (unit := find_unit(f"[{cell}]"))}
            if len(known) > 1:
                raise InputError(
                    f"the column {name!r} holds {listed([*known.values()])}. Choose one with {option('where')}."
                )
            found += known
    if not any(found):
        in_title = {
            unit for line in table.title.splitlines() if "/" in line or " per " in line if (unit := find_unit(line))
        }
        in_title = {unit for unit in in_title if unit.kind != "other"}
        if len({unit.factor for unit in in_title}) > 1:
            return UnitOfMeasure("other", " or ".join(sorted(unit.name for unit in in_title)), None)
        found += [*sorted(in_title, key=str), find_unit(publisher.unit or "")]
    units = [unit for unit in found if unit]
    # "EUR" alone gives way to "ct/kWh".
    return next((unit for unit in units if unit.factor != 1), units[0] if units else None)
