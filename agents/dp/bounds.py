"""The rules' bounds on a measure of one step, as both recursions read them."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.rules.measures import Measure

from ..common.horizon import RemainingHorizon


def bounds_by_row(horizon: RemainingHorizon, measure: Measure, index: int = 0) -> tuple[Floats, Floats]:
    """The least and the most allowed at a place; infinite where no rule says. An imposed value counts as both."""
    view = horizon.river.view(measure, index)
    low = np.fmax(view.low, view.target)
    high = np.fmin(view.high, view.target)
    return low[horizon.ahead], high[horizon.ahead]
