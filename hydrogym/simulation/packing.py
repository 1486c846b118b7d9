"""Curves, packed into the kernel's records and its pool of numbers."""

import numpy as np
from numpy.typing import ArrayLike

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Record
from hydrogym.model.curves import Curve, evaluate, sample_points


class Pool:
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
            record["form"], record["constant"] = layout.CONSTANT, curve
            return
        record["of_y"] = curve.quantities[0] == y
        axes, grid = range(len(curve.quantities)), curve.grid
        for name, axis in zip("xy", axes, strict=False):
            limits = curve.knots(axis)[[0, -1]] if curve.is_table else curve.limits_of(axis)
            record[f"{name}_low"], record[f"{name}_high"] = limits
            record[f"{name}_origin"] = curve.origin_of(axis)
        if curve.is_table and grid.ndim == 1:
            self._pieces(record, curve.knots(0), grid, _slopes(curve.knots(0), grid), 0 * grid)
        elif curve.is_table:
            # The kernel needs two points each way.
            knots = [np.resize(curve.knots(axis), max(grid.shape[axis], 2)) for axis in axes]
            grid = np.broadcast_to(grid, [len(points) for points in knots])
            record["form"], record["data_at"] = layout.GRID, self.add(np.concatenate([*knots, grid.ravel()]))
            record["x_count"], record["y_count"] = grid.shape
        elif curve.powers is None:
            grid = grid.reshape(len(grid), -1)
            record["form"], record["data_at"] = layout.POLYNOMIAL, self.add(grid[::-1, ::-1])
            record["x_count"], record["y_count"] = grid.shape
        else:
            powers = np.meshgrid(curve.powers_of(0), curve.powers_of(1) if grid.ndim == 2 else [0.0], indexing="ij")
            terms = np.stack([grid.reshape(len(grid), -1), *powers], axis=-1)
            record["form"], record["data_at"], record["x_count"] = layout.POWERS, self.add(terms), grid.size

    def integral(self, record: Record, marginal: float | Curve, low: float, high: float) -> None:
        """Fill a record with the integral of a curve of volume, which goes on beyond `high` for water in transit."""
        if isinstance(marginal, Curve) and marginal.is_table:
            knots, values = marginal.knots(0), marginal.grid
        else:
            knots = sample_points(marginal, "volume_hm3", low, 2 * high, 8193 if isinstance(marginal, Curve) else 2)
            values = np.nan_to_num(evaluate(marginal, volume_hm3=knots))
        knots, values = np.append(min(knots[0], 0) - 1, knots), np.append(values[0], values)
        totals = np.append(0, np.cumsum(np.diff(knots) * (values[:-1] + values[1:]) / 2))
        record["x_low"], record["x_high"] = knots[0], np.inf
        self._pieces(record, knots, totals, values, _slopes(knots, values) / 2)

    def _pieces(self, record: Record, knots: Floats, *coefficients: Floats) -> None:
        count, width = 2 * len(knots), max(knots[-1] - knots[0], 1e-12)
        bucket_starts = knots[0] + width * (np.arange(count) - 1e-6) / count
        first_pieces = (np.searchsorted(knots, bucket_starts, side="right") - 1).clip(0)
        at = self.add(np.append(np.stack([knots, *coefficients], axis=-1), np.nan))  # NaN ends any search
        record["form"], record["data_at"] = layout.TABLE, self.add(at + 4.0 * first_pieces)
        record["x_origin"], record["bucket_count"], record["buckets_per_x"] = knots[0], count, count / width


def _slopes(knots: Floats, values: Floats) -> Floats:
    """Each piece's slope; 0 for a piece of no width and beyond the last knot."""
    widths = np.diff(knots)
    return np.append(np.divide(np.diff(values), widths, out=np.zeros_like(widths), where=widths > 0), 0.0)
