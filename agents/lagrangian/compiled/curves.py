"""Concave curves of earnings, and the concave envelope of some samples.

A curve is a list of knots, each (amount, marginal value, value), in rising order of amount. The marginal value is
linear between two knots, so the curve is made of lines and parabolas. Two knots at one amount make a kink. The first
and the last knot are the bounds of the amount.

The concave envelope of samples (x, y) is the lowest concave curve that lies on or above them all. Its corners are
found by Andrew's monotone chain.
"""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.jit import called, entry, inline

AMOUNT, MARGINAL, VALUE, KNOT_FIELDS = range(4)
"""The fields of a knot, and their count."""
_SAME_FLOW_M3S = 1e-7
"""Samples nearer than this count as one, as the slope between them would be rounding."""


@entry
def concave_envelopes(
    flows_m3s: Floats, values: Floats, modes: Ints, corners: Ints, knots: Floats, knot_modes: Ints
) -> None:
    """Fill `knots` with the envelope of each row of samples, and `knot_modes` with the mode of each knot.

    A row's flows must rise, and a NaN value is no sample. `corners` is working space. Each side of an envelope takes
    two knots, and the last knot is repeated to fill the row.
    """
    for row in range(len(flows_m3s)):
        corner_count = _find_corners(flows_m3s[row], values[row], corners)
        filled = _join_corners(
            flows_m3s[row], values[row], modes[row], corners, corner_count, knots[row], knot_modes[row]
        )
        last = knots[row, filled - 1]
        last_mode = knot_modes[row, filled - 1]
        for at in range(filled, knots.shape[1]):
            _set_knot(knots[row], knot_modes[row], at, last[AMOUNT], last[MARGINAL], last[VALUE], last_mode)


@inline
def _find_corners(x: Floats, y: Floats, corners: Ints) -> int:
    """Write the samples that lie on the envelope into `corners`, and return their count.

    Samples in a line are all kept, so that neighbouring corners are neighbouring modes.
    """
    count = 0
    corners[0] = 0
    for sample in range(len(x)):
        if math.isnan(y[sample]):
            continue
        if count > 0 and x[sample] - x[corners[count - 1]] < _SAME_FLOW_M3S:
            is_no_higher = y[sample] <= y[corners[count - 1]] + 1e-9 * abs(y[sample])
            if is_no_higher:
                continue
            count -= 1
        # Drop the corners that lie below the chord to this sample.
        while count > 1:
            left = corners[count - 2]
            middle = corners[count - 1]
            chord = y[left] + (y[sample] - y[left]) * (x[middle] - x[left]) / (x[sample] - x[left])
            if y[middle] >= chord - 1e-12 * abs(chord):
                break
            count -= 1
        corners[count] = sample
        count += 1
    return count


@inline
def _join_corners(x: Floats, y: Floats, modes: Ints, corners: Ints, count: int, knots: Floats, knot_modes: Ints) -> int:
    """Write the knots of the sides between the corners, and return their count.

    A corner within one mode stands for a smooth curve. Both its sides stop short of it, and a parabola joins them.
    """
    filled = 0
    if count < 2:
        only = corners[0]
        value = y[only] if count == 1 else 0.0
        return _set_knot(knots, knot_modes, filled, x[only], 0.0, value, modes[only])

    left_rounding = 0.0
    for side in range(count - 1):
        left = corners[side]
        right = corners[side + 1]
        right_rounding = 0.0
        if side + 2 < count:
            following = corners[side + 2]
            if modes[left] == modes[right] == modes[following]:
                right_rounding = min(x[right] - x[left], x[following] - x[right]) / 2
        slope = (y[right] - y[left]) / (x[right] - x[left])
        side_ends = ((x[left] + left_rounding, modes[left]), (x[right] - right_rounding, modes[right]))
        for amount, mode in side_ends:
            value = y[left] + slope * (amount - x[left])
            filled = _set_knot(knots, knot_modes, filled, amount, slope, value, mode)
        left_rounding = right_rounding
    return filled


@called
def _set_knot(knots: Floats, modes: Ints, at: int, amount: float, marginal: float, value: float, mode: int) -> int:
    """Returns the place of the next knot."""
    knots[at, AMOUNT] = amount
    knots[at, MARGINAL] = marginal
    knots[at, VALUE] = value
    modes[at] = mode
    return at + 1
