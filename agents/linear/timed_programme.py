"""A programme that keeps to a time limit, however large it is.

HiGHS reads its own clock only between iterations. Setting up and winding down take seconds for a million columns, and
so does a change of many rows or coefficients, which it takes one at a time.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats, Ints

from ..common.deadline import OutOfTimeError
from ..common.watching import run_watched
from .builder import Entries, spread
from .programme import Programme, Solution, Status

SOLVER_GRACE_S = 0.2
"""How long HiGHS is given to stop, before its result is given up."""
_LEAST_SIZE_TO_WATCH = 20_000
"""In columns and rows. With fewer, HiGHS keeps to its own limit closely, and a second thread would only cost time."""
_ROWS_A_CHECK = 5000
_COEFFICIENTS_A_CHECK = 100
"""To enter a new one, HiGHS shifts its whole matrix."""


class TimedProgramme(Programme):
    """Once `seconds_left` gives 0, building raises `OutOfTimeError`, and a solve ends with no solution."""

    def __init__(self, seconds_left: Callable[[], float]) -> None:
        super().__init__()
        self._seconds_left = seconds_left

    def bound_rows(self, rows: Ints, low: ArrayLike, high: ArrayLike) -> None:
        lows, highs = spread(rows.shape, low, high)
        flat_rows = rows.ravel()
        for part in self._parts(rows.size, _ROWS_A_CHECK):
            super().bound_rows(flat_rows[part], lows[part], highs[part])

    def set_coefficients(self, rows: Ints, columns: Ints, factors: ArrayLike) -> None:
        flat_rows, flat_columns, flat_factors = (each.ravel() for each in np.broadcast_arrays(rows, columns, factors))
        for part in self._parts(len(flat_rows), _COEFFICIENTS_A_CHECK):
            super().set_coefficients(flat_rows[part], flat_columns[part], flat_factors[part])

    def solve(self, seconds: float = np.inf) -> Solution | None:
        seconds = min(seconds, self._seconds_left())
        return super().solve(seconds) if seconds > 0 else None

    def run(self) -> Status:
        if sum(self.size) < _LEAST_SIZE_TO_WATCH:
            return super().run()
        status = None
        try:
            status = run_watched(super().run, self._seconds_left, partial(self.limit_seconds, 0), SOLVER_GRACE_S)
        finally:  # also on Ctrl-C
            if status is None:
                self._highs = _StillRunning()
        return Status.OUT_OF_TIME if status is None else status

    def _store_columns(self, first: int, low_high_gain: Floats, entries: Entries) -> None:
        self._check_time()
        super()._store_columns(first, low_high_gain, entries)

    def _store_rows(self, first: int, low_high: Floats, entries: Entries) -> None:
        self._check_time()
        super()._store_rows(first, low_high, entries)

    def _parts(self, count: int, size: int) -> Iterator[slice]:
        for first in range(0, count, size):
            self._check_time()
            yield slice(first, first + size)

    def _check_time(self) -> None:
        if self._seconds_left() <= 0:
            raise OutOfTimeError


class _StillRunning:
    """Takes the place of a solver that was left to end in its own thread, which nothing else may touch."""

    def __getattr__(self, name: str) -> NoReturn:
        raise OutOfTimeError
