"""One step of the proximal method of multipliers, solved through its dual.

About a plan c, with the Jacobian J of its constraints and an estimate λ̂ of their multipliers:

    maximise  Σ (f(x) − weight/2 (x − c)²)  −  Σ (λ̂ r + r² / (2 softness)),    where r = g(c) + J (x − c)
              over variables                   over rows

Each variable earns along a concave curve f of its own. The proximal term keeps x where the slopes at c hold, and makes
the best x for a price unique. The second sum is the augmented Lagrangian's. The softness is the inverse of its
penalty parameter. It is tiny, so r is all but 0 where the constraints can be met, and where they cannot there is still
a solution.

Its dual function D(λ) is in `compiled/dual_function.py`. Every value of D is an upper bound on this problem, and the
least is its optimum. So D also ranks two choices of curves, which is how modes are compared.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints

from ..common.deadline import OutOfTimeError
from ..common.watching import run_watched
from .compiled.curves import AMOUNT, KNOT_FIELDS, MARGINAL, VALUE
from .compiled.dual_function import NewtonWorkspace
from .compiled.newton import SOLVED, UNFINISHED, minimise_dual
from .compiled.subproblems import DualArrays
from .iterate import Iterate, Jacobians

# These three are in the river's own scales of flow and money.
_SOFTNESS = 1e-8
"""What a balance is off by for each unit that its multiplier moves from the estimate."""
_MULTIPLIER_CAP = 3e3
"""Far above what water can be worth, so only constraints that conflict reach it."""
_TOLERANCE = 1e-9
"""What a row may be off by in a solution."""

_STORAGE_WEIGHT = 0.1
"""A change of one flow moves many volumes, so each volume and slack is held less tightly than a flow."""
_PRICE_ROUNDING = 2e-15
"""As a share of a price. It moves a lightly held variable, which limits how well the constraints can be met."""
_MOST_NEWTON_STEPS = 500
_MULTIPLICATIONS_A_CALL = 2e7
"""Few enough that the time limit and Ctrl-C are seen soon."""
_MULTIPLICATIONS_A_ROW = 200
"""In a Newton step, besides those of the factorisation."""
_MOST_NEWTON_STEPS_A_CALL = 25
_KNOTS_A_COPY = 2_000_000


class ProximalSolution(NamedTuple):
    dual_value: float
    """From an arbitrary zero, so it compares only with others of the same `ProximalDual`."""
    multipliers: Floats
    amounts: Floats
    """By variable: the best at its price."""
    knots: Ints
    """By variable: the knot of its curve at or before that amount."""
    prices: Floats
    """By variable: what the multipliers charge for one more of it."""
    solved: bool
    """False if it was cut off, or ran out of Newton steps."""


class ProximalDual:
    """The problem above with a stock of curves, from which each `solve` gives every variable one.

    Curve n is a straight line between variable n's bounds, with the slope of its head gains. After these come the
    curves of `curve_blocks`, each [curve, knot, field], and `block_curves` holds their numbers by block.
    """

    def __init__(
        self,
        iterate: Iterate,
        jacobians: Jacobians,
        curve_blocks: list[Floats],
        estimate: Floats,
        weight: float | Floats,
        check_time: Callable[[], None],
    ) -> None:
        """The proximal `weight` is in the river's scales, for all variables or for each."""
        constraints = iterate.constraints
        scales = constraints.scales
        self._quantity_slopes = jacobians.quantities
        self._check_time = check_time
        self._horizon = constraints.horizon
        self.proximal_weights = np.full(constraints.variable_count, weight * scales.money_per_m3s / scales.flow_m3s)
        self.proximal_weights[constraints.volume] *= _STORAGE_WEIGHT
        self.proximal_weights[constraints.slacks] *= _STORAGE_WEIGHT

        check_time()
        blocks = [_straight_lines(iterate), *curve_blocks]
        curve_counts = [len(block) for block in blocks]
        knot_counts = np.repeat([block.shape[1] for block in blocks], curve_counts)
        self.block_curves = [np.arange(first, end) for first, end in itertools.pairwise(np.cumsum(curve_counts))]

        entries_at = jacobians.constraints.indptr.astype(np.int64)
        entry_rows = jacobians.constraints.indices.astype(np.int64)
        row_widths = _hessian_row_widths(entries_at, entry_rows, len(estimate))
        self.arrays = DualArrays(
            knots=_joined_knots(blocks, check_time),
            knots_at=np.append(0, knot_counts.cumsum()),
            centre=iterate.variables,
            weight=self.proximal_weights + iterate.head_curvatures(),
            entries_at=entries_at,
            entry_row=entry_rows,
            entry=jacobians.constraints.data,
            excess=iterate.excess,
            estimate=estimate,
            softness=constraints.softness * _SOFTNESS * scales.flow_m3s / scales.money_per_m3s,
            # A softer row has a lower cap too, so it gives way first. The root makes a rule's a third of a balance's.
            cap=_MULTIPLIER_CAP * scales.money_per_m3s / constraints.softness**0.25,
            diagonal_at=np.append(0, row_widths.cumsum()) - 1,
        )
        self._work = NewtonWorkspace(
            price=np.zeros(constraints.variable_count),
            price_step=np.zeros(constraints.variable_count),
            sensitivity=np.zeros(constraints.variable_count),
            gradient=np.zeros(len(estimate)),
            step=np.zeros(len(estimate)),
            hessian=np.zeros(row_widths.sum()),
            stop=np.zeros(1, bool),
        )

        self._tolerance_m3s = _TOLERANCE * scales.flow_m3s
        self._rounding = _PRICE_ROUNDING / self.proximal_weights.min()
        multiplications = (row_widths**2 + _MULTIPLICATIONS_A_ROW).sum()
        self._has_long_steps = multiplications > _MULTIPLICATIONS_A_CALL
        self._newton_steps_a_call = int(
            np.clip(_MULTIPLICATIONS_A_CALL / multiplications, 1, _MOST_NEWTON_STEPS_A_CALL)
        )

    def solve(
        self, curves: Ints, start: Floats, cutoff: float = -math.inf, most_newton_steps: int = _MOST_NEWTON_STEPS
    ) -> ProximalSolution:
        """Minimise the dual function from the multipliers `start`, with the given curve for each variable.

        It gives up once the dual value falls to `cutoff`, which proves that these curves cannot earn more than that.
        """
        multipliers = start.copy()
        amounts = np.empty(len(curves))
        knots = np.empty(len(curves), np.int64)
        minimise = partial(
            minimise_dual,
            self.arrays,
            self._work,
            curves,
            multipliers,
            amounts,
            knots,
            cutoff,
            self._tolerance_m3s,
            self._rounding,
            self._newton_steps_a_call,
        )
        for _ in range(0, most_newton_steps, self._newton_steps_a_call):
            self._check_time()
            ending, dual_value = self._run_watched(minimise) if self._has_long_steps else minimise()
            if ending != UNFINISHED:
                break
        return ProximalSolution(dual_value, multipliers, amounts, knots, self._work.price.copy(), ending == SOLVED)

    def _run_watched(self, minimise: Callable[[], tuple[int, float]]) -> tuple[int, float]:
        """For where even one Newton step is too long to wait for."""
        outcome = run_watched(minimise, self._horizon.seconds_left, stop=lambda: self._work.stop.fill(True))
        if outcome is None or self._work.stop[0]:
            raise OutOfTimeError
        return outcome

    def next_variables(self, solution: ProximalSolution) -> Floats:
        """The solution's amounts, with flows that follow the limits which its volumes move."""
        if self._quantity_slopes is None:
            return solution.amounts
        centre = self.arrays.centre
        quantity_changes = self._quantity_slopes @ (solution.amounts - centre)
        return np.asarray(centre + quantity_changes[: len(centre)])

    def next_estimate(self, solution: ProximalSolution) -> Floats:
        """The solution's multipliers, unless a conflict has made them meaningless."""
        return self.arrays.estimate if self.has_conflict(solution) else solution.multipliers

    def has_conflict(self, solution: ProximalSolution) -> bool:
        """Whether some constraints cannot all be met, which drives their multipliers to the cap."""
        return bool((np.abs(solution.multipliers) > self.arrays.cap / 2).any())


