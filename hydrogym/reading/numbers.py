"""Columns of numbers, with either decimal mark."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.reading.request import option, shown
from hydrogym.reading.table import Table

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
    table: Table,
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
    decimal = decimal or _shown_mark(cells) or _shown_mark([cell for other in beside for cell in table.sample(other)])
    decimal = decimal or usual
    if decimal is None and (unclear := [cell for cell in cells if re.fullmatch(_MAY_BE_GROUPED, cell)]):
        problem = f"may hold a thousands separator or a decimal mark. {remedy}"
        decimal = _usual_mark(unclear, cells, table.separator)
        if decimal is None:
            require([cell != unclear[0] for cell in cells], problem)
        elif decimal == "." and table.separator == ";":
            doubt = f"{shown(unclear[0])} is read as a decimal, yet {problem}"
    mark, grouping = decimal or ".", _GROUP_MARKS + ("." if decimal == "," else ",")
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
    """A unit counts only if every number has the same one."""
    if not cells or is_number(cells[0]) or not is_value(cells[0]):
        return cells, ""
    parts = [found.groups("") for cell in cells if (found := _WITH_UNIT.fullmatch(cell))]
    units = {(before + after).strip() for _, before, _, after in parts}
    if len(parts) < len(cells) or len(units) > 1:
        return cells, ""
    return [sign + number.strip() for sign, _, number, _ in parts], units.pop()


def _shown_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that most of the cells which can be read in only one way have."""
    votes = {".": 0, ",": 0}
    for cell in cells[:: 1 + len(cells) // 2000]:
        marks = re.findall("[.,]", cell)
        if marks and is_number(cell) and not re.fullmatch(_MAY_BE_GROUPED, cell):
            is_grouping = len(marks) > 1 and len(set(marks)) == 1
            votes[".,".replace(marks[0], "") if is_grouping else marks[-1]] += 1
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def _usual_mark(unclear: list[str], cells: list[str], separator: str) -> str | None:
    """Every mark has three digits after it. Beside whole numbers such as 950, 1.234 may well be 1234."""
    marks = {cell[-4] for cell in unclear}
    if separator != ";":
        return "." if marks == {"."} else None
    in_hundreds = any(re.fullmatch(r"-?[0-9]{3}", cell) for cell in cells)
    return marks.pop() if len(marks) == 1 and not in_hundreds else None
