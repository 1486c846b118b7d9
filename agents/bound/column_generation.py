"""The search for good duals: column generation, after Dantzig and Wolfe, "Decomposition principle for linear programs".

The restricted master is the programme of `hulls` with weights for only a few points of each hull. In each round:

1. HiGHS solves the master, and proposes its duals.
2. `duality` takes the Lagrangian at those duals. That proves a bound, and finds the best point of each hull and step.
3. Each such point that earns more than the dual of its convexity row joins the master.

    the master's optimum  ≤  the relaxation's optimum  ≤  the least Lagrangian so far

The two ends close in on the middle, and the search stops when they are near. Only the right end is a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints

from ..common.deadline import OutOfTimeError
from ..linear.programme import CHEAP_PRICING, WARM_STARTS, Programme, Status
from .duality import DualBound, DualFunction, earning_directions
from .hulls import NO_ROW, HullProgramme, LinkedHull
from .timer import ProofTimer

_CLOSE_SHARE_OF_BOUND = 3e-4
"""The search ends when it could take no more than this off the bound."""
_CLOSE_SHARE_OF_GAP = 0.2
"""It also ends when it could take no more than this off the gap to a known schedule."""
_LEAST_PROFIT_SHARE = 1e-7
"""Of the largest gain. A point that would add less is not worth a column."""
_SLACK_PRICE_RATIO = 100
"""To the largest gain."""
_MOST_WEIGHT = 2
"""Finite, which suits the dual simplex; and above 1, so that the convexity row takes the dual and not this bound."""
_SLICE_S = 0.3
"""How long HiGHS runs between looks at the timer, which another thread may cut short."""
_ITERATIONS_A_ROUND = 400
"""The work of setting a solve up and of pricing the points, as so many simplex iterations."""
# Exact edge weights would be worked out anew after each round.
_OPTIONS = {**WARM_STARTS, **CHEAP_PRICING, "dual_feasibility_tolerance": 1e-9}


class _Weights(NamedTuple):
    """Columns for the master, each the weight of one point in one step."""

    rows: Ints
    factors: Floats
    """Both are [column, entry]: the point's quantities in the linking rows, and 1 in the convexity row."""
    gain: Floats


