"""A table of text with named columns, whose rows know where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Self

import numpy as np

from hydrogym.arrays import Bools, Ints
from hydrogym.errors import InputError
from hydrogym.reading.request import shown

_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class TextTable:
    names: list[str]
    units: list[str]
    """What a row of units says under each name."""
    rows: list[list[str]]
    lines: Ints
    files: Ints
    """For each row, its place in `file_names`."""
    file_names: list[str]
    title: str
    """All that stands above the header."""
    form: str
    separator: str
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """What deserves a warning."""
    _cells: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_workbook(self) -> bool:
        return "workbook" in self.form

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            self._cells[column] = list(map(str.strip, map(itemgetter(column), self.rows)))
        return self._cells[column]

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells that are not blank, from all over it."""
        some = [cell for row in self.rows[:: 1 + len(self.rows) // _SAMPLE_ROWS] if (cell := row[column].strip())]
        return some or list(filter(None, self.cells(column)))[:_SAMPLE_ROWS]

    def keep(self, wanted: Bools) -> Self:
        rows = [self.rows[index] for index in np.flatnonzero(wanted).tolist()]
        return replace(self, rows=rows, lines=self.lines[wanted], files=self.files[wanted])

    def place(self, row: int) -> str:
        name = self.file_names[self.files[row]]
        return f"line {self.lines[row]}" + (f" of {name}" if name else "")

    def places(self, first: int, second: int) -> str:
        if self.file_names == [""]:
            return f"lines {self.lines[first]} and {self.lines[second]}"
        return f"{self.place(first)} and {self.place(second)}"

    def require(self, good: Bools, column: int, problem: str) -> None:
        """Blame the first cell that is not `good`."""
        if not good.all():
            row = int(good.argmin())
            cell = shown(self.rows[row][column].strip())
            raise InputError(f"{self.place(row)}: {cell} in column {shown(self.names[column])} {problem}")


def joined(tables: Sequence[TextTable]) -> TextTable:
    """Tables with one header, from a file each."""
    if len(tables) == 1:
        return tables[0]
    return replace(
        tables[0],
        rows=[row for table in tables for row in table.rows],
        lines=np.concatenate([table.lines for table in tables]),
        files=np.repeat(np.arange(len(tables)), [len(table.rows) for table in tables]),
        file_names=[table.file_names[0] for table in tables],
        notes=[],
        doubts=[f"{table.file_names[0]}: {doubt}" for table in tables for doubt in table.doubts],
    )
