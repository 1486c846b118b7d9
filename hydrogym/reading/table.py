"""A table of text with named columns, whose rows know where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Self

import numpy as np

from hydrogym.arrays import Bools, Ints
from hydrogym.errors import InputError
from hydrogym.reading.request import shown
from hydrogym.reading.sheets import spread_sample

_SAMPLE_ROWS = 200  # enough to tell what a column holds


@dataclass(frozen=True)
class TextTable:
    """The rows of data of one file, or of several that are laid out alike."""

    names: list[str]
    units: list[str]
    """What a row of units says under each name."""
    rows: list[list[str]]
    lines: Ints
    """For each row, its line in its file."""
    files: Ints
    """For each row, its place in `file_names`."""
    file_names: list[str]
    title: str
    """All that stands above the header."""
    form: str
    """In words, such as `utf-8 text with commas`."""
    separator: str
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """What deserves a warning."""
    _cells: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_workbook(self) -> bool:
        return "workbook" in self.form

    def cells(self, column: int) -> list[str]:
        """A whole column, without spaces around its cells."""
        if column not in self._cells:
            self._cells[column] = list(map(str.strip, map(itemgetter(column), self.rows)))
        return self._cells[column]

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells that are not blank, from all over it."""
        cells = [row[column].strip() for row in spread_sample(self.rows, _SAMPLE_ROWS)]
        if not any(cells):
            cells = self.cells(column)
        return list(filter(None, cells))[:_SAMPLE_ROWS]

    def keep(self, wanted: Bools) -> Self:
        """A table of the `wanted` rows."""
        rows = [self.rows[index] for index in np.flatnonzero(wanted).tolist()]
        return replace(self, rows=rows, lines=self.lines[wanted], files=self.files[wanted])

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        line = f"line {self.lines[row]}"
        file_name = self.file_names[self.files[row]]
        return f"{line} of {file_name}" if file_name else line

    def places(self, first: int, second: int) -> str:
        if self.file_names == [""]:
            return f"lines {self.lines[first]} and {self.lines[second]}"
        return f"{self.place(first)} and {self.place(second)}"

    def require(self, good: Bools, column: int, problem: str) -> None:
        """Blame the first cell that is not `good`."""
        if not good.all():
            raise self.cell_error(int(good.argmin()), column, problem)

    def cell_error(self, row: int, column: int, problem: str) -> InputError:
        """An error that quotes a cell and gives its place. `problem` ends the sentence."""
        cell = shown(self.rows[row][column].strip())
        return InputError(f"{self.place(row)}: {cell} in column {shown(self.names[column])} {problem}")


def joined(tables: Sequence[TextTable]) -> TextTable:
    """One table from several with the same header, each from one file."""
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
