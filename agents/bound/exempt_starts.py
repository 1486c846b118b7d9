"""A ramp that a start or a stop at the least flow never breaks, as a plain ramp that is wide enough for them.

With the most that the least flow of the turbines, and of the pumps, can be in each step:

    flow[t] − flow[t−1] ≤ the greatest of the ramp up,   turbined[t] and pumped[t−1]
    flow[t−1] − flow[t] ≤ the greatest of the ramp down, pumped[t]   and turbined[t−1]

No schedule misses this ramp by more than it misses the real one. `modes` adds that only a start or a stop may leap.
"""

from dataclasses import replace

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.rules.rule import LAST_LEAST_FLOW, Rule

from ..common.horizon import RemainingHorizon
from .unit_types import LevelRange, UnitTypeRelaxation


def widened_for_starts(
    ramp: Rule,
    horizon: RemainingHorizon,
    unit_types: list[UnitTypeRelaxation],
    headwater: LevelRange,
    tailwater: LevelRange,
) -> Rule:
    turbines = [units for units in unit_types if not units.pumping]
    pumps = [units for units in unit_types if units.pumping]
    turbined_m3s = _most_least_flow_m3s(horizon, turbines, headwater, tailwater)
    pumped_m3s = _most_least_flow_m3s(horizon, pumps, headwater, tailwater)
    rise_m3s = np.append(0.0, np.maximum(turbined_m3s[1:], pumped_m3s[:-1]))
    fall_m3s = np.append(0.0, np.maximum(pumped_m3s[1:], turbined_m3s[:-1]))

    before_m3s = horizon.flow_before_m3s[ramp.index]
    if before_m3s == 0:
        rise_m3s[0] = turbined_m3s[0]
        fall_m3s[0] = pumped_m3s[0]
    elif before_m3s > 0:
        fall_m3s[0] = horizon.remembered(LAST_LEAST_FLOW, ramp.index)
    else:
        rise_m3s[0] = horizon.remembered(LAST_LEAST_FLOW, ramp.index)

    low = ramp.low.copy()
    high = ramp.high.copy()
    low[horizon.ahead] = np.minimum(low[horizon.ahead], -fall_m3s)
    high[horizon.ahead] = np.maximum(high[horizon.ahead], rise_m3s)
    return replace(ramp, low=low, high=high, exempts_starts=False)


def _most_least_flow_m3s(
    horizon: RemainingHorizon, together: list[UnitTypeRelaxation], headwater: LevelRange, tailwater: LevelRange
) -> Floats:
    """By step. It is at most that of a type which runs, and at most that of any type which could."""
    of_any_that_runs_m3s = np.zeros(len(horizon.steps))
    of_all_that_could_m3s = np.full(len(horizon.steps), np.inf)
    for units in together:
        is_in_service = units.available[horizon.ahead] > 0
        start_m3s = units.most_start_flow_m3s(headwater, tailwater)
        np.maximum(of_any_that_runs_m3s, start_m3s, out=of_any_that_runs_m3s, where=is_in_service)
        if units.runs_at_any_head:
            np.minimum(of_all_that_could_m3s, start_m3s, out=of_all_that_could_m3s, where=is_in_service)
    return np.asarray(np.minimum(of_any_that_runs_m3s, of_all_that_could_m3s))
