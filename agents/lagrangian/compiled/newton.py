"""Newton's method on the multipliers: minimise the dual function D of `dual_function.py`.

    solve Hessian × step = −gradient, and move λ to near the lowest D(λ + length × step)

It ends when the gradient vanishes, which is when the subproblems' solutions together meet the constraints. Rows are
in the order of time, so the Hessian is a narrow band, and a Newton step takes time in proportion to the horizon.
"""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.jit import entry, inline

from .curves import AMOUNT, MARGINAL
from .dual_function import NewtonWorkspace, dual_along_step, hessian_row_at, set_gradient, set_hessian, set_prices
from .subproblems import DualArrays

SOLVED, CUT_OFF, UNFINISHED = range(3)
"""How a minimisation ends."""
_SMOOTHING = 0.03
"""The share of its rows' imbalance that a variable at a bound is taken to cover, by the time its price frees it."""
_MOST_LINE_TRIALS = 40
_FLAT_SHARE = 0.1
"""A line search ends where the slope has fallen to this share of its first size."""


@entry
def minimise_dual(
    problem: DualArrays,
    work: NewtonWorkspace,
    curves: Ints,
    multipliers: Floats,
    amounts: Floats,
    knots: Ints,
    cutoff: float,
    tolerance: float,
    rounding: float,
    most_steps: int,
) -> tuple[int, float]:
    """Move the multipliers in place, and fill `amounts` and `knots`. Returns how it ended, and the dual value.

    Any dual value bounds the optimum from above, so it gives up as soon as one falls to `cutoff`. It is solved once no
    row is off by more than `tolerance` + `rounding` × the largest multiplier.
    """
    set_prices(problem, multipliers, work.price)
    value = dual_along_step(problem, work, curves, multipliers, 0.0, amounts, knots)[0]
    for _ in range(most_steps):
        if value <= cutoff:
            return CUT_OFF, value
        largest_gradient, largest_multiplier = set_gradient(problem, work, multipliers, amounts)
        if largest_gradient <= tolerance + rounding * largest_multiplier:
            return SOLVED, value
        _smooth_kinks(problem, work, curves, knots)
        set_hessian(problem, work, multipliers)
        _set_newton_step(problem, work)
        if work.stop[0]:
            break
        set_prices(problem, work.step, work.price_step)
        value = _search_line(problem, work, curves, multipliers, amounts, knots, value, cutoff)
    return UNFINISHED, value


@inline
def _smooth_kinks(problem: DualArrays, work: NewtonWorkspace, curves: Ints, knots: Ints) -> None:
    """Give some sensitivity to variables at a bound or kink: the more, the nearer their price is to freeing them.

    Their true sensitivity is 0, so each of them would cut a step short in turn. It vanishes as the constraints are met.
    """
    for column in range(len(curves)):
        first = problem.knots_at[curves[column]]
        last = problem.knots_at[curves[column] + 1] - 1
        span = problem.knots[last, AMOUNT] - problem.knots[first, AMOUNT]
        if work.sensitivity[column] > 0 or span <= 0:
            continue

        weight = problem.weight[column]
        price_gap = math.inf
        for knot in range(knots[column], min(knots[column] + 1, last) + 1):
            offset = problem.knots[knot, AMOUNT] - problem.centre[column]
            net_marginal = problem.knots[knot, MARGINAL] - weight * offset - work.price[column]
            price_gap = min(price_gap, abs(net_marginal))
        imbalance = 1e-300
        for at in range(problem.entries_at[column], problem.entries_at[column + 1]):
            imbalance = max(imbalance, abs(work.gradient[problem.entry_row[at]]))
        work.sensitivity[column] = 1 / (weight + price_gap / (_SMOOTHING * min(imbalance, span)))


@inline
def _set_newton_step(problem: DualArrays, work: NewtonWorkspace) -> None:
    """Solve L Lᵀ step = −gradient. Cholesky's factor L overwrites the Hessian, with its diagonal inverted."""
    factor = work.hessian
    step = work.step
    # Factorise and substitute forwards, in one pass.
    for row in range(len(step)):
        if work.stop[0]:
            return
        row_at = hessian_row_at(problem, row)
        first = _first_stored(problem, row)
        pivot = factor[row_at + row]
        right_side = -work.gradient[row]
        for other in range(first, row):
            other_at = hessian_row_at(problem, other)
            element = factor[row_at + other]
            for inner in range(max(first, _first_stored(problem, other)), other):
                element -= factor[row_at + inner] * factor[other_at + inner]
            element *= factor[other_at + other]
            factor[row_at + other] = element
            pivot -= element * element
            right_side -= element * step[other]
        # Only rounding can take a pivot below the row's softness.
        pivot = max(pivot, problem.softness[row], 1e-15 * factor[row_at + row])
        factor[row_at + row] = 1 / math.sqrt(pivot)
        step[row] = right_side * factor[row_at + row]
    # Substitute backwards.
    for row in range(len(step) - 1, -1, -1):
        row_at = hessian_row_at(problem, row)
        step[row] *= factor[row_at + row]
        for other in range(_first_stored(problem, row), row):
            step[other] -= factor[row_at + other] * step[row]


@inline
def _first_stored(problem: DualArrays, row: int) -> int:
    """Where a row of the Hessian begins. All its entries to the left are 0, and so are those of the factor."""
    first: int = problem.diagonal_at[row] + 1 - hessian_row_at(problem, row)
    return first


@inline
def _search_line(
    problem: DualArrays,
    work: NewtonWorkspace,
    curves: Ints,
    multipliers: Floats,
    amounts: Floats,
    knots: Ints,
    value: float,
    cutoff: float,
) -> float:
    """Move the multipliers to near the lowest point along the step, and return the dual value there."""
    first_slope = 0.0
    for row in range(len(multipliers)):
        first_slope += work.gradient[row] * work.step[row]

    # The lowest point lies between the lengths `near`, where D falls, and `far`, where it rises.
    near, near_value, near_slope = 0.0, value, first_slope
    far, far_value, far_slope = math.inf, 0.0, 0.0
    length = 0.0
    next_length = 1.0
    for _ in range(_MOST_LINE_TRIALS):
        length = next_length
        value, slope, curvature = dual_along_step(problem, work, curves, multipliers, length, amounts, knots)
        if abs(slope) <= -_FLAT_SHARE * first_slope or value <= cutoff or work.stop[0]:
            break
        if slope < 0:
            near, near_value, near_slope = length, value, slope
        else:
            far, far_value, far_slope = length, value, slope
        next_length = min(length - slope / curvature, 10 * length)
        if not near < next_length < far:  # a kink lies between, about where the tangents meet
            next_length = near + (far_value - near_value - far_slope * (far - near)) / (near_slope - far_slope)
        if not near < next_length < far:
            next_length = (near + min(far, 3 * length)) / 2

    for row in range(len(multipliers)):
        multipliers[row] += length * work.step[row]
    for column in range(len(curves)):
        work.price[column] += length * work.price_step[column]
    return value
