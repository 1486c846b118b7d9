"""The arrays that the kernel works in, since it allocates none itself."""

import numpy as np

from hydrogym.kernel import layout
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.money import MONEY_TERMS


def for_one_step(model: Model) -> Outcome:
    *by_step, combinations = for_steps(model, 1)
    return Outcome._make([*(rows[0] for rows in by_step), combinations])


def for_steps(model: Model, steps: int) -> Outcome:
    """What `entries.run` fills: an outcome whose arrays, but for `combinations`, have a row for each step."""
    return Outcome(
        reservoirs=np.zeros((steps, len(model.reservoirs)), layout.RESERVOIR_OUTCOME),
        waterways=np.zeros((steps, len(model.waterways)), layout.WATERWAY_OUTCOME),
        units=np.zeros((steps, len(model.units)), layout.UNIT_OUTCOME),
        money=np.zeros((steps, len(MONEY_TERMS))),
        breaches=np.zeros((steps, len(model.rules))),
        combinations=np.zeros(len(model.combinations), layout.FLOW_RANGE),
    )
