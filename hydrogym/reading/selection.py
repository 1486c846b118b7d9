"""Choosing one series in a table: its rows, its column and its unit.

Throughout, `taken` are the columns that have a use already: they hold times, choose rows, or are the series itself.
"""

import re
from collections.abc import Callable, Collection

import numpy as np

from hydrogym.errors import InputError, suggest
from hydrogym.reading import names
from hydrogym.reading.names import is_just, says
from hydrogym.reading.numbers import is_missing, is_value
from hydrogym.reading.publishers import Publisher
from hydrogym.reading.request import Request, find_name, folded, listed, option
from hydrogym.reading.table import TextTable
from hydrogym.reading.units import UnitOfMeasure, find_unit

_MOST_SUGGESTED_CELLS = 1000  # looking for the nearest among more is slow
_MOST_UNIT_CELLS = 100  # a true column of units has only a few distinct cells


def chosen_rows(table: TextTable, request: Request, publisher: Publisher) -> tuple[TextTable, dict[int, str]]:
    """The rows that `where` keeps, and what it asked of each column."""
    wanted = {find_name(key, table.names, "column"): value for key, value in request.where}
    for name, value in publisher.default_where:
        if name not in table.names:
            continue
        column = table.names.index(name)
        if column in wanted:
            continue
        # A choice of the user's in any column that says the same, such as CAISO's XML_DATA_ITEM, comes first.
        remaining = set(_rows_where(table, wanted).cells(column))
        if len(remaining) > 1 and value in remaining:
            wanted[column] = value
    return _rows_where(table, wanted), wanted


def _rows_where(table: TextTable, wanted: dict[int, str]) -> TextTable:
    for column, value in wanted.items():
        cells = table.cells(column)
        distinct = sorted(set(cells))
        fitting = {value} if value in distinct else {cell for cell in distinct if _bare(cell) == _bare(value)}
        if not fitting:
            hint = suggest(value, distinct[:_MOST_SUGGESTED_CELLS])
            raise InputError(f"no row has {table.names[column]} = {value!r}. {hint}")
        table = table.keep(np.array([cell in fitting for cell in cells]))
    return table


def _bare(label: str) -> str:
    """A label without its prefix: ENTSO-E writes BZN|LV, and a spreadsheet drops the zeros before a site's number."""
    return re.sub(r"^(bzn\||0+(?=\d))", "", folded(label))


def value_columns(table: TextTable, taken: Collection[int]) -> list[int]:
    """The columns that hold numbers, or marks for missing ones."""
    found = []
    for column in range(len(table.names)):
        if column in taken:
            continue
        cells = table.sample(column)
        present = [cell for cell in cells if not is_missing(cell)]
        if cells and sum(map(is_value, present)) >= len(present) / 2:
            found.append(column)
    return found


def chosen_column(table: TextTable, taken: Collection[int], request: Request, publisher: Publisher) -> int:
    """The column that the user named, or else the only one that can be the series."""
    likely = _likely_columns(table, taken, publisher)
    if request.column is not None:
        return _named_column(table, request.column, likely, taken)

    def has_fitting_unit(column: int) -> bool:
        unit = _header_unit(table, column)
        return unit is None or unit.kind == request.kind

    if len(likely) > 1 and request.kind in ("price", "flow"):
        likely = _prefer(likely, has_fitting_unit)
    if len(likely) > 1:
        raise InputError(
            f"its columns of values are {listed([table.names[column] for column in likely])}. "
            f"Name one with {option('column')}; a part of the name will do.{several_series_hint(table, taken)}"
        )
    if likely:
        return likely[0]
    # A lone column is read all the same, so that its first bad cell gets the blame.
    others = [column for column in range(len(table.names)) if column not in taken]
    if len(others) != 1:
        raise InputError(f"none of its columns {listed(table.names)} holds numbers. Add a column of values.")
    return others[0]


def _likely_columns(table: TextTable, taken: Collection[int], publisher: Publisher) -> list[int]:
    def is_publishers_series(column: int) -> bool:
        return bool(publisher.value_names and re.search(publisher.value_names, table.names[column]))

    def has_name_of_values(column: int) -> bool:
        return bool(table.names[column]) and not says(table.names[column], names.NO_VALUE)

    def has_measurements(column: int) -> bool:
        return not all(re.fullmatch(r"-999+([.,]0*)?", row[column].strip()) for row in table.rows)

    columns = value_columns(table, taken)
    for is_likely in (is_publishers_series, has_name_of_values, has_measurements):
        columns = _prefer(columns, is_likely)
    return columns


