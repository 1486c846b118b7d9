"""A concave model of a curve f about one amount x: exact in its slopes at x, and right in its shape further off.

f is sampled at x ± a hair, and then in close pairs at 0.1%, 3%, 25% and 100% of the way to either bound:

    low                                   x                                   high
    ||            ||      ||   ||       || ||       ||   ||      ||            ||

The slope across a narrow gap is a tangent's, and that across a wide gap a chord's. Between two tangents, a quadratic
spline after Schumaker keeps both of them and the chord.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints

from .compiled.curves import AMOUNT, KNOT_FIELDS, MARGINAL, VALUE

_NARROW = 1e-6
"""The width of a narrow gap, as a share of the range."""
_PAIR_SHARES = (0, 1e-3, 0.03, 0.25, 1)
# A sample's distance from x is a hair, which is a share of the whole range, plus a share of the room that is left.
_HAIR_SHARES = np.array([1] + [2] * 9) * _NARROW
_ROOM_SHARES = np.repeat(_PAIR_SHARES, 2) * (1 - _NARROW) + np.array([0, 0] + [0, _NARROW] * 4)

GAP_ACROSS = len(_ROOM_SHARES) - 1
"""The gap that holds x. A kink within it counts as lying at x."""
GAP_BELOW = GAP_ACROSS - 1
GAP_ABOVE = GAP_ACROSS + 1
"""The gaps that give the slope on either side of x."""


class SampledMarginals(NamedTuple):
    """What one more of some variables would earn, around their present amounts."""

    columns: Ints
    grid: Floats
    """As [variable, sample], from `sample_grid`."""
    marginals: Floats
    """As [variable, gap]: the slope between each two samples, or NaN where the gap has no width."""


def sample_grid(amounts: Floats, low: Floats, high: Floats) -> Floats:
    """Where to sample about each amount, as [amount, sample], rising from `low` to `high`."""
    rooms = np.array([amounts - low, high - amounts])[..., None]
    hairs = np.minimum(_HAIR_SHARES * (high - low)[:, None], rooms)
    below, above = hairs + (rooms - hairs) * _ROOM_SHARES
    return np.asarray(amounts[:, None] + np.hstack([-below[:, ::-1], above]))


def concave_curves(grid: Floats, marginals: Floats) -> Floats:
    """The spline's knots, as [curve, knot, field]. They are exact for a parabola, and close in on a kink from below."""
    slopes = _falling_slopes(marginals)
    tangents = slopes[:, ::2]
    chords = slopes[:, 1::2]
    left_tangents = tangents[:, :-1]
    right_tangents = tangents[:, 1:]
    gap_starts = grid[:, 1:-1:2]
    gap_widths = np.diff(grid)[:, 1::2]

    # Within each wide gap, the slope turns from one tangent to the next about the point where the two meet.
    turn_share = (chords - right_tangents) / np.maximum(left_tangents - right_tangents, 1e-300)
    # For a parabola that is the middle, and the turn takes the whole gap. Far from there it is a kink, kept sharp.
    half_turn = (1 - np.abs(2 * turn_share - 1)) ** 4 / 2
    amounts = grid.copy()
    amounts[:, 1:-1:2] = gap_starts + (turn_share - half_turn) * gap_widths
    amounts[:, 2::2] = gap_starts + (turn_share + half_turn) * gap_widths
    knot_slopes = tangents.repeat(2, axis=1)

    knots = np.zeros((*grid.shape, KNOT_FIELDS))
    knots[..., AMOUNT] = amounts
    knots[..., MARGINAL] = knot_slopes
    knots[:, 1:, VALUE] = np.cumsum(np.diff(amounts) * (knot_slopes[:, 1:] + knot_slopes[:, :-1]) / 2, axis=1)
    return knots


def _falling_slopes(marginals: Floats) -> Floats:
    """The marginals, made to fall from left to right. Outwards from x, what is not concave is straightened."""
    below = marginals[:, GAP_BELOW]
    above = marginals[:, GAP_ABOVE]
    # fmin and fmax pass over NaN, so at a bound this is the slope on the one side that there is.
    at_amount = (np.fmin(below, above) + np.fmax(below, above))[:, None] / 2
    at_amount[np.isnan(at_amount)] = 0

    slopes = np.empty(marginals.shape)
    leftwards = slice(GAP_BELOW, None, -1)
    rightwards = slice(GAP_ABOVE, None)
    slopes[:, leftwards] = np.maximum.accumulate(np.fmax(marginals[:, leftwards], at_amount), axis=1)
    slopes[:, rightwards] = np.minimum.accumulate(np.fmin(marginals[:, rightwards], at_amount), axis=1)
    slopes[:, GAP_ACROSS] = np.fmin(np.fmax(marginals[:, GAP_ACROSS], slopes[:, GAP_ABOVE]), slopes[:, GAP_BELOW])
    return slopes
