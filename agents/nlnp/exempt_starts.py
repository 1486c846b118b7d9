"""A ramp that a start or a stop at the least flow never breaks. With off[t] = 1 where the plant stands still:

    flow[t] − flow[t−1] ≤ up   + (turbined[t] − up)⁺ × off[t−1] + (pumped[t−1] − up)⁺ × off[t]
    flow[t−1] − flow[t] ≤ down + (pumped[t] − down)⁺ × off[t−1] + (turbined[t−1] − down)⁺ × off[t]

`up` and `down` are the ramps, and `turbined` and `pumped` the least flows at a replay's levels.
"""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.rules.rule import LAST_LEAST_FLOW, Rule

from ..common.horizon import RemainingHorizon
from ..linear.builder import earlier
from ..linear.programme import Programme


class ExemptRamp(NamedTuple):
    """One side of a ramp, whose rows are those of any rule."""

    rule: Rule
    sign: int
    """1 for the rows that limit a rise, and −1 for those that limit a fall."""
    rows: Ints
    limit: Floats
    """The rows' bound before any exemption."""
    off: Ints
    """The plant's columns."""

    def linearise(self, programme: Programme, horizon: RemainingHorizon, levels_m: Floats) -> None:
        plant = self.rule.index
        turbined_m3s, pumped_m3s = _least_flows_m3s(horizon, plant, levels_m)
        starting_m3s, stopping_m3s = (turbined_m3s, pumped_m3s) if self.sign > 0 else (pumped_m3s, turbined_m3s)
        before_m3s = horizon.flow_before_m3s[plant]
        first_stop_m3s = horizon.remembered(LAST_LEAST_FLOW, plant) if self.sign * before_m3s < 0 else 0.0

        ramp_m3s = self.rule.limit_a_step[horizon.ahead]
        start_leap_m3s = (starting_m3s - ramp_m3s).clip(0)
        stop_leap_m3s = (np.append(first_stop_m3s, stopping_m3s[:-1]) - ramp_m3s).clip(0)
        programme.set_coefficients(self.rows, earlier(self.off), -self.sign * start_leap_m3s)
        programme.set_coefficients(self.rows, self.off, -self.sign * stop_leap_m3s)

        first_limit = self.limit[0] + self.sign * (start_leap_m3s[0] if before_m3s == 0 else 0.0)
        low, high = (-np.inf, first_limit) if self.sign > 0 else (first_limit, np.inf)
        programme.bound_rows(self.rows[:1], low, high)


def _least_flows_m3s(horizon: RemainingHorizon, plant: int, levels_m: Floats) -> tuple[Floats, Floats]:
    """By step, unsigned: of the turbines and of the pumps. It is 0 where none can run."""
    low_m3s, high_m3s = np.moveaxis(horizon.ranges_m3s(plant, levels_m), 2, 0)
    turbined_m3s = low_m3s.min(axis=1, where=high_m3s > 0, initial=np.inf)
    pumped_m3s = (-high_m3s).min(axis=1, where=low_m3s < 0, initial=np.inf)
    return np.nan_to_num(turbined_m3s, posinf=0.0), np.nan_to_num(pumped_m3s, posinf=0.0)