def _prefer(columns: list[int], is_likely: Callable[[int], bool]) -> list[int]:
    """Those that pass the test, or all if none does."""
    passing = list(filter(is_likely, columns))
    return passing if passing else columns


def _named_column(table: TextTable, typed: str, likely: list[int], taken: Collection[int]) -> int:
    try:
        column = find_name(typed, table.names, "column", likely)
    except InputError:
        for name, labels in _label_columns(table, taken).items():
            if folded(typed) in map(folded, labels):
                raise InputError(
                    f"{typed!r} is no column, but stands in the column {name!r}. "
                    f"Choose its rows with {option('where')}: {name}={typed}."
                ) from None
        raise
    if column in taken:
        raise InputError(f"the column {table.names[column]!r} holds times or chooses rows. Name one of values.")
    return column


def _label_columns(table: TextTable, taken: Collection[int]) -> dict[str, list[str]]:
    """The names of the columns that sort rows into groups, each with its labels."""
    numeric = value_columns(table, taken)
    found = {}
    for column, name in enumerate(table.names):
        if column in taken or not name:
            continue
        if column not in numeric or says(name, "id|ptid|no|sequence"):
            found[name] = sorted(set(table.cells(column)) - {""})
    return {name: labels for name, labels in found.items() if len(labels) > 1}


def several_series_hint(table: TextTable, taken: Collection[int], rows: tuple[int, int] | None = None) -> str:
    """A sentence that lists the series in a long table, if there are several; else nothing.

    Given two `rows` of one time, any column that tells them apart counts. Else only a name such as `Area` does.
    """
    if rows is None:
        no_areas = [column for column, name in enumerate(table.names) if not says(name, names.AREA)]
        taken = {*taken, *no_areas}
    for name, labels in _label_columns(table, taken).items():
        if rows is None:
            tells_apart = not any(map(is_missing, labels))
        else:
            column = table.names.index(name)
            label, other_label = (table.rows[row][column].strip() for row in rows)
            tells_apart = label != other_label and not says(name, names.QUALITY)
        if tells_apart:
            return (
                f" The column {name!r} holds several series: {listed(labels)}. "
                f"Choose one with {option('where')}, such as {name}={labels[0]}."
            )
    return ""


def file_unit(table: TextTable, column: int, beside_numbers: str, publisher: Publisher) -> UnitOfMeasure | None:
    """A column's unit, from the nearest place that gives one.

    Those places are the cells, the header, a column of units, the title, and the publisher.
    """
    in_cells = find_unit(beside_numbers)
    if beside_numbers and in_cells is None:
        in_cells = UnitOfMeasure("other", beside_numbers, factor=None)
    found = [in_cells, _header_unit(table, column), *_units_in_unit_columns(table, column)]
    if not any(found):
        in_title = _units_in_title(table.title)
        if len({unit.factor for unit in in_title}) > 1:
            return UnitOfMeasure("other", " or ".join(sorted(unit.name for unit in in_title)), factor=None)
        found += sorted(in_title, key=str)
        if publisher.unit:
            found.append(find_unit(publisher.unit))

    units = [unit for unit in found if unit]
    # "EUR" alone gives way to "ct/kWh".
    for unit in units:
        if unit.factor != 1:
            return unit
    return units[0] if units else None


def _header_unit(table: TextTable, column: int) -> UnitOfMeasure | None:
    """The unit under the column's name, or else in it."""
    under_name = table.units[column]
    if under_name:
        has_brackets = re.search(r"[(\[]", under_name)
        if unit := find_unit(under_name if has_brackets else f"[{under_name}]"):
            return unit
    return find_unit(table.names[column])


def _units_in_unit_columns(table: TextTable, value_column: int) -> list[UnitOfMeasure]:
    """What columns such as `Unit` and `Currency` hold. Each must give one unit for all rows."""
    units: list[UnitOfMeasure] = []
    for column, name in enumerate(table.names):
        if column == value_column or not is_just(name, names.UNIT):
            continue
        spellings = {}
        for cell in sorted(set(table.cells(column)))[:_MOST_UNIT_CELLS]:
            if unit := find_unit(f"[{cell}]"):
                spellings[unit] = cell
        if len(spellings) > 1:
            raise InputError(
                f"the column {name!r} holds {listed([*spellings.values()])}. Choose one with {option('where')}."
            )
        units.extend(spellings)
    return units


def _units_in_title(title: str) -> set[UnitOfMeasure]:
    """The units of prices and flows in the lines above the header."""
    found = [find_unit(line) for line in title.splitlines() if "/" in line or " per " in line]
    return {unit for unit in found if unit and unit.kind != "other"}
