"""Two ways to find duals for the restricted master of `column_generation`.

The simplex method solves it exactly in each round, which suits a small programme and a proof that a plan is optimal.
The interior-point method takes only a few steps in each round, so the columns and the duals converge together, after
Gondzio, González-Brevis and Munari's primal-dual column generation. It is several times faster on a large programme.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_array, eye_array, hstack

from hydrogym.arrays import Floats, Ints

from ..linear.builder import Matrix
from ..linear.programme import CHEAP_PRICING, WARM_STARTS, Programme, Status
from .hulls import NO_ROW, HullProgramme
from .interior_point import InteriorPoint
from .timer import ProofTimer

_MOST_WEIGHT = 2
"""Finite, which both methods need; and above 1, so that the convexity row takes the dual and not this bound."""

# The simplex method.
_SLACK_PRICE_RATIO = 100
"""To the scale of money."""
_SLICE_S = 0.3
"""How long HiGHS runs between looks at the timer, which another thread may cut short."""
_ITERATIONS_A_ROUND = 200
"""The work of setting a solve up, as so many simplex iterations."""
# Exact edge weights would be worked out anew after each round.
_OPTIONS = {**WARM_STARTS, **CHEAP_PRICING, "dual_feasibility_tolerance": 1e-9}

# The interior-point method.
_STEPS_A_ROUND = 2
_STEPS_A_ROUGH_ROUND = 10
_MOST_STEPS = 150
"""It needs about 40. Far more mean that it has stalled."""
_FIRST_PRICING_SHARE = 1e-3
"""Of the first complementarity. Until it has fallen to this, the duals are too rough to be worth pricing."""
_LEFT_SHARE = 0.25
"""About this share of the complementarity lies between the Lagrangian and the optimum. The primal side has the rest."""
_WORK_AN_ENTRY = 40
"""In one step, as `timer` counts it."""


class Weights(NamedTuple):
    """Columns for the master, each the weight of one point in one step."""

    rows: Ints
    factors: Floats
    """Both are [column, entry]: the point's quantities in the linking rows, and 1 in the convexity row."""
    gain: Floats
    convexity_rows: Ints


def money_scale(matrix: Matrix, weights: Weights) -> float:
    """The most that a unit of any column earns. Few duals need to be larger."""
    return float(max(np.abs(matrix.gain).max(initial=1.0), weights.gain.max(initial=1.0)))


class Master(Protocol):
    is_solved: bool
    """Whether the latest duals are optimal for the weights that it has."""

    def add(self, weights: Weights) -> None: ...

    def next_duals(self, missing_profit: float) -> Floats | None:
        """None if it can get no further. `missing_profit` is what the best points would have added at the last."""

    def left_to_gain(self, bound: float, missing_profit: float) -> float:
        """About how far a bound lies above the relaxation's optimum."""

    def may_be_infeasible(self) -> bool: ...


class SimplexMaster:
    def __init__(self, programme: HullProgramme, matrix: Matrix, first: Weights, timer: ProofTimer) -> None:
        self.is_solved = False
        self._programme = Programme.of(matrix, _OPTIONS)
        self._offset = programme.offset
        self._timer = timer
        self._slack_price = _SLACK_PRICE_RATIO * money_scale(matrix, first)
        self._has_slacks = False
        self._last_optimum = -math.inf
        self.add(first)

    def add(self, weights: Weights) -> None:
        in_rows = [(weights.rows, weights.factors)]
        self._programme.columns("weight", weights.gain.shape, 0, _MOST_WEIGHT, weights.gain, in_rows=in_rows)

    def next_duals(self, missing_profit: float) -> Floats | None:
        status = self._run()
        if status is Status.OTHER:  # the old basis was ill-conditioned
            self._programme.forget_basis()
            status = self._run()
        if status is not Status.OPTIMAL and not self._has_slacks:
            self._add_slacks()
            status = self._run()
        self.is_solved = status is Status.OPTIMAL
        if not self.is_solved:  # with slacks it is feasible, so this is numerical trouble
            return None
        self._last_optimum = self._programme.objective + self._offset
        return self._programme.duals()

    def left_to_gain(self, bound: float, missing_profit: float) -> float:
        return bound - self._last_optimum

    def may_be_infeasible(self) -> bool:
        return self._has_slacks

    def _add_slacks(self) -> None:
        """Let the master miss any row at a high price. Its duals then lead to the points that it lacks.

        The slacks are no part of the Lagrangian, so the bound is still that of the rows as they were written.
        """
        rows = np.arange(self._programme.row_count)
        self._programme.columns("slack_below", rows.shape, gain=-self._slack_price, in_rows=[(rows, 1)])
        self._programme.columns("slack_above", rows.shape, gain=-self._slack_price, in_rows=[(rows, -1)])
        self._has_slacks = True

    def _run(self) -> Status:
        """To the end of a solve, unless the timer raises first."""
        row_count = self._programme.row_count
        while True:
            left_s = self._timer.check()
            # A solve that is taken up again after a slice of time goes another way, and would not repeat.
            must_repeat = self._timer.work_left < math.inf or left_s == math.inf
            self._programme.limit_seconds(left_s if must_repeat else min(left_s, _SLICE_S))
            self._programme.limit_iterations(self._timer.work_left / row_count)
            status = self._programme.run()
            self._timer.spend(row_count * (self._programme.iterations + _ITERATIONS_A_ROUND))
            if status not in (Status.OUT_OF_TIME, Status.OUT_OF_ITERATIONS):
                return status


