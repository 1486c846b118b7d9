"""How low the guard takes inflows to fall beyond its sight.

It assumes the fastest recession of the training weeks, down to their lowest inflow. A week can show that it is not like
those: by a lower inflow, or by a faster fall. From then on the guard assumes a flashy river that can run dry.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats, Ints
from hydrogym.model.realisations import Realisations
from hydrogym.model.table import Number, Table

_QUANTILE = 0.002
"""The share of training weeks whose inflow may fall faster than the guard assumes."""
_FLASHY_KEPT_A_DAY = 0.6
_UNLIKE_SHARE = 0.98
"""An inflow is unlike those of training if it is below this share of what they allow."""


class Recession(NamedTuple):
    """So many steps beyond its sight, the guard expects `sudden_share` × `kept_a_step`^steps of the last inflow."""

    kept_a_step: Floats
    lowest_m3s: Floats
    """Both are by reservoir."""
    sudden_share: float


class Drought(Table):
    """By reservoir: the share of an inflow that is left a step later, and the flow at which that ends."""

    kept_a_step: list[Annotated[Number, Field(ge=0, le=1)]]
    lowest_m3s: list[Number]

    @classmethod
    def of(cls, weeks: Realisations, step_hours: float) -> Self:
        """The fastest recession over a day that these weeks show, and their lowest inflow."""
        inflows_m3s = weeks.inflows_m3s
        day_steps = _day_steps(step_hours, inflows_m3s)
        kept_a_day = np.quantile(_daily_ratios(inflows_m3s, day_steps).min(axis=2, initial=1), _QUANTILE, axis=0)
        return cls(kept_a_step=kept_a_day ** (1 / day_steps), lowest_m3s=inflows_m3s.min(axis=(0, 2)))

    def usual(self) -> Recession:
        return Recession(np.array(self.kept_a_step, float), np.array(self.lowest_m3s, float), sudden_share=1.0)

    def flashy(self, step_hours: float) -> Recession:
        """For a week that is unlike those of training. A gauge's daily values bring a day's fall all at once."""
        kept_a_step = np.minimum(self.kept_a_step, _FLASHY_KEPT_A_DAY ** (step_hours / 24))
        sudden_share = _FLASHY_KEPT_A_DAY ** max(1 - step_hours / 24, 0)
        return Recession(kept_a_step, np.minimum(self.lowest_m3s, 0.0), sudden_share)

    def first_unlike_steps(self, inflows_m3s: Floats, step_hours: float) -> Ints:
        """For each week of [week, reservoir, step]: the first step that is unlike training, or else the horizon."""
        day_steps = _day_steps(step_hours, inflows_m3s)
        lowest_m3s = np.array(self.lowest_m3s)[:, None]
        kept_a_day = np.array(self.kept_a_step)[:, None] ** day_steps
        is_unlike = (inflows_m3s < _UNLIKE_SHARE * lowest_m3s) & (lowest_m3s > 0)
        is_unlike[..., day_steps:] |= _daily_ratios(inflows_m3s, day_steps) < _UNLIKE_SHARE * kept_a_day
        by_step = np.pad(is_unlike.any(axis=1), ((0, 0), (0, 1)), constant_values=True)
        return np.asarray(by_step.argmax(axis=1))


def _day_steps(step_hours: float, inflows_m3s: Floats) -> int:
    return max(min(round(24 / step_hours), int(inflows_m3s.shape[2]) - 1), 1)


def _daily_ratios(inflows_m3s: Floats, day_steps: int) -> Floats:
    return np.asarray(inflows_m3s[..., day_steps:].clip(1e-9) / inflows_m3s[..., :-day_steps].clip(1e-9))
