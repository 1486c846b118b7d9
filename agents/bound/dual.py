"""A linear programme with convex hulls of many points in it, solved by column generation (Dantzig and Wolfe).

HiGHS only proposes prices for the rows. The bound is the Lagrangian at those prices, taken here over every point,
so it holds whatever the solver's tolerances, and wherever the search stops.
"""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hydrogym.arrays import Bools, Floats, Ints

from ..common.deadline import OutOfTimeError
from ..linear.builder import ColumnTerm
from .clock import Clock

_PLAY = 1e-8
"""By how much each row may be missed, for rounding here and in the kernel."""
_ROUNDING = 1e-11
"""The share of the Lagrangian's terms that is added to it for the same reason."""
_CLOSE, _CLOSE_IN_GAP = 3e-4, 0.2
"""The search ends when it could take no more than these shares off the bound, or off the gap to a known schedule."""
_STEPS_AT_ONCE = 64
"""Products this small stay in the cache, and on one thread."""
_SLICE_S = 0.3
_ITERATIONS_A_ROUND = 400
"""What setting a solve up and pricing the points cost beside it."""
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "dual_feasibility_tolerance": 1e-9,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights would be worked out anew after each round
}


@dataclass(frozen=True)
class Hull:
    """In each step, some quantities are a weighted mean of the points in the pieces allowed."""

    points: Floats
    """[piece, point, quantity + 1]. The last quantity is a range, given as its low and high."""
    allowed: Bools
    """[step, piece]."""
    columns: Ints
    """[step, quantity]: the column that equals each quantity, or -1."""
    gain: Floats
    """[step]: what a unit of the last quantity earns."""
    seeds: Floats
    """[seed, quantity]: the search starts with the farthest point in each of these directions."""

    def farthest(self, directions: Floats) -> Floats:
        """For a direction in each step, the farthest point, as [step, quantity]."""
        keys = np.hstack([np.ascontiguousarray(directions, float).view(np.uint8), np.packbits(self.allowed, axis=1)])
        _, distinct, places = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True)
        return self._farthest(directions[distinct], self.allowed[distinct])[places]

    def _farthest(self, directions: Floats, allowed: Bools) -> Floats:
        weights = np.column_stack([directions[:, :-1], directions[:, -1].clip(None, 0), directions[:, -1].clip(0)])
        found = np.empty(weights.shape)
        for first in range(0, len(weights), _STEPS_AT_ONCE):
            steps = slice(first, first + _STEPS_AT_ONCE)
            scores = self.points @ weights[steps].T
            pieces = np.where(allowed[steps].T, scores.max(axis=1), -np.inf).argmax(axis=0)
            found[steps] = self.points[pieces, scores[pieces, :, np.arange(len(pieces))].argmax(axis=1)]
        return np.column_stack([found[:, :-2], np.where(directions[:, -1] < 0, found[:, -2], found[:, -1])])


