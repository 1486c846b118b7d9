"""A programme kept in HiGHS, so that each solve starts from the last basis. No other module imports HiGHS."""

import os
import re
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array

from hydrogym.arrays import Bools, Floats, Ints

from .builder import Entries, Matrix, SparseBuilder, spread

Options = Mapping[str, Any]
"""HiGHS's own, by name."""

WARM_STARTS: Options = {"presolve": "off"}
"""For a programme that is solved again and again. Undoing presolve can leave a basis that the simplex cannot mend."""
CHEAP_PRICING: Options = {"simplex_dual_edge_weight_strategy": 1}
"""Devex pricing, for where exact edge weights cost more than they save, as in a plain network."""

_PIVOTS_A_ROW_OR_COLUMN = 10
_FEW_PIVOTS = 1000
"""A solve takes fewer pivots than it has rows and columns. Far more mean that it cycles, which would never end."""

_BASE_OPTIONS: Options = {
    "output_flag": False,
    "threads": 1,  # it would take half the machine's, in each of a benchmark's processes
}
_OPTIONS_OF_LATER_VERSIONS = {"mip_allow_cut_separation_at_nodes"}
"""They only save time, so a HiGHS that lacks them, as 1.11 does, goes without."""

# Before HiGHS had both, the "global" scheduler was the calling thread's.
_reset_scheduler = getattr(highspy.Highs, "resetThreadScheduler", highspy.Highs.resetGlobalScheduler)


class Status(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    OUT_OF_TIME = auto()
    OUT_OF_ITERATIONS = auto()
    OTHER = auto()
    """Such as numerical trouble, or the limit on nodes."""


_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Status.OUT_OF_TIME,
    highspy.HighsModelStatus.kIterationLimit: Status.OUT_OF_ITERATIONS,
}


class Solution(NamedTuple):
    values: Floats
    objective: float


class Size(NamedTuple):
    columns: int
    rows: int


