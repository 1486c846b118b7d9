"""A linear programme that grows in blocks of arrays, and is kept so that each solve starts from the last basis."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from hydrogym.arrays import Floats, Ints

Term = tuple[Ints, ArrayLike]
"""Columns and their coefficients. Axes beyond those of the rows are summed, and column -1 is left out."""
_PIVOTS_A_SIZE, _FEW_PIVOTS = 10, 1000
"""A solve takes fewer pivots than it has rows and columns. Far more mean that it cycles, which would never end."""
_DEVEX = 1


class Solution(NamedTuple):
    values: Floats
    objective: float


class Matrix(NamedTuple):
    """Maximise `gain @ x`, with `low <= x <= high` and `row_low <= factors @ x <= row_high`."""

    gain: Floats
    low: Floats
    high: Floats
    factors: csc_array
    row_low: Floats
    row_high: Floats


class Programme:
    """A maximisation. Columns and rows are arrays of indices, in any shape; values broadcast to that shape."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")  # undoing it can leave a basis that the simplex cannot mend
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._bases: dict[tuple[int, int], Any] = {}

    @property
    def size(self) -> tuple[int, int]:
        """The counts of columns and of rows."""
        return self._highs.getNumCol(), self._highs.getNumRow()

    def columns(
        self, shape: tuple[int, ...], low: ArrayLike = 0.0, high: ArrayLike = np.inf, gain: ArrayLike = 0.0
    ) -> Ints:
        columns: Ints = self._highs.getNumCol() + np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
        self._highs.addVars(columns.size, *_flat(columns, low, high)[2:])
        self.set_gains(columns, gain)
        return columns

    def rows(self, shape: tuple[int, ...], terms: list[Term], low: ArrayLike, high: ArrayLike) -> Ints:
        """Add `low <= sum of terms <= high`."""
        rows = np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
        if not rows.size:
            return rows
        rows += self._highs.getNumRow()
        self._highs.addRows(rows.size, *_flat(rows, low, high)[2:], *_entries(rows.size, terms))
        return rows

    def columns_in(self, count: int, terms: list[Term], high: ArrayLike, gain: ArrayLike) -> Ints:
        """Add columns from 0 to `high` that enter rows already there. Each term names rows instead of columns."""
        columns: Ints = self._highs.getNumCol() + np.arange(count)
        self._highs.addCols(count, *_flat(columns, gain, 0, high)[2:], *_entries(count, terms))
        return columns

    def cut_back(self, size: tuple[int, int]) -> None:
        """Drop all that came after the programme had this size. If it grows back alike, it takes up its basis."""
        if (basis := self._highs.getBasis()).valid:
            self._bases[self.size] = basis
        columns, rows = (np.arange(kept, now, dtype=np.int32) for kept, now in zip(size, self.size, strict=True))
        self._highs.deleteCols(len(columns), columns)
        self._highs.deleteRows(len(rows), rows)

    def price_cheaply(self) -> None:
        """For a plain network, whose pivots are so quick that exact edge weights cost more than they save."""
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def set_gains(self, columns: Ints, gain: ArrayLike) -> None:
        self._highs.changeColsCost(*_flat(columns, gain))

    def bound_columns(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        self._highs.changeColsBounds(*_flat(columns, low, high))

    def bound_rows(self, rows: Ints, low: ArrayLike, high: ArrayLike) -> None:
        for entry in zip(*(part.tolist() for part in _flat(rows, low, high)[1:]), strict=True):
            self._highs.changeRowBounds(*entry)

    def set_coefficients(self, rows: Ints, columns: Ints, factors: ArrayLike) -> None:
        parts = (part.ravel().tolist() for part in np.broadcast_arrays(rows, columns, factors))
        for entry in zip(*parts, strict=True):
            self._highs.changeCoeff(*entry)

    def solve(self, seconds: float = np.inf) -> Solution | None:
        """The optimum; None if there is none, or no time to find it."""
        highs, status = self._highs, highspy.HighsModelStatus
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))  # its clock spans all solves
        highs.setOptionValue("simplex_iteration_limit", min(_PIVOTS_A_SIZE * sum(self.size) + _FEW_PIVOTS, 2**31 - 1))
        if (basis := self._bases.pop(self.size, None)) is not None:
            highs.setBasis(basis)
        highs.run()
        if highs.getModelStatus() not in (status.kOptimal, status.kInfeasible, status.kTimeLimit):
            highs.clearSolver()  # the old basis was ill-conditioned, or led into a cycle
            highs.run()
        if highs.getModelStatus() != status.kOptimal:
            return None
        return Solution(np.array(highs.getSolution().col_value), highs.getObjectiveValue())

    def matrix(self) -> Matrix:
        """A copy of the programme as it stands."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        entries = lp.a_matrix_
        factors = csc_array((entries.value_, entries.index_, entries.start_), shape=self.size[::-1])
        gain, low, high = map(np.array, (lp.col_cost_, lp.col_lower_, lp.col_upper_))
        return Matrix(gain, low, high, factors, np.array(lp.row_lower_), np.array(lp.row_upper_))

    def duals(self, rows: Ints) -> Floats:
        """What the last optimum gains as each row's bounds rise."""
        return np.array(self._highs.getSolution().row_dual, dtype=float)[rows]


def _entries(count: int, terms: list[Term]) -> tuple[Any, ...]:
    """The terms of so many rows or columns, as a compressed sparse matrix."""
    if not terms:
        return 0, np.zeros(count, np.int32), np.zeros(0, np.int32), np.zeros(0)
    blocks = [np.broadcast_arrays(indices, np.asarray(factors, dtype=float)) for indices, factors in terms]
    indices, factors = (np.hstack([block[part].reshape(count, -1) for block in blocks]) for part in range(2))
    used = (indices >= 0) & (factors != 0)
    starts = np.append(0, used.sum(axis=1).cumsum()[:-1]).astype(np.int32)
    return int(used.sum()), starts, indices[used].astype(np.int32), factors[used]


def earlier(columns: Ints, steps: int) -> Ints:
    """The columns of so many steps before; none before the start."""
    return np.append(np.full(steps, -1), columns)[: len(columns)]


def _flat(indices: Ints, *values: ArrayLike) -> tuple[Any, ...]:
    """The arguments that HiGHS takes: a count, the indices, and each value for each index."""
    spread = np.empty((len(values), *indices.shape))
    for row, value in enumerate(values):
        spread[row] = value
    return indices.size, indices.ravel().astype(np.int32), *spread.reshape(len(values), indices.size)
