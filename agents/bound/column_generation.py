"""The search for good duals: column generation, after Dantzig and Wolfe, "Decomposition principle for linear programs".

The restricted master is the programme of `hulls` with weights for only a few points of each hull. In each round:

1. One of the `masters` proposes duals.
2. `duality` takes the Lagrangian at those duals. That proves a bound, and finds the best point of each hull and step.
3. Each such point that earns more than the dual of its convexity row joins the master.

    the master's optimum  ≤  the relaxation's optimum  ≤  the least Lagrangian so far

The two ends close in on the middle. Only the right end is a bound.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hydrogym.arrays import Bools, Floats

from .duality import DualBound, DualFunction, earning_directions
from .hulls import NO_ROW, HullProgramme, LinkedHull
from .masters import InteriorMaster, Master, SimplexMaster, Weights, money_scale
from .timer import ProofTimer

_MOST_SIMPLEX_ROWS = 500
"""Up to here the simplex method takes a fraction of a second."""
_LEAST_PROFIT_SHARE = 1e-7
"""Of the scale of money. A point that would add less is not worth a column."""


class ColumnGeneration:
    """One search. If the timer cuts a round short, the next one takes it up again.

    Attributes:
        bound: The least upper bound proven so far, or −inf if nothing is feasible.
        left_to_gain: About how much further rounds could take off it. It is 0 once the search has ended.
    """

    def __init__(self, programme: HullProgramme, timer: ProofTimer, *, prefers_simplex: bool = False) -> None:
        self.bound = math.inf
        self.left_to_gain = math.inf
        self._hulls = programme.hulls
        self._timer = timer
        self._dual_function = DualFunction(programme, timer)
        self._best: DualBound | None = None
        self._unpriced_duals: Floats | None = None
        self._missing_profit = 0.0

        first = self._first_points()
        self._least_profit = _LEAST_PROFIT_SHARE * money_scale(self._dual_function.matrix, first)
        timer.check()
        given = (programme, self._dual_function.matrix, first, timer)
        self._untried_masters: list[Callable[[], Master]] = [
            partial(InteriorMaster, *given),
            partial(SimplexMaster, *given),
        ]
        """The second takes over if the first fails for numerical reasons."""
        if prefers_simplex or programme.row_count <= _MOST_SIMPLEX_ROWS:
            self._untried_masters.reverse()
        self._master = self._untried_masters.pop(0)()

    def run_round(self) -> None:
        """Raises `OutOfTimeError` when the timer does."""
        master = self._master
        if self._unpriced_duals is None:
            self._unpriced_duals = master.next_duals(self._missing_profit)
        if self._unpriced_duals is None:
            if self._untried_masters:
                self._master = self._untried_masters.pop()()
                self._missing_profit = 0.0
            else:
                self.left_to_gain = 0.0
            return

        proven = self._dual_function.bound_at(self._unpriced_duals)
        if proven.value < self.bound:
            self.bound = proven.value
            self._best = proven
        if master.may_be_infeasible() and self._dual_function.proves_infeasible(proven):
            self.bound = -math.inf
            self.left_to_gain = 0.0
            return

        self._unpriced_duals = None
        better, self._missing_profit = self._better_points(proven)
        self.left_to_gain = master.left_to_gain(self.bound, self._missing_profit)
        if len(better.gain):
            master.add(better)
        elif master.is_solved:
            self.left_to_gain = 0.0

    def losses(self) -> Floats | None:
        """`DualFunction.losses` at the duals that prove `bound`, if any do."""
        return None if self._best is None else self._dual_function.losses(self._best)

    def _first_points(self) -> Weights:
        weights = []
        for linked in self._hulls:
            found_before: list[Floats] = []
            for direction in linked.hull.first_directions:
                self._timer.check()
                points = linked.hull.farthest_along(direction)
                is_distinct = np.ones(len(points), bool)
                for other_points in found_before:
                    is_distinct &= (points != other_points).any(axis=1)
                weights.append(_weights_of(linked, points, is_distinct))
                found_before.append(points)
        return _in_one_block(weights)

    def _better_points(self, proven: DualBound) -> tuple[Weights, float]:
        """The points that would raise the master's optimum, and by how much at most."""
        weights = []
        total_profit = 0.0
        for linked, points in zip(self._hulls, proven.best_points, strict=True):
            earned = (earning_directions(linked, proven.duals) * points).sum(axis=1)
            profit = earned - proven.duals[linked.convexity_rows]
            weights.append(_weights_of(linked, points, profit > self._least_profit))
            total_profit += profit.clip(0).sum()
        return _in_one_block(weights), total_profit


def _weights_of(linked: LinkedHull, points: Floats, is_wanted: Bools) -> Weights:
    """The columns for a hull's points, given as [step, quantity], in the steps wanted."""
    rows = np.column_stack([linked.linking_rows, linked.convexity_rows])
    factors = np.column_stack([points, np.ones(len(points))])
    gain = linked.hull.gain * points[:, -1]
    return Weights(rows[is_wanted], factors[is_wanted], gain[is_wanted], linked.convexity_rows[is_wanted])


def _in_one_block(weights: list[Weights]) -> Weights:
    """A solver takes that much faster than many."""
    count = sum(len(each.gain) for each in weights)
    shape = (count, max((each.rows.shape[1] for each in weights), default=0))
    block = Weights(np.full(shape, NO_ROW), np.zeros(shape), np.zeros(count), np.zeros(count, np.int64))
    first = 0
    for each in weights:
        added, entries = each.rows.shape
        columns = slice(first, first + added)
        block.rows[columns, :entries] = each.rows
        block.factors[columns, :entries] = each.factors
        block.gain[columns] = each.gain
        block.convexity_rows[columns] = each.convexity_rows
        first += added
    return block
