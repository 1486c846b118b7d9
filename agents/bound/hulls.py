"""A linear programme in which some columns must also lie in the convex hull of many points:

    maximise    offset + gain @ x + Σ over hulls and steps of (the hull's gain × the last quantity of y)
    subject to  low ≤ x ≤ high,    row_low ≤ factors @ x ≤ row_high,
    and for each hull and step:
                y = Σ weight[point] × point,    Σ weight = 1,    weight ≥ 0      (the convexity row)
                y[quantity] − x[its column] = 0                                  (the linking rows)

There are far too many points to give each weight a column. So the linking and convexity rows are written without the
weights: `duality` accounts for all of them at once, and `column_generation` gives HiGHS the few that matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Bools, Floats, Ints

from ..linear.builder import NO_COLUMN, ColumnTerm, SparseBuilder

NO_ROW = NO_COLUMN
"""The builder skips it among a column's rows, as it skips `NO_COLUMN` among a row's columns."""

_STEPS_AT_ONCE = 64
"""Products this small stay in the cache, and on one thread."""
_WORK_A_POINT = 0.2


@dataclass(frozen=True, kw_only=True)
class Hull:
    """In each step, some quantities are a weighted mean of the points in the pieces allowed."""

    points: Floats
    """[piece, point, quantity + 1]. The last quantity may be anywhere in a range, given as its low and its high."""
    allowed: Bools
    """[step, piece]. A piece is left out of a step whose ranges it lies outside."""
    columns: Ints
    """[step, quantity]: the column that equals each quantity, or `NO_COLUMN` where the quantity is free."""
    gain: Floats
    """[step]: what a unit of the last quantity earns."""
    first_directions: Floats
    """[direction, quantity]: column generation starts with the farthest point in each of these."""

    @property
    def work(self) -> float:
        """Of `farthest`, as `timer` counts it."""
        pieces, points, _ = self.points.shape
        return float(_WORK_A_POINT * pieces * points * len(self.gain))

    def farthest(self, directions: Floats) -> Floats:
        """For each step, the allowed point with the greatest direction @ point. Both are [step, quantity]."""
        factors = _factors_of(directions)
        found = np.empty(factors.shape)
        for first in range(0, len(factors), _STEPS_AT_ONCE):
            steps = slice(first, first + _STEPS_AT_ONCE)
            pieces = np.flatnonzero(self.allowed[steps].any(axis=0))
            points = self.points[pieces]
            scores = points @ factors[steps].T  # [piece, point, step]
            best_pieces = np.where(self.allowed[steps, pieces].T, scores.max(axis=1), -np.inf).argmax(axis=0)
            best_points = scores[best_pieces, :, np.arange(len(best_pieces))].argmax(axis=1)
            found[steps] = points[best_pieces, best_points]
        return _at_better_end(found, directions)

    def farthest_along(self, direction: Floats) -> Floats:
        """`farthest` with the same direction in all steps, which is much quicker."""
        directions = direction[None]
        scores = self.points @ _factors_of(directions)[0]  # [piece, point]
        best_pieces = np.where(self.allowed, scores.max(axis=1), -np.inf).argmax(axis=1)
        return _at_better_end(self.points[best_pieces, scores.argmax(axis=1)[best_pieces]], directions)


def _factors_of(directions: Floats) -> Floats:
    """The last quantity counts by its low where less is better, and by its high where more is."""
    last = directions[:, -1]
    return np.column_stack([directions[:, :-1], last.clip(None, 0), last.clip(0)])


def _at_better_end(points: Floats, directions: Floats) -> Floats:
    *others, last_low, last_high = points.T
    return np.column_stack([*others, np.where(directions[:, -1] < 0, last_low, last_high)])


class LinkedHull(NamedTuple):
    """A hull, with its rows in a programme."""

    hull: Hull
    linking_rows: Ints
    """[step, quantity], or `NO_ROW` where the quantity has no column."""
    convexity_rows: Ints
    """[step]."""


class HullProgramme(SparseBuilder):
    """Every column must have finite bounds, or the Lagrangian would be infinite at almost all duals."""

    def __init__(self) -> None:
        super().__init__()
        self.offset = 0.0
        """The objective's constant."""
        self.hulls: list[LinkedHull] = []
        self._outputs = [np.zeros(0, np.int64)]

    def outputs(self, name: str, shape: tuple[int, ...], low: ArrayLike, high: ArrayLike) -> Ints:
        """Columns for a quantity of one hull, with no gain and with bounds that restrict nothing."""
        columns = self.columns(name, shape, low, high)
        self._outputs.append(columns.ravel())
        return columns

    def close_open_bounds(self, first: int, least: float, most: float) -> None:
        """Give each column from `first` on the bound that it lacks: this one, unless its other bound lies beyond."""
        values = np.hstack(self._column_values)
        low, high, _ = values[:, first:]
        np.copyto(low, np.minimum(least, high), where=np.isinf(low))
        np.copyto(high, np.maximum(most, low), where=np.isinf(high))
        self._column_values = [values]

    def output_links(self) -> tuple[Ints, Ints]:
        """All the `outputs`, and the linking row of each. A solver may put the hull's weights in their place."""
        linking_row = np.full(self.column_count, NO_ROW)
        for linked in self.hulls:
            has_column = linked.hull.columns != NO_COLUMN
            linking_row[linked.hull.columns[has_column]] = linked.linking_rows[has_column]
        columns = np.concatenate(self._outputs)
        return columns, linking_row[columns]

    def add_hull(self, name: str, hull: Hull) -> None:
        has_column = hull.columns != NO_COLUMN
        columns = hull.columns[has_column]
        linking_rows = np.full(hull.columns.shape, NO_ROW)
        linking_rows[has_column] = self.rows(f"linking.{name}", columns.shape, [(columns, -1)], 0, 0)
        convexity_rows = self.rows(f"convexity.{name}", (len(hull.columns),), [], 1, 1)
        self.hulls.append(LinkedHull(hull, linking_rows, convexity_rows))

    def range_of(self, row_count: int, terms: Sequence[ColumnTerm]) -> tuple[Floats, Floats]:
        """The least and the most that each row's terms can sum to, within their columns' bounds."""
        low, high, _ = np.hstack(self._column_values)
        least = np.zeros(row_count)
        most = np.zeros(row_count)
        for columns, factors in terms:
            is_used = columns != NO_COLUMN
            at_low = np.multiply(factors, np.where(is_used, low[columns], 0.0)).reshape(row_count, -1)
            at_high = np.multiply(factors, np.where(is_used, high[columns], 0.0)).reshape(row_count, -1)
            least += np.minimum(at_low, at_high).sum(axis=1)
            most += np.maximum(at_low, at_high).sum(axis=1)
        return least, most
