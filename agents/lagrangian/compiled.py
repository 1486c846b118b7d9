"""The inner loops: each variable's answer to a price, Newton's method on the multipliers, and concave envelopes."""

import math
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.jit import called, entry, inline

AMOUNT, MARGINAL, VALUE = range(3)
"""A knot of a concave curve. The marginal value is linear between knots."""
SOLVED, BEATEN, UNFINISHED = range(3)
_LOOSENESS = 0.03
_SOFTNESS_PAST_CAP = 1e4


class System(NamedTuple):
    """Curves to maximise under linear constraints, about a centre. The matrix is stored by column."""

    knots: Floats
    knots_at: Ints
    centre: Floats
    weight: Floats
    """Of the proximal term, which holds each variable near its centre."""
    entries_at: Ints
    entry_row: Ints
    entry: Floats
    excess: Floats
    """What each constraint is off by at the centre."""
    estimate: Floats
    softness: Floats
    """The augmented Lagrangian's multipliers so far, and the inverse of its penalty."""
    cap: Floats
    """About the largest multiplier. A constraint that needs more gives way, as no plan may meet them all."""
    diagonal_at: Ints
    """Where each row of the Hessian's lower skyline ends."""


class Work(NamedTuple):
    price: Floats
    price_step: Floats
    give: Floats
    """How fast each variable falls with its price."""
    gradient: Floats
    step: Floats
    hessian: Floats


def example_calls() -> list[tuple[Any, tuple[Any, ...]]]:
    """Each entry, with arguments of the types that it takes."""
    floats, ints, table, int_table = np.zeros(1), np.zeros(1, np.int64), np.zeros((1, 1)), np.zeros((1, 1), np.int64)
    system = System(table, ints, floats, floats, ints, ints, floats, floats, floats, floats, floats, ints)
    return [
        (earnings, (system, ints, ints, floats, floats)),
        (balance, (system, Work._make([floats] * len(Work._fields)), ints, floats, floats, ints, 0.0, 0.0, 0.0, 0)),
        (envelopes, (table, table, int_table, ints, np.zeros((1, 1, 1)), int_table)),
    ]


@inline
def _answer(system: System, curve: int, column: int, price: float) -> tuple[float, float, float, int]:
    """The amount that earns most at a price, what it earns, how fast it falls with the price, and the knot before."""
    knots, centre, weight = system.knots, system.centre[column], system.weight[column]
    first, end = system.knots_at[curve], system.knots_at[curve + 1]
    below, above, below_margin, above_margin = first - 1, end, 0.0, 0.0
    while above - below > 1:
        middle = (below + above) >> 1
        margin = knots[middle, MARGINAL] - weight * (knots[middle, AMOUNT] - centre) - price
        if margin >= 0:
            below, below_margin = middle, margin
        else:
            above, above_margin = middle, margin
    knot = max(below, first)
    amount, value, give = knots[knot, AMOUNT], knots[knot, VALUE], 0.0
    if below >= first and above < end:
        per_margin = 1 / (below_margin - above_margin)
        give = (knots[above, AMOUNT] - amount) * per_margin
        fall = (knots[below, MARGINAL] - knots[above, MARGINAL]) * below_margin * per_margin
        amount += give * below_margin
        value += give * below_margin * (knots[below, MARGINAL] - fall / 2)
    return amount, value - (price + weight * (amount - centre) / 2) * (amount - centre), give, knot


@entry
def earnings(system: System, curves: Ints, columns: Ints, prices: Floats, earned: Floats) -> None:
    """What each of some curves would earn in its column, after paying for its water."""
    for index in range(len(curves)):
        earned[index] = _answer(system, curves[index], columns[index], prices[columns[index]])[1]


@inline
def _leeway(system: System, row: int, multiplier: float) -> tuple[float, float, float]:
    """A constraint's own term in the dual function, with its slope and curvature."""
    softness, drift = system.softness[row], multiplier - system.estimate[row]
    over = math.copysign(max(abs(multiplier) - system.cap[row], 0.0), multiplier)
    value = softness * (drift * drift + _SOFTNESS_PAST_CAP * over * over) / 2 - multiplier * system.excess[row]
    slope = softness * (drift + _SOFTNESS_PAST_CAP * over) - system.excess[row]
    return value, slope, softness * (1 + _SOFTNESS_PAST_CAP * (over != 0))


@called
def _dual(
    system: System, work: Work, curves: Ints, multipliers: Floats, length: float, amounts: Floats, knots: Ints
) -> tuple[float, float, float]:
    """The dual function (Spirovski eq. 15 at its maximum) some way along the step, with its slope and curvature."""
    value, slope, curvature = 0.0, 0.0, 0.0
    for column in range(len(curves)):
        change = work.price_step[column]
        amount, earned, give, knot = _answer(system, curves[column], column, work.price[column] + length * change)
        amounts[column], work.give[column], knots[column] = amount, give, knot
        value += earned
        slope -= change * (amount - system.centre[column])
        curvature += change * change * give
    for row in range(len(multipliers)):
        step = work.step[row]
        row_value, row_slope, row_curvature = _leeway(system, row, multipliers[row] + length * step)
        value, slope, curvature = value + row_value, slope + step * row_slope, curvature + step * step * row_curvature
    return value, slope, curvature


