"""Curves of (x, y). `simulation/packing.py` lays out their data."""

import math

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import CONSTANT, GRID, POLYNOMIAL, TABLE, Record


@inline
def value(curve: Record, numbers: Floats, x: float, y: float) -> float:
    if curve.form == CONSTANT:
        return float(curve.constant)
    return _varying_value(curve, numbers, x, y)


@inline
def value_in_line(curve: Record, numbers: Floats, x: float, y: float) -> float:
    """`value` without a call, for the few curves that every step evaluates."""
    return float(curve.constant) if curve.form == CONSTANT else _evaluate(curve, numbers, x, y)


@called
def _varying_value(curve: Record, numbers: Floats, x: float, y: float) -> float:
    return _evaluate(curve, numbers, x, y)


@inline
def _evaluate(curve: Record, numbers: Floats, x: float, y: float) -> float:
    if curve.of_y:
        x, y = y, x
    x, y = min(max(x, curve.x_low), curve.x_high), min(max(y, curve.y_low), curve.y_high)
    if curve.form == TABLE:
        return _table(curve, numbers, x)
    if curve.form == GRID:
        return _grid(curve, numbers, x, y)
    if curve.form == POLYNOMIAL:
        return _polynomial(curve, numbers, x - curve.x_origin, y - curve.y_origin)
    return _powers(curve, numbers, x - curve.x_origin, y - curve.y_origin)


@inline
def _table(curve: Record, numbers: Floats, x: float) -> float:
    """Pieces of (start, c0, c1, c2), after an index of equal buckets that saves a search."""
    bucket = min(max(int((x - curve.x_origin) * curve.buckets_per_x), 0), curve.bucket_count - 1)
    at = int(numbers[curve.data_at + bucket])
    at += 4 * (numbers[at + 4] <= x)  # the usual single move, without a branch to mispredict
    while numbers[at + 4] <= x:
        at += 4
    offset = x - numbers[at]
    return float(numbers[at + 1] + offset * (numbers[at + 2] + offset * numbers[at + 3]))


@inline
def _cell(numbers: Floats, at: int, count: int, x: float) -> tuple[int, float]:
    index = 0
    while index < count - 2 and numbers[at + index + 1] <= x:
        index += 1
    width = numbers[at + index + 1] - numbers[at + index]
    return index, (x - numbers[at + index]) / width if width > 0 else 1.0


@inline
def _grid(curve: Record, numbers: Floats, x: float, y: float) -> float:
    row, along_x = _cell(numbers, curve.data_at, curve.x_count, x)
    column, along_y = _cell(numbers, curve.data_at + curve.x_count, curve.y_count, y)
    at = curve.data_at + curve.x_count + curve.y_count + row * curve.y_count + column
    near = numbers[at] + along_y * (numbers[at + 1] - numbers[at])
    at += curve.y_count
    far = numbers[at] + along_y * (numbers[at + 1] - numbers[at])
    return float(near + along_x * (far - near))


@inline
def _polynomial(curve: Record, numbers: Floats, x: float, y: float) -> float:
    """Horner's scheme; the coefficients are stored from the highest powers down."""
    total, at = 0.0, np.int64(curve.data_at)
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
    return math.pow(base if exponent % 1 == 0 else max(base, 1e-300), exponent)