class HullProgramme:
    """A maximisation whose columns all have finite bounds. `bound` is the least upper bound proven so far."""

    def __init__(self, clock: Clock) -> None:
        self.bound, self.offset, self._clock = math.inf, 0.0, clock
        self._columns, self._rows = np.zeros((3, 0)), np.zeros((2, 0))
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._hulls: list[tuple[Hull, Ints, Ints]] = []
        """Each with its rows: those that tie its quantities to columns, and those that sum its weights."""
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._dearest, self._work_left = 1.0, math.inf

    def columns(self, low: ArrayLike, high: ArrayLike, gain: ArrayLike = 0.0) -> Ints:
        """Add columns in the shape that the arguments broadcast to."""
        parts = np.array(np.broadcast_arrays(low, high, gain), dtype=float)
        first, self._columns = self._columns.shape[1], np.hstack([self._columns, parts.reshape(3, -1)])
        return np.arange(first, self._columns.shape[1]).reshape(parts.shape[1:])

    def rows(self, terms: list[ColumnTerm], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Ints:
        """Add `low <= sum of terms <= high`. Each term has a column for each row."""
        rows = self._new_rows(len(terms[0][0]), low, high)
        for columns, factors in terms:
            used = columns >= 0
            self._entries.append((rows[used], columns[used], np.broadcast_to(factors, rows.shape)[used].astype(float)))
        return rows

    def add_hull(self, hull: Hull) -> None:
        ties, tied = np.full(hull.columns.shape, -1), hull.columns >= 0
        ties[tied] = self.rows([(hull.columns[tied], -1.0)], 0, 0)
        self._hulls.append((hull, ties, self._new_rows(len(ties), 1, 1)))

    def tighten(self, known: float = math.inf, most_work: float = math.inf) -> None:
        """Lower `bound` until little is left to gain, or raise OutOfTimeError. It is -inf if no point is feasible.

        `known` is the objective of some schedule, which only says when to stop. Work is simplex iterations times rows,
        and running out of it counts as running out of time.
        """
        self._work_left = most_work
        if self._rows.shape[1] ** 2 > most_work:  # the first solve takes an iteration or more for each row
            raise OutOfTimeError
        self._load()
        elastic = False
        while True:
            if not self._solve():
                if elastic:
                    return
                elastic = True
                self._add_slacks()
                continue
            prices, points = self._take_prices()
            # With nothing to earn, any feasible point would hold the Lagrangian at 0 or above (Farkas).
            if elastic and self._lagrangian(prices, 0.0)[0] < 0:
                self.bound = -math.inf
                return
            reached = self._highs.getObjectiveValue() + self.offset
            little = max(_CLOSE * abs(self.bound), _CLOSE_IN_GAP * (self.bound - known))
            if self.bound - reached <= little or not self._add_better(prices, points):
                return

    def _take_prices(self) -> tuple[Floats, list[Floats]]:
        """Prove what the solver's present prices can. Return them, and the best points at those prices."""
        prices = np.array(self._highs.getSolution().row_dual)
        prices = prices.clip(*np.where(np.isinf(self._rows), 0, [[-np.inf], [np.inf]]))
        bound, points = self._lagrangian(prices, 1.0)
        self.bound = min(self.bound, bound + self.offset)
        return prices, points

    def _new_rows(self, count: int, low: ArrayLike, high: ArrayLike) -> Ints:
        first = self._rows.shape[1]
        self._rows = np.hstack([self._rows, [np.broadcast_to(low, count), np.broadcast_to(high, count)]])
        return np.arange(first, first + count)

    def _load(self) -> None:
        highs, count = self._highs, self._rows.shape[1]
        for option, value in _OPTIONS.items():
            highs.setOptionValue(option, value)
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        highs.addRows(count, *self._rows, 0, np.zeros(count, np.int32), np.zeros(0, np.int32), np.zeros(0))
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        self._matrix = sparse.csr_array((factors, (columns, rows)), (self._columns.shape[1], count))
        self._pass(self._matrix, *self._columns)
        seeded = []
        for hull, ties, sums in self._hulls:
            found: list[Floats] = []
            for seed in hull.seeds:
                self._clock.check()
                points = hull.farthest(np.broadcast_to(seed, ties.shape))
                fresh = np.all([(points != old).any(axis=1) for old in found] or np.ones((1, len(ties)), bool), axis=0)
                seeded.append(self._weights(hull, ties, sums, points, fresh))
                found.append(points)
        self._pass_weights(seeded)

    def _pass(self, matrix: Any, low: ArrayLike, high: ArrayLike, gain: ArrayLike) -> None:
        """Give HiGHS a column for each row of a sparse matrix."""
        count = matrix.shape[0]
        parts = (np.broadcast_to(part, count).astype(float) for part in (gain, low, high))
        self._highs.addCols(count, *parts, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def _weights(self, hull: Hull, ties: Ints, sums: Ints, points: Floats, steps: Bools) -> tuple[Any, Floats]:
        """The columns that weigh a point in each of some steps, and their gains."""
        rows, factors = np.column_stack([ties, sums])[steps], np.column_stack([points, np.ones(len(sums))])[steps]
        used = (rows >= 0) & (factors != 0)
        starts = np.append(0, used.sum(axis=1).cumsum())
        matrix = sparse.csr_array((factors[used], rows[used], starts), (len(rows), self._rows.shape[1]))
        return matrix, (hull.gain * points[:, -1])[steps]

    def _pass_weights(self, weights: list[tuple[Any, Floats]]) -> bool:
        if not any(len(gain) for _, gain in weights):
            return False
        matrices, gains = zip(*weights, strict=True)
        self._dearest = max(self._dearest, np.abs(np.concatenate(gains)).max())
        self._pass(sparse.vstack(matrices, format="csr"), 0, 2, np.concatenate(gains))
        return True

    def _add_better(self, prices: Floats, points: list[Floats]) -> bool:
        """Add the points that would raise the programme's optimum, and say whether there are any."""
        weights = []
        for (hull, ties, sums), best in zip(self._hulls, points, strict=True):
            profit = (_directions(hull, ties, prices, 1.0) * best).sum(axis=1) - prices[sums]
            weights.append(self._weights(hull, ties, sums, best, profit > 1e-7 * self._dearest))
        return self._pass_weights(weights)

    def _add_slacks(self) -> None:
        """Let every row be missed at a high price, which leads the search to the points that it lacks."""
        unit = sparse.eye_array(self._rows.shape[1], format="csr")
        self._pass(sparse.vstack([unit, -unit], format="csr"), 0, np.inf, -100 * self._dearest)

    def _solve(self) -> bool:
        highs, status = self._highs, highspy.HighsModelStatus
        restarted = False
        while True:
            if self._work_left < math.inf or self._clock.check() == math.inf:
                self._run_on_work()
            else:
                highs.setOptionValue("time_limit", highs.getRunTime() + min(self._clock.check(), _SLICE_S))
                highs.run()
            if (outcome := highs.getModelStatus()) == status.kTimeLimit:
                if self._clock.check() < 2 * _SLICE_S and highs.getSolution().dual_valid:
                    self._take_prices()  # there may be no later ones
                continue
            if restarted or outcome in (status.kOptimal, status.kInfeasible):
                return bool(outcome == status.kOptimal)
            highs.clearSolver()  # the old basis was ill-conditioned
            restarted = True

    def _run_on_work(self) -> None:
        """In one piece, since a solve that is taken up again after a slice of time goes another way."""
        highs, rows = self._highs, self._rows.shape[1]
        highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.check())
        highs.setOptionValue("simplex_iteration_limit", int(np.clip(self._work_left / rows, 0, highspy.kHighsIInf)))
        highs.run()
        self._work_left -= rows * (highs.getInfo().simplex_iteration_count + _ITERATIONS_A_ROUND)
        if highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit:
            if highs.getSolution().dual_valid:
                self._take_prices()
            raise OutOfTimeError

    def _lagrangian(self, prices: Floats, earning: float) -> tuple[float, list[Floats]]:
        """The most that the columns and hulls can earn when the rows are priced instead of kept; and at what points."""
        low, high, gain = self._columns
        limits = np.where(prices > 0, self._rows[1], np.where(prices < 0, self._rows[0], 0.0))
        reduced = earning * gain - self._matrix @ prices
        terms, points = [np.maximum(reduced * low, reduced * high), _PLAY * np.abs(prices)], []
        for hull, ties, sums in self._hulls:
            self._clock.check()
            directions = _directions(hull, ties, prices, earning)
            points.append(hull.farthest(directions))
            terms.append((directions * points[-1]).ravel())
            limits[sums] = 0.0  # a single point keeps these rows, so they are not priced
        every = np.concatenate([*terms, prices * limits])
        return float(every.sum() + _ROUNDING * np.abs(every).sum()), points


def _directions(hull: Hull, ties: Ints, prices: Floats, earning: float) -> Floats:
    """What a unit of each of a hull's quantities earns at the rows' prices."""
    directions = np.where(ties >= 0, -prices[ties], 0.0)
    directions[:, -1] += earning * hull.gain
    return directions
