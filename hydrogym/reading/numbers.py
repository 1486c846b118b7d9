"""Columns of numbers, with either decimal mark."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.reading.request import option, shown
from hydrogym.reading.sheets import spread_sample
from hydrogym.reading.table import TextTable

_MISSING_MARKS = "- -- --- – — . .. na n/a n/e n.a. nan null none #n/a #nv"
_USGS_CODES = "ice eqp ssn dis bkw rat mnt fld dry pr zfl tst ***"  # what it writes in place of a flow
_MISSING = {"", *_MISSING_MARKS.split(), *_USGS_CODES.split()}

_GROUP_MARKS = " \u00a0\u202f\u2009'\u2019"  # spaces and apostrophes between thousands
_ANY_NUMBER = rf"[-+−]?[.,]?[0-9][0-9.,{_GROUP_MARKS}]*(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(_ANY_NUMBER)
_WITH_UNIT = re.compile(
    r"(?P<sign>[-−]?)(?P<before>[$€£]|[A-Z]{3} |) ?"
    rf"(?P<number>{_ANY_NUMBER}?) ?"
    r"(?P<after>(?:[$€£¢]|[^\W\d_]).{0,12})?"
)
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1.234 may be a decimal, or 1234

_LARGEST_VALUE = 1e15  # as for a number in a scenario
_SAMPLE_CELLS = 2000  # enough to tell the decimal mark
_STATE_MARK = f"State the decimal mark with {option('decimal')}."


class Numbers(NamedTuple):
    """A column as it was read."""

    values: Floats
    """NaN where one is missing."""
    unit: str
    """What stands beside every number."""
    decimal: str | None
    """None where no cell needed a decimal mark."""
    doubt: str | None


class _DistinctCells:
    """A column's cells that are not missing, each once, as a long column repeats most of them."""

    def __init__(self, table: TextTable, column: int) -> None:
        self._table = table
        self._column = column
        self._code_of_row, distinct = pd.factorize(np.array(table.cells(column), dtype=object))
        self._present = np.array([cell.lower() not in _MISSING for cell in distinct])
        self.cells: list[str] = distinct[self._present].tolist()

    def require(self, good: Sequence[object], problem: str) -> None:
        """Blame the first row whose cell is not `good`, which has an entry for each of `cells`."""
        by_code = np.ones(len(self._present), dtype=bool)
        by_code[self._present] = list(map(bool, good))
        self._table.require(by_code[self._code_of_row], self._column, problem)

    def by_row(self, values: Floats) -> Floats:
        """From a value for each of `cells` to one for each row, with NaN for the missing."""
        by_code = np.full(len(self._present), np.nan)
        by_code[self._present] = values
        return np.asarray(by_code[self._code_of_row])


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_value(cell: str) -> bool:
    """Whether it is a number, perhaps with a unit beside it."""
    if is_number(cell):
        return True
    may_hold_unit = re.search("[$€£¢/]|[A-Z]{3}|cfs", cell)
    return bool(may_hold_unit and _WITH_UNIT.fullmatch(cell))


def read_numbers(
    table: TextTable,
    column: int,
    decimal: str | None,
    beside: Sequence[int] = (),
    usual: str | None = None,
    remedy: str = _STATE_MARK,
) -> Numbers:
    """Read a column of numbers, with the `decimal` mark if that is known.

    Where the column does not show its mark, the columns `beside` it may, or else the publisher's `usual` one holds.
    Where it stays open, the message ends with `remedy`.
    """
    distinct = _DistinctCells(table, column)
    cells, unit = _without_unit(distinct.cells)
    if not cells:
        return Numbers(np.full(len(table.rows), np.nan), unit, decimal=None, doubt=None)
    cells = "\n".join(cells).replace("−", "-").split("\n")
    distinct.require(
        list(map(_NUMBER.fullmatch, cells)), "is not a number. Write it like 1234.5, or leave the cell empty."
    )

    doubt = None
    decimal = decimal or _evident_mark(cells)
    if decimal is None and (ambiguous := list(filter(_AMBIGUOUS.fullmatch, cells))):
        problem = f"may hold a thousands separator or a decimal mark. {remedy}"
        mark_beside = _evident_mark([cell for other in beside for cell in table.sample(other)])
        decimal, is_sure = _likely_mark(ambiguous, cells, table.separator, mark_beside, usual)
        if decimal is None:
            distinct.require([cell != ambiguous[0] for cell in cells], problem)
        elif not is_sure:
            doubt = f"{shown(ambiguous[0])} is read as a decimal, yet {problem}"

    if table.is_workbook and decimal == ",":
        # A workbook's true numbers come with a point, beside any that are text.
        distinct.require(
            [not _AMBIGUOUS.fullmatch(cell) or "," in cell for cell in cells],
            "is a number among texts with a decimal comma. Make them all numbers.",
        )
    values = _parse(distinct, cells, decimal or ".")
    return Numbers(distinct.by_row(values), unit, decimal, doubt)


