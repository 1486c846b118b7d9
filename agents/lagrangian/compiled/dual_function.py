"""The dual function of the multipliers λ, which is Spirovski's eq. 15 at its maximum, and its derivatives.

With the Jacobian J, the prices p = Jᵀλ, and each variable at its best amount x for its price:

    D(λ)     = Σ what each subproblem earns + Σ over rows (softness/2 (λ − estimate)² − λ excess)
    gradient = softness (λ − estimate) − excess − J (x − centre)
    Hessian  = diag(softness) + J diag(sensitivity) Jᵀ

D is convex. The softness is tiny, so a row's gradient is about the water that it has to spare. Beyond its cap, a
multiplier's softness is far greater.
"""

import math
from typing import NamedTuple

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.jit import called, inline

from .subproblems import DualArrays, solve_subproblem

_SOFTNESS_PAST_CAP = 1e4
"""As a multiple of the row's own."""


class NewtonWorkspace(NamedTuple):
    price: Floats
    price_step: Floats
    sensitivity: Floats
    """By column: its price, what Newton's step adds to that, and how fast its best amount falls with its price."""
    gradient: Floats
    step: Floats
    """By row."""
    hessian: Floats
    """Laid out by `DualArrays.diagonal_at`."""
    stop: Bools
    """One flag, which another thread sets to end a long Newton step. The multipliers are then of no use."""


@called
def set_prices(problem: DualArrays, multipliers: Floats, prices: Floats) -> None:
    """What the multipliers charge for one more of each variable: Jᵀλ."""
    for column in range(len(prices)):
        price = 0.0
        for at in range(problem.entries_at[column], problem.entries_at[column + 1]):
            price += problem.entry[at] * multipliers[problem.entry_row[at]]
        prices[column] = price


@called
def dual_along_step(
    problem: DualArrays,
    work: NewtonWorkspace,
    curves: Ints,
    multipliers: Floats,
    length: float,
    amounts: Floats,
    knots: Ints,
) -> tuple[float, float, float]:
    """D(multipliers + length × step), with its slope and curvature in the length.

    It leaves the subproblems' solutions in `amounts`, `knots` and `work.sensitivity`.
    """
    value = 0.0
    slope = 0.0
    curvature = 0.0
    for column in range(len(curves)):
        price_step = work.price_step[column]
        price = work.price[column] + length * price_step
        amount, earned, sensitivity, knot = solve_subproblem(problem, curves[column], column, price)
        amounts[column] = amount
        work.sensitivity[column] = sensitivity
        knots[column] = knot
        value += earned
        slope -= price_step * (amount - problem.centre[column])
        curvature += price_step * price_step * sensitivity
    for row in range(len(multipliers)):
        step = work.step[row]
        row_value, row_slope, row_curvature = _row_term(problem, row, multipliers[row] + length * step)
        value += row_value
        slope += step * row_slope
        curvature += step * step * row_curvature
    return value, slope, curvature


@inline
def set_gradient(
    problem: DualArrays, work: NewtonWorkspace, multipliers: Floats, amounts: Floats
) -> tuple[float, float]:
    """Returns the size of the gradient's largest entry, and of the largest multiplier."""
    for row in range(len(multipliers)):
        work.gradient[row] = _row_term(problem, row, multipliers[row])[1]
    for column in range(len(amounts)):
        for at in range(problem.entries_at[column], problem.entries_at[column + 1]):
            work.gradient[problem.entry_row[at]] -= problem.entry[at] * (amounts[column] - problem.centre[column])

    largest_gradient = 0.0
    largest_multiplier = 0.0
    for row in range(len(multipliers)):
        largest_gradient = max(largest_gradient, abs(work.gradient[row]))
        largest_multiplier = max(largest_multiplier, abs(multipliers[row]))
    return largest_gradient, largest_multiplier


@inline
def set_hessian(problem: DualArrays, work: NewtonWorkspace, multipliers: Floats) -> None:
    """Its lower triangle."""
    for at in range(len(work.hessian)):
        work.hessian[at] = 0.0
    for row in range(len(work.step)):
        work.hessian[problem.diagonal_at[row + 1]] = _row_term(problem, row, multipliers[row])[2]
    for column in range(len(work.sensitivity)):
        if work.sensitivity[column] > 0:
            for at in range(problem.entries_at[column], problem.entries_at[column + 1]):
                row_at = hessian_row_at(problem, problem.entry_row[at])
                weighted_entry = work.sensitivity[column] * problem.entry[at]
                for other in range(problem.entries_at[column], at + 1):
                    work.hessian[row_at + problem.entry_row[other]] += weighted_entry * problem.entry[other]


@inline
def hessian_row_at(problem: DualArrays, row: int) -> int:
    """The Hessian's entry (row, other) is stored at this offset + other."""
    offset: int = problem.diagonal_at[row + 1] - row
    return offset


@inline
def _row_term(problem: DualArrays, row: int, multiplier: float) -> tuple[float, float, float]:
    """A row's own term in the dual function, with its slope and curvature."""
    softness = problem.softness[row]
    drift = multiplier - problem.estimate[row]
    past_cap = math.copysign(max(abs(multiplier) - problem.cap[row], 0.0), multiplier)
    squares = drift * drift + _SOFTNESS_PAST_CAP * past_cap * past_cap
    value = softness * squares / 2 - multiplier * problem.excess[row]
    slope = softness * (drift + _SOFTNESS_PAST_CAP * past_cap) - problem.excess[row]
    curvature = softness * (1 + _SOFTNESS_PAST_CAP) if past_cap != 0 else softness
    return value, slope, curvature
