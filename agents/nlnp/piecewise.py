"""A curve as a few straight lines between knots, and those lines grouped into concave pieces."""

from collections.abc import Callable

import numpy as np

from hydrogym.arrays import Floats, Ints

SCAN_POINTS = 257
"""A curve is first sampled evenly, at this many places from 0 to 1."""
ROUNDING_SHARE = 1e-11
"""A bend of less than this share of a curve's greatest value is rounding."""
MOST_KNOTS = 10
_KNOT_ERROR_SHARE = 1e-3
"""Of a curve's greatest value: how far it may lie from the lines between its knots."""
_SAME_PLACE = 1e-7


def knots_of(curve: Callable[[Floats], Floats]) -> Floats:
    """A few places from 0 to 1, between which a curve is nearly straight."""
    places = np.linspace(0, 1, SCAN_POINTS)
    return moved_to_corners(curve, places[knot_indices(curve(places))])


def knot_indices(values: Floats, most_knots: int = MOST_KNOTS) -> Ints:
    """The ends of an evenly sampled curve, and then each sample that lies farthest from the lines between them."""
    indices = np.arange(len(values))
    knots = [0, len(values) - 1]
    while len(knots) < most_knots:
        errors = np.abs(values - np.interp(indices, knots, values[knots]))
        if errors.max() <= _KNOT_ERROR_SHARE * np.abs(values).max():
            break
        knots = sorted([*knots, int(errors.argmax())])
    return np.array(knots)


def moved_to_corners(curve: Callable[[Floats], Floats], knots: Floats) -> Floats:
    """Move each inner knot of a scan to where the lines on its two sides meet, if the curve passes through there.

    The corners of a table seldom lie on the places of a scan. This finds them exactly.
    """
    spacing = 1 / (SCAN_POINTS - 1)
    inner = knots[1:-1]
    around = (inner + spacing * np.array([[-2], [-1], [1], [2]])).clip(0, 1)
    far_left, left, right, far_right = curve(around.ravel()).reshape(around.shape)

    # Places are counted in spacings from `left`, which puts `right` at 2.
    left_slope = left - far_left
    right_slope = far_right - right
    bend = left_slope - right_slope
    spacings_to_meeting = ((right - left - 2 * right_slope) / np.where(bend == 0, np.inf, bend)).clip(0, 2)
    meeting = np.nan_to_num(inner + (spacings_to_meeting - 1) * spacing).clip(0, 1)
    off_left_line = curve(meeting) - left - left_slope * spacings_to_meeting
    is_corner = np.abs(off_left_line) < _SAME_PLACE * np.abs(bend)

    moved = np.sort(np.concatenate([[0, 1], np.where(is_corner, meeting, inner)]))
    is_distinct = np.append(True, np.diff(moved) > _SAME_PLACE)
    return np.asarray(moved[is_distinct])


def concave_pieces(row: Ints, curve: Ints, x: Floats, *ys: Floats) -> tuple[Ints, Ints]:
    """Cut curves wherever they bend upwards. Such a point ends one piece and begins the next, so it comes twice.

    Args:
        row: The step of each point. The points are in order of step, then curve, then `x`.
        curve: Which of its step's curves each point lies on.
        x: The points' arguments.
        ys: One or more values of each. A bend in any of them counts.

    Returns:
        For each point of the pieces: its index among those given, and its piece, counted from 0 in each step.
    """
    begins_curve = np.append(True, (np.diff(row) != 0) | (np.diff(curve) != 0))
    is_inner = ~begins_curve[1:-1] & ~begins_curve[2:]
    widths = np.diff(x)
    bends_upwards = np.zeros(len(row), bool)
    for y in ys:
        rises = np.diff(y)
        # The slope after each point less the slope before it, multiplied out since a width can be 0.
        steepening = rises[1:] * widths[:-1] - rises[:-1] * widths[1:]
        rounding = ROUNDING_SHARE * np.abs(y).max() * (widths[1:] + widths[:-1])
        bends_upwards[1:-1] |= is_inner & (steepening > rounding)

    indices = np.arange(len(row)).repeat(np.where(bends_upwards, 2, 1))
    is_repeat = np.append(False, np.diff(indices) == 0)
    pieces_so_far = np.cumsum(begins_curve[indices] | is_repeat)
    first_of_step = np.searchsorted(row[indices], row[indices])
    return indices, pieces_so_far - pieces_so_far[first_of_step]
