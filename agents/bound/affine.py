"""Affine arithmetic, after Comba and Stolfi, "Affine arithmetic and its applications to computer graphics".

It encloses a function over each cell of a grid by a plane and a guaranteed error:

    |f(u) − centre − Σ slopes[i] × u[i]| ≤ error    wherever every u[i] is in [−1, 1].

Sums, products and curves of such forms are again such forms, so a formula that is written with them gives its own
enclosure. The error shrinks with the square of a cell's size, and is 0 where the function is linear.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve

_AXES = 3
"""Enough for a unit's flow and the levels above and below it."""


class UnboundedError(Exception):
    """A curve has no finite bound over the states that may be reached."""


@dataclass(frozen=True)
class Affine:
    """Values within `error` of `centre + Σ slopes[i] × u[i]`. Each array has an element for each cell."""

    centre: Floats
    slopes: tuple[Floats, ...]
    error: Floats

    @staticmethod
    def between(low: ArrayLike, high: ArrayLike, axis: int | None = None) -> "Affine":
        """What runs from `low` to `high` along an axis of the cell; or with no axis, any value in that range."""
        half_width = np.subtract(high, low) / 2
        zero = np.zeros(())
        slopes = tuple(half_width if each == axis else zero for each in range(_AXES))
        error = half_width if axis is None else zero
        return Affine(np.add(low, half_width), slopes, error)

    @property
    def radius(self) -> Floats:
        """The farthest that a value can lie from the centre."""
        return sum(map(np.abs, self.slopes), self.error)

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The least and the greatest value in each cell."""
        radius = self.radius
        return self.centre - radius, self.centre + radius

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(np.add(self.centre, other), self.slopes, self.error)
        slopes = tuple(map(np.add, self.slopes, other.slopes))
        return Affine(self.centre + other.centre, slopes, self.error + other.error)

    def __sub__(self, other: "Affine | Floats | float") -> "Affine":
        return self + other * -1.0

    def __mul__(self, other: "Affine | ArrayLike") -> "Affine":
        if not isinstance(other, Affine):
            factor = np.asarray(other, dtype=float)
            slopes = tuple(slope * factor for slope in self.slopes)
            return Affine(self.centre * factor, slopes, self.error * abs(factor))
        # (a + da)(b + db) = ab + a db + b da + da db, of which the last goes into the error.
        slope_pairs = zip(self.slopes, other.slopes, strict=True)
        slopes = tuple(mine * other.centre + its * self.centre for mine, its in slope_pairs)
        error = self.error * abs(other.centre) + other.error * abs(self.centre) + self.radius * other.radius
        return Affine(self.centre * other.centre, slopes, error)

    def clip(self, low: float, high: float = np.inf) -> "Affine":
        least, most = self.ends
        limits = np.array([limit for limit in (low, high) if np.isfinite(limit)])
        return self._around_chord(least.clip(low, high), most.clip(low, high), limits, limits)

    def table(self, knots: Floats, values: Floats) -> "Affine":
        """A function that is linear between the knots, and flat beyond them. Knots may repeat, for a jump."""
        least, most = self.ends
        return self._around_chord(np.interp(least, knots, values), np.interp(most, knots, values), knots, values)

    @np.errstate(divide="ignore", invalid="ignore")
    def power(self, exponent: float) -> "Affine":
        """A fractional power takes a negative base as 0. The error is not finite where the power is not."""
        if exponent == 0:
            return constant(1.0)
        if exponent > 0 and exponent % 1 == 0:
            return self * self.power(exponent - 1)
        least, most = self.ends
        at_least = least.clip(0) ** exponent
        at_most = most.clip(0) ** exponent
        # Above 0 it bends one way, so it is farthest from the chord at 0, or where its slope is the chord's.
        parallel_at = (_chord_slope(least, most, at_least, at_most) / exponent) ** (1 / (exponent - 1))
        extremes = np.stack([0 * least, parallel_at]).clip(least, most)
        return self._around_chord(at_least, at_most, extremes, extremes.clip(0) ** exponent)

    def _around_chord(self, at_least: Floats, at_most: Floats, extremes: Floats, at_extremes: Floats) -> "Affine":
        """A function of this form, as its chord over each cell and its greatest deviations from that.

        It takes the function's values at the two `ends`, and at all `extremes` where it may be farthest from the chord.
        """
        least, most = self.ends
        slope = _chord_slope(least, most, at_least, at_most)
        below = np.zeros_like(slope)
        above = np.zeros_like(slope)
        for extreme, value in zip(extremes, at_extremes, strict=True):
            nearest = np.clip(extreme, least, most)
            # Rounding must not hide a jump at the end of a cell.
            is_inside = abs(nearest - extreme) <= 1e-12 * (1 + abs(extreme))
            if is_inside.any():
                deviation = np.where(is_inside, value - at_least - slope * (nearest - least), 0.0)
                below = np.minimum(below, deviation)
                above = np.maximum(above, deviation)
        return (self - least) * slope + at_least + Affine.between(below, above)


def constant(value: float) -> Affine:
    return Affine.between(value, value)


def enclose(curve: float | Curve, **quantities: Affine) -> Affine:
    """A scenario's curve of enclosed quantities, as in `enclose(unit.efficiency, flow_m3s=flow, head_m=head)`.

    Quantities that the curve does not depend on are ignored. A table of two is tightest where no cell spans a knot of
    the one that is passed first.
    """
    if not isinstance(curve, Curve):
        return constant(curve)
    axes = [curve.quantities.index(name) for name in quantities if name in curve.quantities]
    arguments = [quantities[curve.quantities[axis]] for axis in axes]
    grid = curve.grid.transpose(axes)
    has_two = len(axes) == 2

    if curve.is_table:
        knots = [curve.knots(axis) for axis in axes]
        return _table_of_two(arguments, knots, grid) if has_two else arguments[0].table(knots[0], grid)

    from_origin = [
        argument.clip(*curve.limits_of(axis)) - curve.origin_of(axis)
        for argument, axis in zip(arguments, axes, strict=True)
    ]
    x = from_origin[0]
    y = from_origin[1] if has_two else constant(0.0)
    coefficients = grid.reshape(len(grid), -1)
    if curve.powers is None:
        return _polynomial(x, y, coefficients)

    x_powers = curve.powers_of(axes[0])
    y_powers = curve.powers_of(axes[1]) if has_two else np.zeros(1)
    total = constant(0.0)
    for row, column in np.argwhere(coefficients):
        total += x.power(x_powers[row]) * y.power(y_powers[column]) * coefficients[row, column]
    return total


def _table_of_two(arguments: list[Affine], knots: list[Floats], grid: Floats) -> Affine:
    """Bilinear interpolation: the first row, and of each rise to the next row the share that x has passed."""
    x, y = arguments
    x_knots, y_knots = knots
    total = y.table(y_knots, grid[0])
    for row, rise in enumerate(np.diff(grid, axis=0)):
        share_passed = x.table(x_knots[row : row + 2], np.array([0.0, 1.0]))
        total += share_passed * y.table(y_knots, rise)
    return total


def _polynomial(x: Affine, y: Affine, coefficients: Floats) -> Affine:
    """Horner's scheme about each cell's centre, as the large terms of a fit would not cancel in the error."""
    x_count, y_count = coefficients.shape
    about_centre = _taylor_shift(x.centre, x_count) @ coefficients @ _taylor_shift(y.centre, y_count).swapaxes(-1, -2)
    dx = x - x.centre
    dy = y - y.centre
    total = constant(0.0)
    for row in reversed(range(x_count)):
        inner = constant(0.0)
        for column in reversed(range(y_count)):
            inner = inner * dy + about_centre[..., row, column]
        total = total * dx + inner
    return total


def _taylor_shift(origin: Floats, count: int) -> Floats:
    """The matrices that move a polynomial's coefficients to each origin: [i, j] is C(j, i) × origin^(j − i)."""
    powers = np.arange(count)
    origin_powers = np.asarray(origin)[..., None] ** powers
    exponents = (powers - powers[:, None]).clip(0)
    return np.asarray(comb(powers, powers[:, None]) * origin_powers[..., exponents])


def _chord_slope(least: Floats, most: Floats, at_least: Floats, at_most: Floats) -> Floats:
    """0 over a range of no width."""
    return np.asarray((at_most - at_least) / np.where(most > least, most - least, np.inf))