@called
def _charge(system: System, multipliers: Floats, prices: Floats) -> None:
    for column in range(len(prices)):
        price = 0.0
        for at in range(system.entries_at[column], system.entries_at[column + 1]):
            price += system.entry[at] * multipliers[system.entry_row[at]]
        prices[column] = price


@inline
def _set_gradient(system: System, work: Work, multipliers: Floats, amounts: Floats) -> tuple[float, float]:
    """The water that each constraint has to spare. Returns the largest, and the largest multiplier."""
    for row in range(len(multipliers)):
        work.gradient[row] = _leeway(system, row, multipliers[row])[1]
    for column in range(len(amounts)):
        for at in range(system.entries_at[column], system.entries_at[column + 1]):
            work.gradient[system.entry_row[at]] -= system.entry[at] * (amounts[column] - system.centre[column])
    largest, dearest = 0.0, 0.0
    for row in range(len(multipliers)):
        largest, dearest = max(largest, abs(work.gradient[row])), max(dearest, abs(multipliers[row]))
    return largest, dearest


@inline
def _loosen(system: System, work: Work, curves: Ints, knots: Ints) -> None:
    """Give some curvature to variables at a bound or kink, the more the nearer their price is to freeing them.

    Without it, each of them cuts a step short in turn. It vanishes as the constraints are met.
    """
    for column in range(len(curves)):
        first, last = system.knots_at[curves[column]], system.knots_at[curves[column] + 1] - 1
        span = system.knots[last, AMOUNT] - system.knots[first, AMOUNT]
        if work.give[column] > 0 or span <= 0:
            continue
        nearest, need, weight = math.inf, 1e-300, system.weight[column]
        for knot in range(knots[column], min(knots[column] + 1, last) + 1):
            offset = system.knots[knot, AMOUNT] - system.centre[column]
            nearest = min(nearest, abs(system.knots[knot, MARGINAL] - weight * offset - work.price[column]))
        for at in range(system.entries_at[column], system.entries_at[column + 1]):
            need = max(need, abs(work.gradient[system.entry_row[at]]))
        work.give[column] = 1 / (weight + nearest / (_LOOSENESS * min(need, span)))


@inline
def _set_hessian(system: System, work: Work, multipliers: Floats) -> None:
    for at in range(len(work.hessian)):
        work.hessian[at] = 0.0
    for row in range(len(work.step)):
        work.hessian[system.diagonal_at[row + 1]] = _leeway(system, row, multipliers[row])[2]
    for column in range(len(work.give)):
        if work.give[column] > 0:
            for at in range(system.entries_at[column], system.entries_at[column + 1]):
                row, given = system.entry_row[at], work.give[column] * system.entry[at]
                for other in range(system.entries_at[column], at + 1):
                    work.hessian[system.diagonal_at[row + 1] - row + system.entry_row[other]] += (
                        given * system.entry[other]
                    )


@inline
def _set_step(system: System, work: Work) -> None:
    """Newton's step, by Cholesky's method within the skyline. The diagonal holds its inverse."""
    matrix, diagonal_at, step = work.hessian, system.diagonal_at, work.step
    for row in range(len(step)):
        at = diagonal_at[row + 1] - row
        first = diagonal_at[row] + 1 - at
        pivot, rest = matrix[at + row], -work.gradient[row]
        for other in range(first, row):
            other_at, total = diagonal_at[other + 1] - other, matrix[at + other]
            for inner in range(max(first, diagonal_at[other] + 1 - other_at), other):
                total -= matrix[at + inner] * matrix[other_at + inner]
            total *= matrix[other_at + other]
            matrix[at + other], pivot, rest = total, pivot - total * total, rest - total * step[other]
        matrix[at + row] = 1 / math.sqrt(max(pivot, system.softness[row], 1e-15 * matrix[at + row]))
        step[row] = rest * matrix[at + row]
    for row in range(len(step) - 1, -1, -1):
        at = diagonal_at[row + 1] - row
        step[row] *= matrix[at + row]
        for other in range(diagonal_at[row] + 1 - at, row):
            step[other] -= matrix[at + other] * step[row]