class Programme(SparseBuilder):
    """A maximisation that can be changed between solves. Values broadcast to the shape of the indices given."""

    def __init__(self, options: Options = WARM_STARTS) -> None:
        super().__init__()
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self.set_options({**_BASE_OPTIONS, **options})
        _require(self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize), "to maximise")
        self._bases: dict[Size, Any] = {}

    @classmethod
    def of(cls, matrix: Matrix, options: Options, is_integer: Bools | None = None) -> Self:
        """A programme that is already written. With `is_integer` for each column, it is a mixed-integer one."""
        programme = cls(options)
        factors = matrix.factors
        row_count, column_count = factors.shape
        integrality = np.zeros(column_count) if is_integer is None else is_integer
        status = programme._highs.passModel(
            column_count,
            row_count,
            factors.nnz,
            highspy.MatrixFormat.kColwise,
            highspy.ObjSense.kMaximize,
            0.0,  # the objective's constant
            matrix.gain,
            matrix.low,
            matrix.high,
            matrix.row_low,
            matrix.row_high,
            _as_int32(factors.indptr),
            _as_int32(factors.indices),
            factors.data,
            _as_int32(integrality),
        )
        _require(status, "a programme")
        programme._name_loaded_blocks(column_count, row_count)
        return programme

    @property
    def size(self) -> Size:
        return Size(self.column_count, self.row_count)

    # Changing it.

    def set_options(self, options: Options) -> None:
        for name, value in options.items():
            status = self._highs.setOptionValue(name, value)
            if name not in _OPTIONS_OF_LATER_VERSIONS:
                _require(status, f"the option {name} = {value!r}")

    def set_gains(self, columns: Ints, gain: ArrayLike) -> None:
        status = self._highs.changeColsCost(columns.size, _as_int32(columns), *spread(columns.shape, gain))
        _require(status, "the gains of columns")

    def bound_columns(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        status = self._highs.changeColsBounds(columns.size, _as_int32(columns), *spread(columns.shape, low, high))
        _require(status, "the bounds of columns")

    def bound_rows(self, rows: Ints, low: ArrayLike, high: ArrayLike) -> None:
        lows, highs = spread(rows.shape, low, high).tolist()
        for row, row_low, row_high in zip(rows.ravel().tolist(), lows, highs, strict=True):
            _require(self._highs.changeRowBounds(row, row_low, row_high), "the bounds of a row")

    def set_coefficients(self, rows: Ints, columns: Ints, factors: ArrayLike) -> None:
        """Those of a column that does not exist are left out."""
        flat = [part.ravel().tolist() for part in np.broadcast_arrays(rows, columns, factors)]
        for row, column, factor in zip(*flat, strict=True):
            if column >= 0:
                _require(self._highs.changeCoeff(row, column, factor), "a coefficient")

    def cut_back(self, size: Size) -> None:
        """Drop all that came after the programme had this size. If it grows back alike, it takes up its basis."""
        basis = self._highs.getBasis()
        if basis.valid:
            self._bases[self.size] = basis
        columns = np.arange(size.columns, self.column_count, dtype=np.int32)
        rows = np.arange(size.rows, self.row_count, dtype=np.int32)
        _require(self._highs.deleteCols(len(columns), columns), "to drop columns")
        _require(self._highs.deleteRows(len(rows), rows), "to drop rows")
        self._forget_blocks_from(*size)

    # Solving it.

    def solve(self, seconds: float = np.inf) -> Solution | None:
        """The optimum of a linear programme; None if there is none, or no time to find it."""
        self.limit_seconds(seconds)
        self.limit_iterations(_PIVOTS_A_ROW_OR_COLUMN * sum(self.size) + _FEW_PIVOTS)
        basis = self._bases.pop(self.size, None)
        if basis is not None and self._highs.setBasis(basis) == highspy.HighsStatus.kError:
            self.forget_basis()
        status = self.run()
        if status in (Status.OUT_OF_ITERATIONS, Status.OTHER):  # the old basis led into a cycle, or was ill-conditioned
            self.forget_basis()
            status = self.run()
        return self.solution() if status is Status.OPTIMAL else None

    def limit_seconds(self, seconds: float) -> None:
        """From now on. Another thread may give 0 to end a run."""
        # HiGHS's clock spans all runs of a programme.
        self.set_options({"time_limit": self._highs.getRunTime() + seconds if seconds > 0 else 0.0})

    def limit_iterations(self, count: float) -> None:
        """Of the simplex method, in each run."""
        self.set_options({"simplex_iteration_limit": int(np.clip(count, 0, highspy.kHighsIInf))})

    def start_from(self, values: Floats) -> None:
        """Give the next mixed-integer run a solution to beat. If HiGHS refuses it, the run only takes longer."""
        self._highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)

    def forget_basis(self) -> None:
        _require(self._highs.clearSolver(), "to forget its basis")

    def run(self) -> Status:
        """One run within the limits that are set, for a caller that handles each way in which it can end."""
        # A thread's first run fixes its thread count, and HiGHS refuses any other until the scheduler is reset.
        # The caller's own programmes may run in this thread, before this one or after it.
        _reset_scheduler(False)
        try:
            self._highs.run()  # an error here shows in the model's status
        finally:
            _reset_scheduler(False)
        return _STATUSES.get(self._highs.getModelStatus(), Status.OTHER)

    # What the last run found.

    def solution(self) -> Solution:
        return Solution(np.array(self._highs.getSolution().col_value), self.objective)

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def duals(self) -> Floats:
        """What the objective gains as each row's bounds rise."""
        return np.array(self._highs.getSolution().row_dual, dtype=float)

    def reduced_costs(self) -> Floats:
        """What the objective gains as each column that lies on a bound rises."""
        return np.array(self._highs.getSolution().col_dual, dtype=float)

    @property
    def has_duals(self) -> bool:
        return bool(self._highs.getSolution().dual_valid)

    @property
    def has_feasible_solution(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible)

    @property
    def iterations(self) -> int:
        """Of the simplex method."""
        return int(self._highs.getInfo().simplex_iteration_count)

    # Reading it.

    def matrix(self) -> Matrix:
        _require(self._highs.ensureColwise(), "to order its matrix by columns")
        model = self._highs.getLp()
        entries = model.a_matrix_
        return Matrix(
            gain=np.array(model.col_cost_),
            low=np.array(model.col_lower_),
            high=np.array(model.col_upper_),
            factors=csc_array(
                (entries.value_, entries.index_, entries.start_), shape=(self.row_count, self.column_count)
            ),
            row_low=np.array(model.row_lower_),
            row_high=np.array(model.row_upper_),
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write it with its names to a `.lp` or `.mps` file, for a person or another solver to read."""
        for column, name in enumerate(self.column_names()):
            _require(self._highs.passColName(column, _plain(name)), f"the name {name}")
        for row, name in enumerate(self.row_names()):
            _require(self._highs.passRowName(row, _plain(name)), f"the name {name}")
        if self._highs.writeModel(os.fspath(path)) == highspy.HighsStatus.kError:
            raise OSError(
                f"HiGHS could not write {path}. Give a name that ends in .lp or .mps, in a folder that exists."
            )

    def _store_columns(self, first: int, low_high_gain: Floats, entries: Entries) -> None:
        low, high, gain = low_high_gain
        _require(self._highs.addCols(len(gain), gain, low, high, *_for_highs(entries)), "new columns")

    def _store_rows(self, first: int, low_high: Floats, entries: Entries) -> None:
        low, high = low_high
        _require(self._highs.addRows(len(low), low, high, *_for_highs(entries)), "new rows")


def _require(status: highspy.HighsStatus, what: str) -> None:
    """HiGHS raises nothing when it refuses a call, and would go on to solve another programme than was meant."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}")


def _as_int32(indices: ArrayLike) -> NDArray[np.int32]:
    return np.ravel(indices).astype(np.int32)


def _for_highs(entries: Entries) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    return len(entries.factors), _as_int32(entries.starts), _as_int32(entries.indices), entries.factors


def _plain(name: str) -> str:
    """The file formats allow no spaces or signs in a name."""
    return re.sub(r"[^A-Za-z0-9_.,()]", "_", name)