def _parse(distinct: _DistinctCells, cells: list[str], mark: str) -> Floats:
    """The values of cells that must all have the decimal `mark`, with any other mark between thousands."""
    group_marks = _GROUP_MARKS + _other_mark(mark)
    whole_part = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group_marks}][0-9]{{3}})+)"
    well_formed = re.compile(rf"[-+]?{whole_part}(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?")
    distinct.require(
        list(map(well_formed.fullmatch, cells)),
        f"is not a number with the decimal mark {mark!r}. Write all numbers alike.",
    )
    # One pass over the joined text is much quicker than one for each cell.
    text = re.sub(f"[{group_marks}]", "", "\n".join(cells)).replace(",", ".")
    values = np.array(text.split("\n"), dtype=float)
    distinct.require((np.abs(values) <= _LARGEST_VALUE).tolist(), "is too large. Correct it.")
    return values


def _other_mark(mark: str) -> str:
    return "." if mark == "," else ","


def _without_unit(cells: list[str]) -> tuple[list[str], str]:
    """The bare numbers and their unit, where most have one beside them. A cell without that unit becomes no number."""
    if not cells or is_number(cells[0]) or not is_value(cells[0]):
        return cells, ""
    matches = list(map(_WITH_UNIT.fullmatch, cells))
    units = list(map(_unit_beside, matches))
    unit = units[0]
    if not unit or units.count(unit) < len(units) / 2:
        return cells, ""
    numbers = []
    for match, own_unit in zip(matches, units, strict=True):
        if match and own_unit == unit:
            numbers.append(match["sign"] + match["number"].strip())
        else:
            numbers.append("?")
    return numbers, unit


def _unit_beside(match: re.Match[str] | None) -> str:
    if match is None:
        return ""
    return f"{match['before']}{match['after'] or ''}".strip()


def _evident_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of most of the cells that can be read in only one way."""
    votes = {".": 0, ",": 0}
    for cell in spread_sample(cells, _SAMPLE_CELLS):
        marks = re.findall("[.,]", cell)
        if not marks or not is_number(cell) or _AMBIGUOUS.fullmatch(cell):
            continue
        only_groups_thousands = len(marks) > 1 and len(set(marks)) == 1
        if only_groups_thousands:
            votes[_other_mark(marks[0])] += 1
        else:
            votes[marks[-1]] += 1
    if not any(votes.values()):
        return None
    return max(votes, key=lambda mark: votes[mark])


def _likely_mark(
    ambiguous: list[str], cells: list[str], separator: str, mark_beside: str | None, usual: str | None
) -> tuple[str | None, bool]:
    """The decimal mark where every mark has three digits after it, and whether that is sure."""
    marks = {cell[-4] for cell in ambiguous}
    mark = marks.pop() if len(marks) == 1 else None
    if mark == "." and separator in (",", ""):
        return mark, True
    # Beside whole numbers such as 950, 1.234 may well be 1234.
    has_hundreds = any(re.fullmatch(r"-?[0-9]{3}", cell) for cell in cells)
    if mark_beside is not None and (mark_beside in (mark, usual) or has_hundreds):
        return mark_beside, True
    if usual is not None and mark_beside is None:
        return usual, True
    if separator == ";":
        return (None if has_hundreds else mark), False
    if mark == ".":
        return mark, not has_hundreds and mark_beside is None
    return None, False
