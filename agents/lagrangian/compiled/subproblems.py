"""The subproblem of one variable x, on a concave curve f, at a price p:

    maximise f(x) − p (x − centre) − weight/2 (x − centre)²

Its slope, the net marginal f'(x) − p − weight (x − centre), falls with x and is linear between the curve's knots.
So a bisection over the knots and one interpolation find its zero exactly.
"""

from typing import NamedTuple

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.jit import entry, inline

from .curves import AMOUNT, MARGINAL, VALUE


class DualArrays(NamedTuple):
    """The problem of `ProximalDual`, as compiled code reads it. A variable is a column, and a constraint a row."""

    knots: Floats
    knots_at: Ints
    """The knots of all curves on offer, and where each curve's begin."""
    centre: Floats
    weight: Floats
    """By column: its value in the iterate, and the weight of the proximal term that holds it near there."""
    entries_at: Ints
    entry_row: Ints
    entry: Floats
    """The Jacobian of the constraints, in compressed sparse columns with their rows in rising order."""
    excess: Floats
    """By row: what it is off by at the centre."""
    estimate: Floats
    softness: Floats
    """By row: the augmented Lagrangian's multiplier so far, and the inverse of its penalty."""
    cap: Floats
    """By row: about the largest multiplier. A constraint that needs more gives way, as no plan may meet them all."""
    diagonal_at: Ints
    """The Hessian is stored row by row, from a row's first entry to its diagonal at `diagonal_at[row + 1]`."""


@inline
def solve_subproblem(problem: DualArrays, curve: int, column: int, price: float) -> tuple[float, float, float, int]:
    """The best amount, what it earns, its sensitivity (−d amount / d price), and the knot at or before it."""
    knots = problem.knots
    centre = problem.centre[column]
    weight = problem.weight[column]
    first = problem.knots_at[curve]
    end = problem.knots_at[curve + 1]

    # The net marginal is at least 0 at the knot `below`, and negative at `above`.
    below = first - 1
    above = end
    net_below = 0.0
    net_above = 0.0
    while above - below > 1:
        middle = (below + above) >> 1
        net_marginal = knots[middle, MARGINAL] - weight * (knots[middle, AMOUNT] - centre) - price
        if net_marginal >= 0:
            below = middle
            net_below = net_marginal
        else:
            above = middle
            net_above = net_marginal

    knot = max(below, first)
    amount = knots[knot, AMOUNT]
    value = knots[knot, VALUE]
    sensitivity = 0.0
    is_within_bounds = below >= first and above < end
    if is_within_bounds:
        per_net_marginal = 1 / (net_below - net_above)
        sensitivity = (knots[above, AMOUNT] - amount) * per_net_marginal
        marginal_fall = (knots[below, MARGINAL] - knots[above, MARGINAL]) * net_below * per_net_marginal
        amount += sensitivity * net_below
        value += sensitivity * net_below * (knots[below, MARGINAL] - marginal_fall / 2)
    earned = value - (price + weight * (amount - centre) / 2) * (amount - centre)
    return amount, earned, sensitivity, knot


@entry
def subproblem_earnings(problem: DualArrays, curves: Ints, columns: Ints, prices: Floats, earned: Floats) -> None:
    """Fill `earned` with the most that each of some curves would earn in its column, after paying for its water."""
    for index in range(len(curves)):
        column = columns[index]
        earned[index] = solve_subproblem(problem, curves[index], column, prices[column])[1]
