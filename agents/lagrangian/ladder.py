"""A curve sampled about one amount: closely for its slope there, and further off for its shape."""

import numpy as np

from hydrogym.arrays import Floats

from .compiled import AMOUNT, MARGINAL, VALUE

_NARROW = 1e-6
_SHARES = np.repeat([0, 1e-3, 0.03, 0.25, 1], 2) * (1 - _NARROW) + np.array([0, 0] + [0, _NARROW] * 4)
_STEPS = np.array([1] + [2] * 9) * _NARROW
BEFORE, AFTER = len(_SHARES) - 2, len(_SHARES)
"""The gaps between rungs that give the slope on either side. A kink between them counts as lying at the amount."""


def ladder(amounts: Floats, low: Floats, high: Floats) -> Floats:
    """Rungs from `low` to `high`, in close pairs: the gaps give a tangent and a chord in turn."""
    rooms = np.array([amounts - low, high - amounts])[..., None]
    near = np.minimum(_STEPS * (high - low)[:, None], rooms)
    below, above = near + (rooms - near) * _SHARES
    return np.asarray(amounts[:, None] + np.hstack([-below[:, ::-1], above]))


def concave_curves(rungs: Floats, marginals: Floats) -> Floats:
    """Knots that keep the tangents and chords (Schumaker's spline), straightened where the curve is not concave.

    They are exact for a parabola, and close in on a kink from below. NaN marginals are gaps of no width.
    """
    before, after = marginals[:, BEFORE], marginals[:, AFTER]
    middle = (np.fmin(before, after) + np.fmax(before, after))[:, None] / 2
    middle[np.isnan(middle)] = 0
    slopes = np.empty(marginals.shape)
    slopes[:, BEFORE::-1] = np.maximum.accumulate(np.fmax(marginals[:, BEFORE::-1], middle), axis=1)
    slopes[:, AFTER:] = np.minimum.accumulate(np.fmin(marginals[:, AFTER:], middle), axis=1)
    slopes[:, AFTER - 1] = np.fmin(np.fmax(marginals[:, AFTER - 1], slopes[:, AFTER]), slopes[:, BEFORE])
    left, chord, right = slopes[:, :-1:2], slopes[:, 1::2], slopes[:, 2::2]
    turn = (chord - right) / np.maximum(left - right, 1e-300)
    # A turn far from the middle of its gap marks a kink, which rounding would hide.
    reach, starts, widths = (1 - np.abs(2 * turn - 1)) ** 4 / 2, rungs[:, 1:-1:2], np.diff(rungs)[:, 1::2]
    knots = np.zeros((*rungs.shape, 3))
    amounts, knot_slopes = knots[..., AMOUNT], knots[..., MARGINAL]
    amounts[:], knot_slopes[:] = rungs, slopes[:, ::2].repeat(2, axis=1)
    amounts[:, 1:-1:2], amounts[:, 2::2] = starts + (turn - reach) * widths, starts + (turn + reach) * widths
    knots[:, 1:, VALUE] = np.cumsum(np.diff(amounts) * (knot_slopes[:, 1:] + knot_slopes[:, :-1]) / 2, axis=1)
    return knots