class ColumnGeneration:
    """One search. `bound` is the least upper bound proven so far, and stays true if `run` is cut short.

    Work is counted in simplex iterations × rows. To run out of it counts as running out of time.
    """

    def __init__(self, programme: HullProgramme, timer: ProofTimer, most_work: float = math.inf) -> None:
        if programme.row_count**2 > most_work:  # the first solve takes an iteration or more for each row
            raise OutOfTimeError
        self.bound = math.inf
        self._hulls = programme.hulls
        self._offset = programme.offset
        self._timer = timer
        self._work_left = most_work
        self._dual_function = DualFunction(programme, timer)
        self._master = Programme.of(self._dual_function.matrix, _OPTIONS)
        self._largest_gain = 1.0
        """Of any weight so far. It is the scale of money."""

    def run(self, known_objective: float = math.inf) -> None:
        """Lower `bound` until little is left to gain, or raise `OutOfTimeError`. It is −inf if nothing is feasible.

        `known_objective` is that of some feasible schedule. It only says when to stop.
        """
        self._add_first_points()
        has_slacks = False
        while True:
            if not self._solve_master():
                if has_slacks:  # with them it is feasible, so this is numerical trouble
                    return
                self._add_slacks()
                has_slacks = True
                continue
            proven = self._prove_at_present_duals()
            if has_slacks and self._dual_function.proves_infeasible(proven):
                self.bound = -math.inf
                return
            if self._is_close(known_objective) or not self._add_better_points(proven):
                return

    def _prove_at_present_duals(self) -> DualBound:
        proven = self._dual_function.bound_at(self._master.duals())
        self.bound = min(self.bound, proven.value)
        return proven

    def _is_close(self, known_objective: float) -> bool:
        left_to_gain = self.bound - (self._master.objective + self._offset)
        gap = self.bound - known_objective
        return left_to_gain <= max(_CLOSE_SHARE_OF_BOUND * abs(self.bound), _CLOSE_SHARE_OF_GAP * gap)

    # The master's columns.

    def _add_first_points(self) -> None:
        weights = []
        for linked in self._hulls:
            found_before: list[Floats] = []
            for direction in linked.hull.first_directions:
                self._timer.check()
                points = linked.hull.farthest(np.broadcast_to(direction, linked.linking_rows.shape))
                is_distinct = np.ones(len(points), bool)
                for other_points in found_before:
                    is_distinct &= (points != other_points).any(axis=1)
                weights.append(_weights_of(linked, points, is_distinct))
                found_before.append(points)
        self._add_weights(weights)

    def _add_better_points(self, proven: DualBound) -> bool:
        """Add the points that would raise the master's optimum, and say whether there are any."""
        weights = []
        for linked, points in zip(self._hulls, proven.best_points, strict=True):
            earned = (earning_directions(linked, proven.duals) * points).sum(axis=1)
            profit = earned - proven.duals[linked.convexity_rows]
            weights.append(_weights_of(linked, points, profit > _LEAST_PROFIT_SHARE * self._largest_gain))
        return self._add_weights(weights)

    def _add_weights(self, weights: list[_Weights]) -> bool:
        """Add them in one block, which HiGHS takes much faster than many, and say whether there are any."""
        count = sum(len(each.gain) for each in weights)
        if not count:
            return False
        most_entries = max(each.rows.shape[1] for each in weights)
        rows = np.full((count, most_entries), NO_ROW)
        factors = np.zeros((count, most_entries))
        first = 0
        for each in weights:
            added, entries = each.rows.shape
            rows[first : first + added, :entries] = each.rows
            factors[first : first + added, :entries] = each.factors
            first += added
        gain = np.concatenate([each.gain for each in weights])
        self._largest_gain = max(self._largest_gain, np.abs(gain).max())
        self._master.columns("weight", (count,), 0, _MOST_WEIGHT, gain, in_rows=[(rows, factors)])
        return True

    def _add_slacks(self) -> None:
        """Let the master miss any row at a high price. Its duals then lead to the points that it lacks.

        The slacks are no part of the Lagrangian, so the bound is still that of the rows as they were written.
        """
        rows = np.arange(self._master.row_count)
        price = _SLACK_PRICE_RATIO * self._largest_gain
        self._master.columns("slack_below", rows.shape, gain=-price, in_rows=[(rows, 1)])
        self._master.columns("slack_above", rows.shape, gain=-price, in_rows=[(rows, -1)])

    # Running HiGHS.

    def _solve_master(self) -> bool:
        """Say whether it has an optimum."""
        status = self._run_to_the_end()
        if status not in (Status.OPTIMAL, Status.INFEASIBLE):  # the old basis was ill-conditioned
            self._master.forget_basis()
            status = self._run_to_the_end()
        return status is Status.OPTIMAL

    def _run_to_the_end(self) -> Status:
        while True:
            if self._work_left < math.inf or self._timer.check() == math.inf:
                status = self._run_in_one_piece()
            else:
                self._master.limit_seconds(min(self._timer.check(), _SLICE_S))
                status = self._master.run()
            if status is not Status.OUT_OF_TIME:
                return status
            if self._timer.check() < 2 * _SLICE_S and self._master.has_duals:  # there may be no later ones
                self._prove_at_present_duals()

    def _run_in_one_piece(self) -> Status:
        """For a result that repeats: a solve that is taken up again after a slice of time goes another way."""
        row_count = self._master.row_count
        self._master.limit_seconds(self._timer.check())
        self._master.limit_iterations(self._work_left / row_count)
        status = self._master.run()
        self._work_left -= row_count * (self._master.iterations + _ITERATIONS_A_ROUND)
        if status is Status.OUT_OF_ITERATIONS:
            if self._master.has_duals:
                self._prove_at_present_duals()
            raise OutOfTimeError
        return status


def _weights_of(linked: LinkedHull, points: Floats, is_wanted: Bools) -> _Weights:
    """The columns for a hull's points, given as [step, quantity], in the steps wanted."""
    rows = np.column_stack([linked.linking_rows, linked.convexity_rows])
    factors = np.column_stack([points, np.ones(len(points))])
    gain = linked.hull.gain * points[:, -1]
    return _Weights(rows[is_wanted], factors[is_wanted], gain[is_wanted])
