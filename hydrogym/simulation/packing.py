"""Curves, packed into the kernel's records and its pool of numbers. `kernel/curves.py` reads them."""

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Record
from hydrogym.model.curves import Curve, evaluate, sample_points
from hydrogym.model.evaporation import Evaporation
from hydrogym.model.stocks import StockValue

_INTEGRAL_POINTS = 8193
"""At which a polynomial water value is sampled."""


class NumberPool:
    """The numbers of `Model.numbers`, as they are added."""

    def __init__(self) -> None:
        self.numbers: list[float] = [0.0]

    def add(self, values: ArrayLike) -> int:
        """Append numbers, and return where they begin."""
        at = len(self.numbers)
        self.numbers += np.ravel(values).tolist()
        return at

    def curve(self, record: Record, curve: float | Curve, y: str = "") -> None:
        """Fill a curve's record. The kernel passes the quantity named `y` second."""
        if not isinstance(curve, Curve):
            record["form"] = layout.CONSTANT
            record["constant"] = curve
            return

        record["of_y"] = curve.quantities[0] == y
        for axis in range(len(curve.quantities)):
            name = "xy"[axis]
            low, high = curve.knots(axis)[[0, -1]] if curve.is_table else curve.limits_of(axis)
            record[f"{name}_low"] = low
            record[f"{name}_high"] = high
            record[f"{name}_origin"] = curve.origin_of(axis)

        if curve.is_table and len(curve.quantities) == 1:
            knots = curve.knots(0)
            self._pieces(record, knots, curve.grid, _slopes(knots, curve.grid), np.zeros(len(knots)))
        elif curve.is_table:
            self._grid(record, curve)
        elif curve.powers is None:
            self._polynomial(record, curve)
        else:
            self._powers(record, curve)

    def worth(self, record: Record, stock_value: StockValue, low_hm3: float, high_hm3: float) -> None:
        """Fill a record with the integral of a water value. It goes on beyond `high_hm3`, for water in transit."""
        marginal = stock_value.curve
        if isinstance(marginal, Curve) and marginal.is_table:
            knots = marginal.knots(0)
            values = marginal.grid
        else:
            points = _INTEGRAL_POINTS if isinstance(marginal, Curve) else 2
            knots = sample_points(marginal, "volume_hm3", low_hm3, 2 * high_hm3, points)
            values = np.nan_to_num(evaluate(marginal, volume_hm3=knots))

        # The first value also holds below the first knot, down to less than an empty reservoir.
        knots = np.append(min(knots[0], 0) - 1, knots)
        values = np.append(values[0], values)
        most_hm3 = stock_value.most_hm3
        if most_hm3 < np.inf:
            is_below = knots < most_hm3
            values = np.append(values[is_below], [np.interp(most_hm3, knots, values), stock_value.surplus_per_hm3])
            knots = np.append(knots[is_below], [most_hm3, most_hm3])
        trapezoids = np.diff(knots) * (values[:-1] + values[1:]) / 2
        totals = np.append(0, np.cumsum(trapezoids))
        record["x_low"] = knots[0]
        record["x_high"] = np.inf
        self._pieces(record, knots, totals, values, _slopes(knots, values) / 2)

    def area(self, record: Record, evaporation: Evaporation) -> None:
        """Fill a record with a reservoir's area, as a curve of its volume."""
        knots = evaporation.knots_hm3
        record["x_low"] = knots[0]
        record["x_high"] = knots[-1]
        self._pieces(record, knots, evaporation.areas_km2, evaporation.slopes_km2_per_hm3, np.zeros(len(knots)))

    def _grid(self, record: Record, curve: Curve) -> None:
        # The kernel needs two points each way.
        knots = [np.resize(curve.knots(axis), max(size, 2)) for axis, size in enumerate(curve.grid.shape)]
        grid = np.broadcast_to(curve.grid, [len(points) for points in knots])
        record["form"] = layout.GRID
        record["data_at"] = self.add(np.concatenate([*knots, grid.ravel()]))
        record["x_count"], record["y_count"] = grid.shape

    def _polynomial(self, record: Record, curve: Curve) -> None:
        coefficients = curve.grid.reshape(len(curve.grid), -1)
        record["form"] = layout.POLYNOMIAL
        record["data_at"] = self.add(np.flip(coefficients))
        record["x_count"], record["y_count"] = coefficients.shape

    def _powers(self, record: Record, curve: Curve) -> None:
        coefficients = curve.grid.reshape(len(curve.grid), -1)
        powers_of_y = curve.powers_of(1) if len(curve.quantities) == 2 else np.zeros(1)
        powers = np.meshgrid(curve.powers_of(0), powers_of_y, indexing="ij")
        record["form"] = layout.POWERS
        record["data_at"] = self.add(np.stack([coefficients, *powers], axis=-1))
        record["x_count"] = coefficients.size

    def _pieces(self, record: Record, knots: Floats, *coefficients: Floats) -> None:
        """A parabola from each knot on, and an index of equal buckets that saves a search among them."""
        pieces = np.stack([knots, *coefficients], axis=-1)
        pieces_at = self.add(np.append(pieces, np.nan))  # NaN ends any search

        bucket_count = 2 * len(knots)
        width = max(knots[-1] - knots[0], 1e-12)
        bucket_starts = knots[0] + width * (np.arange(bucket_count) - 1e-6) / bucket_count
        first_pieces = (np.searchsorted(knots, bucket_starts, side="right") - 1).clip(0)
        record["form"] = layout.TABLE
        record["data_at"] = self.add(pieces_at + float(pieces.shape[1]) * first_pieces)
        record["x_origin"] = knots[0]
        record["bucket_count"] = bucket_count
        record["buckets_per_x"] = bucket_count / width


def unpack_pieces(record: Record, numbers: Floats) -> Floats:
    """A packed table or integral, as rows of (start, c0, c1, c2): from `start` on it is c0 + c1 d + c2 d²."""
    pieces_at = int(numbers[record["data_at"]])
    count = int(record["bucket_count"]) // 2
    return numbers[pieces_at : pieces_at + 4 * count].reshape(count, 4)


def _slopes(knots: Floats, values: Floats) -> Floats:
    """Each piece's slope; 0 for a piece of no width and beyond the last knot."""
    widths = np.diff(knots)
    slopes = np.divide(np.diff(values), widths, out=np.zeros_like(widths), where=widths > 0)
    return np.append(slopes, 0.0)