@inline
def _search_line(
    system: System,
    work: Work,
    curves: Ints,
    multipliers: Floats,
    amounts: Floats,
    knots: Ints,
    value: float,
    rival: float,
) -> float:
    """Move the multipliers to near the lowest point along the step, and return the dual function there."""
    first_slope = 0.0
    for row in range(len(multipliers)):
        first_slope += work.gradient[row] * work.step[row]
    near, near_value, near_slope, far, far_value, far_slope = 0.0, value, first_slope, math.inf, 0.0, 0.0
    length, trial = 0.0, 1.0
    for _ in range(40):
        length = trial
        value, slope, curvature = _dual(system, work, curves, multipliers, length, amounts, knots)
        if abs(slope) <= -0.1 * first_slope or value <= rival:
            break
        if slope < 0:
            near, near_value, near_slope = length, value, slope
        else:
            far, far_value, far_slope = length, value, slope
        trial = min(length - slope / curvature, 10 * length)
        if not near < trial < far:  # a kink lies between, about where the tangents meet
            trial = near + (far_value - near_value - far_slope * (far - near)) / (near_slope - far_slope)
        if not near < trial < far:
            trial = (near + min(far, 3 * length)) / 2
    for row in range(len(multipliers)):
        multipliers[row] += length * work.step[row]
    for column in range(len(curves)):
        work.price[column] += length * work.price_step[column]
    return value


@entry
def balance(
    system: System,
    work: Work,
    curves: Ints,
    multipliers: Floats,
    amounts: Floats,
    knots: Ints,
    rival: float,
    tolerance: float,
    rounding: float,
    most_steps: int,
) -> tuple[int, float]:
    """Move the multipliers until the answers meet the constraints. Returns how it ended, and the dual value.

    The dual function bounds the optimum from above, so the search ends as soon as it falls to `rival`.
    """
    _charge(system, multipliers, work.price)
    value = _dual(system, work, curves, multipliers, 0.0, amounts, knots)[0]
    for _ in range(most_steps):
        if value <= rival:
            return BEATEN, value
        largest, dearest = _set_gradient(system, work, multipliers, amounts)
        if largest <= tolerance + rounding * dearest:
            return SOLVED, value
        _loosen(system, work, curves, knots)
        _set_hessian(system, work, multipliers)
        _set_step(system, work)
        _charge(system, work.step, work.price_step)
        value = _search_line(system, work, curves, multipliers, amounts, knots, value, rival)
    return UNFINISHED, value


@entry
def envelopes(flows: Floats, values: Floats, modes: Ints, corners: Ints, knots: Floats, knot_modes: Ints) -> None:
    """For each row of samples in rising order, the knots of its concave envelope and the mode that each belongs to.

    NaN is no sample. A corner within a mode is rounded, as it stands for a smooth curve.
    """
    for row in range(len(flows)):
        x, y, mode = flows[row], values[row], modes[row]
        count = _find_corners(x, y, corners)
        at, left_reach, first = 0, 0.0, corners[0]
        if count < 2:
            at = _add_knot(knots[row], knot_modes[row], at, x[first], 0.0, y[first] if count else 0.0, mode[first])
        for index in range(count - 1):
            left, right, reach = corners[index], corners[index + 1], 0.0
            if index + 2 < count and mode[left] == mode[right] == mode[corners[index + 2]]:
                reach = min(x[right] - x[left], x[corners[index + 2]] - x[right]) / 2
            slope = (y[right] - y[left]) / (x[right] - x[left])
            for amount, owner in ((x[left] + left_reach, mode[left]), (x[right] - reach, mode[right])):
                value = y[left] + slope * (amount - x[left])
                at = _add_knot(knots[row], knot_modes[row], at, amount, slope, value, owner)
            left_reach = reach
        last = knots[row, at - 1]
        while at < knots.shape[1]:
            at = _add_knot(knots[row], knot_modes[row], at, last[0], last[1], last[2], knot_modes[row, at - 1])


@inline
def _find_corners(x: Floats, y: Floats, corners: Ints) -> int:
    """Andrew's monotone chain. Samples in a line are all kept, so that neighbouring corners are neighbouring modes."""
    count, corners[0] = 0, 0
    for sample in range(len(x)):
        if math.isnan(y[sample]):
            continue
        if count and x[sample] - x[corners[count - 1]] < 1e-7:
            if y[sample] <= y[corners[count - 1]] + 1e-9 * abs(y[sample]):
                continue
            count -= 1
        while count > 1:
            left, middle = corners[count - 2], corners[count - 1]
            chord = y[left] + (y[sample] - y[left]) * (x[middle] - x[left]) / (x[sample] - x[left])
            if y[middle] >= chord - 1e-12 * abs(chord):
                break
            count -= 1
        corners[count], count = sample, count + 1
    return count


@called
def _add_knot(knots: Floats, modes: Ints, at: int, amount: float, marginal: float, value: float, mode: int) -> int:
    knots[at, AMOUNT], knots[at, MARGINAL], knots[at, VALUE], modes[at] = amount, marginal, value, mode
    return at + 1
