"""The arrays that the kernel works in, since it allocates none itself."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hydrogym.kernel import layout
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.money import MONEY_TERMS

_MARGIN_BYTES = 128
"""Two cache lines, since processors fetch them in pairs."""


def for_one_step(model: Model) -> Outcome:
    *by_step, combinations = for_steps(model, 1)
    return Outcome._make([*(rows[0] for rows in by_step), combinations])


def for_steps(model: Model, steps: int) -> Outcome:
    """What `entries.run` fills: an outcome whose arrays, but for `combinations`, have a row for each step."""
    return Outcome(
        reservoirs=_zeros_apart((steps, len(model.reservoirs)), layout.RESERVOIR_OUTCOME),
        waterways=_zeros_apart((steps, len(model.waterways)), layout.WATERWAY_OUTCOME),
        units=_zeros_apart((steps, len(model.units)), layout.UNIT_OUTCOME),
        money=_zeros_apart((steps, len(MONEY_TERMS)), float),
        breaches=_zeros_apart((steps, len(model.rules)), float),
        combinations=_zeros_apart((len(model.combinations),), layout.FLOW_RANGE),
    )


def _zeros_apart(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """With unused memory on both sides. Threads that write to one cache line would keep each other waiting."""
    size = math.prod(shape)
    margin = math.ceil(_MARGIN_BYTES / np.dtype(dtype).itemsize)
    return np.zeros(size + 2 * margin, dtype)[margin : margin + size].reshape(shape)
