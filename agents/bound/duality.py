"""The proof itself: weak duality for the programme of `hulls`.

Give each row a dual d. Let its limit be `row_high` if d > 0, and `row_low` if d < 0. At any point that keeps the row,
d × (limit − the row's sum) ≥ 0, so to add that to the objective cannot lower it. Then drop the rows, which cannot lower
the maximum either. What is left falls apart into one small maximum for each column, and for each hull and step:

    optimum ≤ L(d) = offset + Σ over rows of d × limit
                   + Σ over columns of the greater of (gain − d @ factors) × low and (gain − d @ factors) × high
                   + Σ over hulls and steps of the most that any one point earns at the linking rows' duals

A linear function is greatest over a convex hull at one of its points, and all the points are tried. So L(d) is an
upper bound for any d at all, and nothing that a solver says has to be trusted. Good duals only make it low.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats

from ..linear.builder import Matrix
from .hulls import NO_ROW, HullProgramme, LinkedHull
from .timer import ProofTimer

_ROW_ROUNDING = 1e-8
"""By how much a real schedule may miss each row, for rounding here and in the kernel."""
_SUM_ROUNDING = 1e-11
"""The share of the size of its terms that is added to the Lagrangian, for the rounding of their sum."""


class DualBound(NamedTuple):
    """The Lagrangian at some duals."""

    value: float
    duals: Floats
    best_points: list[Floats]
    """For each hull, the point that earns most at these duals, as [step, quantity]."""


class DualFunction:
    """L(d), for a programme that is completely written."""

    def __init__(self, programme: HullProgramme, timer: ProofTimer) -> None:
        self.matrix: Matrix = programme.matrix()
        self._hulls = programme.hulls
        self._offset = programme.offset
        self._timer = timer

    def bound_at(self, proposed_duals: Floats) -> DualBound:
        """An upper bound on the programme's optimum, from any duals."""
        # A row with no lower limit needs a dual ≥ 0, and one with no upper limit a dual ≤ 0.
        least = np.where(np.isinf(self.matrix.row_low), 0, -np.inf)
        most = np.where(np.isinf(self.matrix.row_high), 0, np.inf)
        duals = proposed_duals.clip(least, most)
        value, best_points = self._maximise(duals, with_gains=True)
        return DualBound(value + self._offset, duals, best_points)

    def proves_infeasible(self, bound: DualBound) -> bool:
        """Farkas's lemma: with all gains at 0, any feasible point would earn 0, and so hold L(d) at 0 or above."""
        value, _ = self._maximise(bound.duals, with_gains=False)
        return value < 0

    def losses(self, bound: DualBound) -> Floats:
        """For each column, what a unit above its lower bound takes off the most that a point can earn.

        It follows from L(d): any point that keeps the rows earns at most `bound.value` − Σ loss × (x − low).
        """
        return np.asarray(self.matrix.factors.T @ bound.duals - self.matrix.gain).clip(0)

    def _maximise(self, duals: Floats, with_gains: bool) -> tuple[float, list[Floats]]:
        """L(d) without its offset, and the hulls' points that attain it."""
        matrix = self.matrix
        gain = matrix.gain if with_gains else 0.0
        reduced_gain = gain - matrix.factors.T @ duals
        terms = [np.maximum(reduced_gain * matrix.low, reduced_gain * matrix.high), _ROW_ROUNDING * np.abs(duals)]
        limits = np.select([duals > 0, duals < 0], [matrix.row_high, matrix.row_low], 0.0)

        best_points = []
        for linked in self._hulls:
            self._timer.check()
            self._timer.spend(linked.hull.work)
            directions = earning_directions(linked, duals, with_gains)
            points = linked.hull.farthest(directions)
            best_points.append(points)
            terms.append((directions * points).ravel())
            # To take one point keeps the convexity row, which is therefore not priced.
            limits[linked.convexity_rows] = 0.0

        all_terms = np.concatenate([*terms, duals * limits])
        return float(all_terms.sum() + _SUM_ROUNDING * np.abs(all_terms).sum()), best_points


def earning_directions(linked: LinkedHull, duals: Floats, with_gains: bool = True) -> Floats:
    """What a unit of each of a hull's quantities earns at the duals, as [step, quantity]."""
    directions = np.where(linked.linking_rows != NO_ROW, -duals[linked.linking_rows], 0.0)
    if with_gains:
        directions[:, -1] += linked.hull.gain
    return directions