def _joined_knots(blocks: list[Floats], check_time: Callable[[], None]) -> Floats:
    """The blocks' knots end to end, as [knot, field]. There may be gigabytes of them, so they are copied in parts."""
    knots = np.empty((sum(block.size for block in blocks) // KNOT_FIELDS, KNOT_FIELDS))
    filled = 0
    for block in blocks:
        block_knots = block.reshape(-1, KNOT_FIELDS)
        for first in range(0, len(block_knots), _KNOTS_A_COPY):
            check_time()
            part = block_knots[first : first + _KNOTS_A_COPY]
            knots[filled : filled + len(part)] = part
            filled += len(part)
    return knots


def _straight_lines(iterate: Iterate) -> Floats:
    """For each variable, a curve between its bounds that earns only by the heads that it moves."""
    gains = iterate.head_gains[:, None]
    lines = np.empty((len(iterate.variables), 2, KNOT_FIELDS))
    lines[:, 0, AMOUNT] = iterate.low
    lines[:, 1, AMOUNT] = iterate.high
    lines[..., MARGINAL] = gains
    lines[..., VALUE] = gains * (lines[..., AMOUNT] - iterate.variables[:, None])
    return lines


def _hessian_row_widths(entries_at: Ints, entry_rows: Ints, row_count: int) -> Ints:
    """For each row: the count of rows from the first with which it shares a variable, up to itself."""
    column_starts = entries_at[:-1].repeat(np.diff(entries_at))
    first_rows = entry_rows[column_starts]
    widths = np.ones(row_count, np.int64)
    np.maximum.at(widths, entry_rows, entry_rows - first_rows + 1)
    return widths
