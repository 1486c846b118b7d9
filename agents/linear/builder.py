"""A sparse linear programme, written in named blocks of columns and rows.

    maximise gain @ x    subject to    low ≤ x ≤ high,    row_low ≤ factors @ x ≤ row_high

A block is an array of indices in any shape, such as [step, reservoir], and values broadcast to that shape:

    volume = builder.columns("volume", (steps,), high=100)
    builder.rows("fall", (steps,), [(volume, 1), (earlier(volume), -1)], low=-5)
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from hydrogym.arrays import Floats, Ints

NO_COLUMN = -1
"""In a term, it stands for a column that does not exist, such as one of the step before the first."""

ColumnTerm = tuple[Ints, ArrayLike]
"""Columns and their coefficients, with a first axis like the rows'. Any further axes are summed."""


class Matrix(NamedTuple):
    """A whole programme as arrays."""

    gain: Floats
    low: Floats
    high: Floats
    factors: csc_array
    row_low: Floats
    row_high: Floats


class Entries(NamedTuple):
    """The coefficients of some new rows, or of some new columns, in compressed sparse form."""

    starts: Ints
    """Where each one's entries begin."""
    indices: Ints
    factors: Floats

    def owners(self, first: int) -> Ints:
        """The new row or column of each entry, if they are numbered from `first`."""
        counts = np.diff(self.starts, append=len(self.indices))
        return first + np.arange(len(self.starts), dtype=np.int64).repeat(counts)


class _Block(NamedTuple):
    name: str
    first: int
    shape: tuple[int, ...]
    labels: Sequence[str]

    @property
    def end(self) -> int:
        return self.first + math.prod(self.shape)

    def indices(self) -> Ints:
        return np.arange(self.first, self.end, dtype=np.int64).reshape(self.shape)

    def names(self) -> Iterator[str]:
        for place in np.ndindex(self.shape):
            parts = [str(index) for index in place]
            if self.labels:
                parts[-1] = self.labels[place[-1]]
            yield f"{self.name}({','.join(parts)})"


class SparseBuilder:
    """Collects blocks until `matrix` is asked for. `Programme` hands them to HiGHS as they come instead."""

    def __init__(self) -> None:
        self._column_blocks: list[_Block] = []
        self._row_blocks: list[_Block] = []
        self._column_values = [np.zeros((3, 0))]
        self._row_values = [np.zeros((2, 0))]
        self._coefficients = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]

    @property
    def column_count(self) -> int:
        return self._column_blocks[-1].end if self._column_blocks else 0

    @property
    def row_count(self) -> int:
        return self._row_blocks[-1].end if self._row_blocks else 0

    def columns(
        self,
        name: str,
        shape: tuple[int, ...],
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        gain: ArrayLike = 0.0,
        *,
        in_rows: Sequence[ColumnTerm] = (),
        labels: Sequence[str] = (),
    ) -> Ints:
        """Add a block of columns, and return their indices.

        `in_rows` enters them in rows that are already there: its terms name rows instead of columns.
        `labels` name the places along the last axis.
        """
        block = _Block(name, self.column_count, shape, labels)
        self._column_blocks.append(block)
        if block.end > block.first:
            self._store_columns(block.first, spread(shape, low, high, gain), _entries(math.prod(shape), in_rows))
        return block.indices()

    def rows(
        self,
        name: str,
        shape: tuple[int, ...],
        terms: Sequence[ColumnTerm],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        *,
        labels: Sequence[str] = (),
    ) -> Ints:
        """Add a block of rows, `low` ≤ the sum of the terms ≤ `high`, and return their indices."""
        block = _Block(name, self.row_count, shape, labels)
        self._row_blocks.append(block)
        if block.end > block.first:
            self._store_rows(block.first, spread(shape, low, high), _entries(math.prod(shape), terms))
        return block.indices()

    def column_names(self) -> list[str]:
        """Such as "volume(3,Upper)", for step 3."""
        return [name for block in self._column_blocks for name in block.names()]

    def row_names(self) -> list[str]:
        return [name for block in self._row_blocks for name in block.names()]

    def matrix(self) -> Matrix:
        """A copy of the programme as it stands."""
        low, high, gain = np.hstack(self._column_values)
        row_low, row_high = np.hstack(self._row_values)
        rows, columns, factors = map(np.concatenate, zip(*self._coefficients, strict=True))
        sparse = csc_array((factors, (rows, columns)), shape=(self.row_count, self.column_count))
        return Matrix(gain, low, high, sparse, row_low, row_high)

    def _store_columns(self, first: int, low_high_gain: Floats, entries: Entries) -> None:
        self._column_values.append(low_high_gain)
        self._coefficients.append((entries.indices, entries.owners(first), entries.factors))

    def _store_rows(self, first: int, low_high: Floats, entries: Entries) -> None:
        self._row_values.append(low_high)
        self._coefficients.append((entries.owners(first), entries.indices, entries.factors))

    def _forget_blocks_from(self, column_count: int, row_count: int) -> None:
        self._column_blocks = [block for block in self._column_blocks if block.first < column_count]
        self._row_blocks = [block for block in self._row_blocks if block.first < row_count]

    def _name_loaded_blocks(self, column_count: int, row_count: int) -> None:
        self._column_blocks = [_Block("x", 0, (column_count,), ())]
        self._row_blocks = [_Block("row", 0, (row_count,), ())]


def earlier(columns: Ints, steps: int = 1) -> Ints:
    """For each step, the column of so many steps before; none before the first."""
    return np.append(np.full(steps, NO_COLUMN), columns)[: len(columns)]


def spread(shape: tuple[int, ...], *values: ArrayLike) -> Floats:
    """Each value broadcast to the shape and flattened, as [value, element]."""
    table = np.empty((len(values), *shape))
    for row, value in enumerate(values):
        table[row] = value
    return table.reshape(len(values), math.prod(shape))


def _entries(count: int, terms: Sequence[ColumnTerm]) -> Entries:
    if not terms:
        return Entries(np.zeros(count, np.int64), np.zeros(0, np.int64), np.zeros(0))
    index_blocks = []
    factor_blocks = []
    for term_indices, term_factors in terms:
        spread_indices, spread_factors = np.broadcast_arrays(term_indices, np.asarray(term_factors, dtype=float))
        index_blocks.append(spread_indices.reshape(count, -1))
        factor_blocks.append(spread_factors.reshape(count, -1))
    indices = np.hstack(index_blocks)
    factors = np.hstack(factor_blocks)
    is_used = (indices != NO_COLUMN) & (factors != 0)
    starts = np.append(0, is_used.sum(axis=1).cumsum()[:-1])
    return Entries(starts, indices[is_used], factors[is_used])
