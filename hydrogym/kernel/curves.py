"""Curves of (x, y): constants, tables, grids and polynomials. `simulation/packing.py` lays out their data."""

import math

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import CONSTANT, GRID, POLYNOMIAL, TABLE, Record

_NUMBERS_A_PIECE = 4


@inline
def curve_value(curve: Record, numbers: Floats, x: float, y: float) -> float:
    if curve.form == CONSTANT:
        return float(curve.constant)
    return _varying_value(curve, numbers, x, y)


@inline
def curve_value_inline(curve: Record, numbers: Floats, x: float, y: float) -> float:
    """`curve_value` without a call, for the few curves that every step evaluates."""
    if curve.form == CONSTANT:
        return float(curve.constant)
    return _evaluate(curve, numbers, x, y)


@called
def _varying_value(curve: Record, numbers: Floats, x: float, y: float) -> float:
    return _evaluate(curve, numbers, x, y)


@inline
def _evaluate(curve: Record, numbers: Floats, x: float, y: float) -> float:
    if curve.of_y:
        x, y = y, x
    x = min(max(x, curve.x_low), curve.x_high)
    y = min(max(y, curve.y_low), curve.y_high)
    if curve.form == TABLE:
        return _table(curve, numbers, x)
    if curve.form == GRID:
        return _grid(curve, numbers, x, y)
    if curve.form == POLYNOMIAL:
        return _polynomial(curve, numbers, x - curve.x_origin, y - curve.y_origin)
    return _powers(curve, numbers, x - curve.x_origin, y - curve.y_origin)


@inline
def _table(curve: Record, numbers: Floats, x: float) -> float:
    """Pieces of (start, c0, c1, c2). An index of equal buckets gives the first piece that each bucket touches."""
    bucket = int((x - curve.x_origin) * curve.buckets_per_x)
    bucket = min(max(bucket, 0), curve.bucket_count - 1)
    at = int(numbers[curve.data_at + bucket])
    # The usual single move to the next piece, without a branch to mispredict.
    at += _NUMBERS_A_PIECE * (numbers[at + _NUMBERS_A_PIECE] <= x)
    while numbers[at + _NUMBERS_A_PIECE] <= x:
        at += _NUMBERS_A_PIECE
    offset = x - numbers[at]
    return float(numbers[at + 1] + offset * (numbers[at + 2] + offset * numbers[at + 3]))


@inline
def _cell(numbers: Floats, at: int, count: int, x: float) -> tuple[int, float]:
    """Among `count` knots, the interval that holds x, and how far along it x lies."""
    index = 0
    while index < count - 2 and numbers[at + index + 1] <= x:
        index += 1
    width = numbers[at + index + 1] - numbers[at + index]
    share = (x - numbers[at + index]) / width if width > 0 else 1.0
    return index, share


@inline
def _grid(curve: Record, numbers: Floats, x: float, y: float) -> float:
    """Bilinear interpolation. The data are the knots of x, those of y, and the values row by row."""
    row, along_x = _cell(numbers, curve.data_at, curve.x_count, x)
    column, along_y = _cell(numbers, curve.data_at + curve.x_count, curve.y_count, y)
    at = curve.data_at + curve.x_count + curve.y_count + row * curve.y_count + column
    near = numbers[at] + along_y * (numbers[at + 1] - numbers[at])
    at += curve.y_count
    far = numbers[at] + along_y * (numbers[at + 1] - numbers[at])
    return float(near + along_x * (far - near))


@inline
def _polynomial(curve: Record, numbers: Floats, x: float, y: float) -> float:
    """Horner's scheme. The coefficients are stored from the highest powers down."""
    total = 0.0
    at = np.int64(curve.data_at)
    if curve.y_count == 3:  # quadratics in head are the usual fit, and loops this short cost more than they do
        for _ in range(curve.x_count):
            total = total * x + ((numbers[at] * y + numbers[at + 1]) * y + numbers[at + 2])
            at += 3
        return total
    for _ in range(curve.x_count):
        row = numbers[at]
        for column in range(1, curve.y_count):
            row = row * y + numbers[at + column]
        total = total * x + row
        at += curve.y_count
    return total


@inline
def _powers(curve: Record, numbers: Floats, x: float, y: float) -> float:
    """Terms of (coefficient, power of x, power of y)."""
    total = 0.0
    for term in range(curve.x_count):
        at = curve.data_at + 3 * term
        total += numbers[at] * _power(x, numbers[at + 1]) * _power(y, numbers[at + 2])
    return total


@inline
def _power(base: float, exponent: float) -> float:
    if exponent == 0:
        return 1.0
    if exponent == 0.5:
        return math.sqrt(max(base, 0.0))
    if exponent % 1 != 0:
        base = max(base, 1e-300)  # a fractional power of a negative number is not real
    return math.pow(base, exponent)