class InteriorMaster:
    """It substitutes the hulls' weights for their outputs, which saves about a third of the rows."""

    def __init__(self, programme: HullProgramme, matrix: Matrix, first: Weights, timer: ProofTimer) -> None:
        self.is_solved = False
        self._timer = timer
        self._step_count = 0

        # A linking row holds its output with the factor −1. So to add it to each row that reads the output, times the
        # factor there, cancels the output.
        outputs, linking_rows = programme.output_links()
        identity = eye_array(programme.row_count, format="csr")
        kept_rows = np.setdiff1d(np.arange(programme.row_count), linking_rows)
        kept = np.setdiff1d(np.arange(programme.column_count), outputs)
        self._row_sums = csc_array((identity + matrix.factors[:, outputs] @ identity[linking_rows]).tocsr()[kept_rows])

        row_low, row_high = _finite_row_limits(matrix)
        weight_count = len(first.gain)
        reduced = Matrix(
            gain=np.append(matrix.gain[kept], first.gain),
            low=np.append(matrix.low[kept], np.zeros(weight_count)),
            high=np.append(matrix.high[kept], np.full(weight_count, _MOST_WEIGHT)),
            factors=hstack([matrix.factors[:, kept][kept_rows], self._factors_of(first)], format="csc"),
            row_low=row_low[kept_rows],
            row_high=row_high[kept_rows],
        )
        even_weights = 1 / np.bincount(first.convexity_rows)[first.convexity_rows]
        start = np.append((matrix.low + matrix.high)[kept] / 2, even_weights)
        self._method = InteriorPoint(reduced, start, money_scale(matrix, first))
        self._first_complementarity = self._method.complementarity

    def add(self, weights: Weights) -> None:
        self._method.add_columns(self._factors_of(weights), weights.gain, _MOST_WEIGHT)

    def next_duals(self, missing_profit: float) -> Floats | None:
        while self._step_count < _MOST_STEPS:
            self._timer.check()
            self._timer.spend(_WORK_AN_ENTRY * self._method.entry_count)
            self._step_count += 1
            if not self._method.step(least_complementarity=missing_profit):
                break
            is_rough = self._method.complementarity > _FIRST_PRICING_SHARE * self._first_complementarity
            if self._step_count % (_STEPS_A_ROUGH_ROUND if is_rough else _STEPS_A_ROUND) == 0:
                return np.asarray(self._row_sums.T @ self._method.duals())
        return None

    def left_to_gain(self, bound: float, missing_profit: float) -> float:
        return _LEFT_SHARE * (self._method.complementarity + self._method.error) + missing_profit

    def may_be_infeasible(self) -> bool:
        return self._method.has_huge_duals

    def _factors_of(self, weights: Weights) -> csc_array:
        is_used = (weights.rows != NO_ROW) & (weights.factors != 0)
        starts = np.append(0, is_used.sum(axis=1).cumsum())
        shape = (self._row_sums.shape[1], len(weights.gain))
        in_all_rows = csc_array((weights.factors[is_used], weights.rows[is_used], starts), shape=shape)
        return csc_array(self._row_sums @ in_all_rows)


def _finite_row_limits(matrix: Matrix) -> tuple[Floats, Floats]:
    """A missing limit becomes one that the row can never reach, as its dual would have a sign that proves nothing."""
    positive = matrix.factors.maximum(0)
    negative = matrix.factors.minimum(0)
    least = positive @ matrix.low + negative @ matrix.high
    most = positive @ matrix.high + negative @ matrix.low
    room = most - least + 1
    return (
        np.where(np.isinf(matrix.row_low), np.minimum(least, matrix.row_high) - room, matrix.row_low),
        np.where(np.isinf(matrix.row_high), np.maximum(most, matrix.row_low) + room, matrix.row_high),
    )
