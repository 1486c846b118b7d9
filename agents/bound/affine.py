"""Affine arithmetic (Comba and Stolfi): a plane and an error that enclose a function over each cell of a grid.

The error shrinks with the square of a cell's size, and is 0 where the function is linear.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve

_AXES = 3


@dataclass(frozen=True)
class Affine:
    """Values within `error` of `centre + Σ slopes[i] × u[i]`, where each u runs from -1 to 1 across a cell."""

    centre: Floats
    slopes: tuple[Floats, ...]
    error: Floats

    @staticmethod
    def between(low: ArrayLike, high: ArrayLike, axis: int | None = None) -> "Affine":
        """The coordinate along an axis; or with no axis, any value in the range."""
        half, zero = np.subtract(high, low) / 2, np.zeros(())
        slopes = tuple(half if each == axis else zero for each in range(_AXES))
        return Affine(np.add(low, half), slopes, half if axis is None else zero)

    @property
    def radius(self) -> Floats:
        return sum(map(np.abs, self.slopes), self.error)

    @property
    def ends(self) -> tuple[Floats, Floats]:
        radius = self.radius
        return self.centre - radius, self.centre + radius

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(np.add(self.centre, other), self.slopes, self.error)
        return Affine(
            self.centre + other.centre, tuple(map(np.add, self.slopes, other.slopes)), self.error + other.error
        )

    def __sub__(self, other: "Affine | Floats | float") -> "Affine":
        return self + other * -1.0

    def __mul__(self, other: "Affine | ArrayLike") -> "Affine":
        if not isinstance(other, Affine):
            factor = np.asarray(other, dtype=float)
            return Affine(self.centre * factor, tuple(each * factor for each in self.slopes), self.error * abs(factor))
        pairs = zip(self.slopes, other.slopes, strict=True)
        slopes = tuple(mine * other.centre + its * self.centre for mine, its in pairs)
        error = self.error * abs(other.centre) + other.error * abs(self.centre) + self.radius * other.radius
        return Affine(self.centre * other.centre, slopes, error)

    def clip(self, low: float, high: float = np.inf) -> "Affine":
        least, most = self.ends
        limits = np.array([limit for limit in (low, high) if np.isfinite(limit)])
        return self._bent(least.clip(low, high), most.clip(low, high), limits, limits)

    def table(self, knots: Floats, values: Floats) -> "Affine":
        """Linear between the knots, and flat beyond them. Knots may repeat, for a jump."""
        least, most = self.ends
        return self._bent(np.interp(least, knots, values), np.interp(most, knots, values), knots, values)

    @np.errstate(divide="ignore", invalid="ignore")
    def power(self, exponent: float) -> "Affine":
        """A fractional power takes a negative base as 0. The error is not finite where the power is not."""
        if exponent % 1 == 0 and exponent >= 0:
            return self * self.power(exponent - 1) if exponent else constant(1.0)
        least, most = self.ends
        at_least, at_most = least.clip(0) ** exponent, most.clip(0) ** exponent
        # Above 0 it bends one way, so it strays farthest from the chord where its slope is the chord's.
        touch = (_slope(least, most, at_least, at_most) / exponent) ** (1 / (exponent - 1))
        bends = np.stack([0 * least, touch]).clip(least, most)
        return self._bent(at_least, at_most, bends, bends.clip(0) ** exponent)

    def _bent(self, at_least: Floats, at_most: Floats, bends: Floats, values: Floats) -> "Affine":
        """A function by its chord, given its values at both ends and wherever it can stray farthest from that."""
        least, most = self.ends
        slope = _slope(least, most, at_least, at_most)
        below = above = np.zeros_like(slope)
        for bend, value in zip(bends, values, strict=True):
            nearest = np.clip(bend, least, most)  # rounding must not hide a jump at the end of a cell
            if (inside := abs(nearest - bend) <= 1e-12 * (1 + abs(bend))).any():
                stray = np.where(inside, value - at_least - slope * (nearest - least), 0.0)
                below, above = np.minimum(below, stray), np.maximum(above, stray)
        return (self - least) * slope + at_least + Affine.between(below, above)


def constant(value: float) -> Affine:
    return Affine.between(value, value)


def enclose(curve: float | Curve, **quantities: Affine) -> Affine:
    """A curve of enclosed quantities. A table of two is tightest where no cell spans a knot of the first passed."""
    if not isinstance(curve, Curve):
        return constant(curve)
    axes = [curve.quantities.index(name) for name in quantities if name in curve.quantities]
    points, grid = [quantities[curve.quantities[axis]] for axis in axes], curve.grid.transpose(axes)
    if curve.is_table:
        knots = [curve.knots(axis) for axis in axes]
        return points[0].table(knots[0], grid) if len(axes) == 1 else _surface(points, knots, grid)
    x, y, *_ = [
        *(each.clip(*curve.limits_of(axis)) - curve.origin_of(axis) for each, axis in zip(points, axes, strict=True)),
        constant(0.0),
    ]
    grid = grid.reshape(len(grid), -1)
    if curve.powers is None:
        return _polynomial(x, y, grid)
    of_x, of_y, *_ = [*(curve.powers_of(axis) for axis in axes), np.zeros(1)]
    terms = (x.power(of_x[row]) * y.power(of_y[column]) * grid[row, column] for row, column in np.argwhere(grid))
    return sum(terms, constant(0.0))


def _surface(points: list[Affine], knots: list[Floats], grid: Floats) -> Affine:
    """The first row, and each rise to the next as far as the first quantity has come."""
    total = points[1].table(knots[1], grid[0])
    for row, rise in enumerate(np.diff(grid, axis=0)):
        total += points[0].table(knots[0][row : row + 2], np.arange(2.0)) * points[1].table(knots[1], rise)
    return total


def _polynomial(x: Affine, y: Affine, grid: Floats) -> Affine:
    """Horner's scheme about each cell's centre, as the large terms of a fit would not cancel in the error."""
    shifted = _shift(x.centre, grid.shape[0]) @ grid @ _shift(y.centre, grid.shape[1]).swapaxes(-1, -2)
    x, y, total = x - x.centre, y - y.centre, constant(0.0)
    for row in reversed(range(grid.shape[0])):
        inner = constant(0.0)
        for column in reversed(range(grid.shape[1])):
            inner = inner * y + shifted[..., row, column]
        total = total * x + inner
    return total


def _shift(origin: Floats, count: int) -> Floats:
    """The matrices that move a polynomial's coefficients to each origin."""
    powers = np.arange(count)
    raised = np.asarray(origin)[..., None] ** powers
    return np.asarray(comb(powers, powers[:, None]) * raised[..., (powers - powers[:, None]).clip(0)])


def _slope(least: Floats, most: Floats, at_least: Floats, at_most: Floats) -> Floats:
    return np.asarray((at_most - at_least) / np.where(most > least, most - least, np.inf))
