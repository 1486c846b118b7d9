"""Columns of numbers, with either decimal mark."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.reading.request import option, shown
from hydrogym.reading.table import TextTable

_MISSING = {
    "", "-", "--", "---", "–", "—", ".", "..", "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "#n/a", "#nv",
    # What the USGS writes in place of a flow.
    "ice", "eqp", "ssn", "dis", "bkw", "rat", "mnt", "fld", "dry", "pr", "zfl", "tst", "***",
}  # fmt: skip
_GROUP_MARKS = " \u00a0\u202f\u2009'\u2019"
_LOOSE = rf"[-+−]?[.,]?[0-9][0-9.,{_GROUP_MARKS}]*(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(_LOOSE)
_WITH_UNIT = re.compile(rf"([-−]?)([$€£]|[A-Z]{{3}} |) ?({_LOOSE}?) ?((?:[$€£¢]|[^\W\d_]).{{0,12}})?")
_MAY_BE_GROUPED = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_STATE_MARK = f"State the decimal mark with {option('decimal')}."
_MIXED = "is a number among texts with a decimal comma. Make them all numbers."


class Numbers(NamedTuple):
    values: Floats
    """NaN where one is missing."""
    unit: str
    """What stands beside every number."""
    decimal: str | None
    doubt: str | None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_value(cell: str) -> bool:
    """A number, perhaps with a unit beside it."""
    return is_number(cell) or (bool(re.search("[$€£¢/]|[A-Z]{3}|cfs", cell)) and bool(_WITH_UNIT.fullmatch(cell)))


def read_numbers(
    table: TextTable,
    column: int,
    decimal: str | None,
    beside: Sequence[int] = (),
    usual: str | None = None,
    remedy: str = _STATE_MARK,
) -> Numbers:
    """Where the column does not show its decimal mark, the columns `beside` it may, or else the publisher's `usual`."""
    codes, distinct = pd.factorize(np.array(table.cells(column), dtype=object))
    present = np.array([cell.lower() not in _MISSING for cell in distinct])
    cells, unit = _without_unit(distinct[present].tolist())
    values, doubt = np.full(len(distinct), np.nan), None
    if not cells:
        return Numbers(values[codes], unit, None, None)

    def require(good: Sequence[object], problem: str) -> None:
        by_cell = np.ones(len(distinct), dtype=bool)
        by_cell[present] = list(map(bool, good))
        table.require(by_cell[codes], column, problem)

    text = "\n".join(cells).replace("−", "-")
    cells = text.split("\n")
    require(list(map(_NUMBER.fullmatch, cells)), "is not a number. Write it like 1234.5, or leave the cell empty.")
    decimal = decimal or _shown_mark(cells)
    if decimal is None and (unclear := [cell for cell in cells if re.fullmatch(_MAY_BE_GROUPED, cell)]):
        problem = f"may hold a thousands separator or a decimal mark. {remedy}"
        hinted = _shown_mark([cell for other in beside for cell in table.sample(other)])
        decimal, is_sure = _likely_mark(unclear, cells, table.separator, hinted, usual)
        if decimal is None:
            require([cell != unclear[0] for cell in cells], problem)
        elif not is_sure:
            doubt = f"{shown(unclear[0])} is read as a decimal, yet {problem}"
    mark, grouping = decimal or ".", _GROUP_MARKS + ("." if decimal == "," else ",")
    if table.is_workbook and mark == ",":  # its true numbers come with a point, beside any that are text
        require([not re.fullmatch(_MAY_BE_GROUPED, cell) or "," in cell for cell in cells], _MIXED)
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+)"
    exact = re.compile(rf"[-+]?{whole}(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?")
    require(
        list(map(exact.fullmatch, cells)),
        f"is not a number with the decimal mark {mark!r}. Write all numbers alike.",
    )
    values[present] = np.array(re.sub(f"[{grouping}]", "", text).replace(",", ".").split("\n"), dtype=float)
    require((np.abs(values[present]) <= 1e15).tolist(), "is too large. Correct it.")
    return Numbers(values[codes], unit, decimal, doubt)


def _without_unit(cells: list[str]) -> tuple[list[str], str]:
    """Where most numbers have a unit beside them, any cell without that unit becomes no number."""
    if not cells or is_number(cells[0]) or not is_value(cells[0]):
        return cells, ""
    found = list(map(_WITH_UNIT.fullmatch, cells))
    units = [part and f"{part[2]}{part[4] or ''}".strip() for part in found]
    if not (unit := units[0]) or units.count(unit) < len(units) / 2:
        return cells, ""
    return [
        f"{part[1]}{part[3].strip()}" if part and own == unit else "?" for part, own in zip(found, units, strict=True)
    ], unit


def _shown_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that most of the cells which can be read in only one way have."""
    votes = {".": 0, ",": 0}
    for cell in cells[:: 1 + len(cells) // 2000]:
        marks = re.findall("[.,]", cell)
        if marks and is_number(cell) and not re.fullmatch(_MAY_BE_GROUPED, cell):
            is_grouping = len(marks) > 1 and len(set(marks)) == 1
            votes[".,".replace(marks[0], "") if is_grouping else marks[-1]] += 1
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def _likely_mark(
    unclear: list[str], cells: list[str], separator: str, beside: str | None, usual: str | None
) -> tuple[str | None, bool]:
    """The decimal mark where every mark has three digits after it, and whether that is sure."""
    marks = {cell[-4] for cell in unclear}
    mark = marks.pop() if len(marks) == 1 else None
    if mark == "." and separator in (",", ""):
        return mark, True
    # Beside whole numbers such as 950, 1.234 may well be 1234.
    in_hundreds = any(re.fullmatch(r"-?[0-9]{3}", cell) for cell in cells)
    if beside is not None and (beside in (mark, usual) or in_hundreds):
        return beside, True
    if usual is not None and beside is None:
        return usual, True
    if separator == ";":
        return None if in_hundreds else mark, False
    return ("." if mark == "." else None), not in_hundreds and beside is None
