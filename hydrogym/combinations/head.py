"""The levels at which a plant's units are studied."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from hydrogym.errors import InputError, ScenarioWarning
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.model.machines import needs_head
from hydrogym.model.river import OUT, River


class Levels(NamedTuple):
    upper_m: float
    tail_m: float

    @property
    def gross_head_m(self) -> float:
        return self.upper_m - self.tail_m


class _Tailwater(NamedTuple):
    at_start_m: float
    lowest_m: float
    highest_m: float


def study_levels(river: River, plant: int, head_m: float | None) -> Levels:
    """Those at the start, with the upper one moved to give `head_m`. Both are 0 for a plant with no head."""
    resolved = river.plants[plant]
    if not resolved.has_head:
        if head_m is not None:
            raise InputError("it has no head, and its power depends on flow alone. Leave the head out.")
        return Levels(0.0, 0.0)

    upper = river.reservoirs[river.waterways[plant].source].storage
    tailwater = _tailwater(river, plant)
    if head_m is None:
        return Levels(float(upper.level_m(upper.initial_hm3)), tailwater.at_start_m)

    lowest_m, highest_m = upper.level_m(upper.span_hm3)
    least_head_m = lowest_m - tailwater.highest_m
    most_head_m = highest_m - tailwater.lowest_m
    can_occur = least_head_m - TOLERANCE <= head_m <= most_head_m + TOLERANCE
    if not can_occur and any(map(needs_head, resolved.spec.units)):
        message = (
            f"plant {resolved.spec.name!r}: its levels give heads of {least_head_m:.6g} to {most_head_m:.6g} m, "
            f"so its curves may not hold at {head_m:g} m; they are used as written."
        )
        warnings.warn(message, ScenarioWarning, stacklevel=4)
    return Levels(tailwater.at_start_m + head_m, tailwater.at_start_m)


def _tailwater(river: River, plant: int) -> _Tailwater:
    """The higher of the plant's own tail level and the level of the reservoir below."""
    own = _Tailwater(-math.inf, -math.inf, -math.inf)
    below = own

    tail_level_m = river.plants[plant].tail_level_m
    if tail_level_m is not None:
        own = _Tailwater(tail_level_m[0], tail_level_m.min(), tail_level_m.max())
    target = river.waterways[plant].target
    lower = river.reservoirs[target].storage
    if target != OUT and lower.level is not None:
        below = _Tailwater(*lower.level_m([lower.initial_hm3, *lower.span_hm3]))
    return _Tailwater(*np.maximum(own, below).tolist())
