"""A river's own sizes of flow, power and money. Tolerances and weights are shares of these, so they fit any river."""

from typing import NamedTuple

import numpy as np

from hydrogym.model.curves import evaluate
from hydrogym.simulation.simulator import UNRESTRICTED_STEP

from ..common.horizon import RemainingHorizon

_VALUE_SAMPLES = 9


class RiverScales(NamedTuple):
    """All are positive."""

    flow_m3s: float
    """The largest plant's flow, or without plants the largest inflow."""
    mw_per_m3s: float
    """That of the best plant, at full load and the greatest head."""
    money_per_m3s: float
    """The most that 1 m³/s for a step earns, at one plant or by being kept."""


def river_scales(horizon: RemainingHorizon) -> RiverScales:
    river = horizon.river
    if river.plants:
        flow_m3s = max(plant.most_flow_m3s for plant in river.plants)
    else:
        flow_m3s = max(1.0, *(reservoir.inflow_m3s.max() for reservoir in river.reservoirs))

    most_mw_per_m3s = 0.0
    most_money = 0.0
    for plant in range(len(river.plants)):
        mw_per_m3s = _full_load_mw_per_m3s(horizon, plant)
        highest_price = np.abs(horizon.prices(plant)).max()
        most_mw_per_m3s = max(most_mw_per_m3s, mw_per_m3s)
        most_money = max(most_money, mw_per_m3s * highest_price * river.timeline.step_hours)
    for reservoir in river.reservoirs:
        volumes_hm3 = np.linspace(*reservoir.storage.span_hm3, _VALUE_SAMPLES)
        values_per_hm3 = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=volumes_hm3)
        most_money = max(most_money, np.abs(values_per_hm3).max() * horizon.hm3_per_m3s)

    return RiverScales(
        flow_m3s=float(flow_m3s),
        mw_per_m3s=most_mw_per_m3s if most_mw_per_m3s > 0 else 1.0,
        money_per_m3s=float(most_money) if most_money > 0 else 1.0,
    )


def _full_load_mw_per_m3s(horizon: RemainingHorizon, plant: int) -> float:
    """At the greatest head; 0 for a plant that cannot run there."""
    waterway = horizon.river.waterways[plant]
    upper = horizon.river.reservoirs[waterway.source].storage
    lower = horizon.river.reservoirs[waterway.target].storage
    level_m = upper.level_m(upper.span_hm3[1])
    lower_level_m = lower.level_m(lower.span_hm3[0])
    ranges_m3s = horizon.simulator.flow_ranges(plant, UNRESTRICTED_STEP, level_m, lower_level_m)
    most_m3s = np.nanmax(ranges_m3s, initial=0)
    if most_m3s <= 0:
        return 0.0
    power_mw = horizon.simulator.power_mw(plant, UNRESTRICTED_STEP, level_m, lower_level_m, most_m3s)[0]
    return float(np.nan_to_num(power_mw) / most_m3s)
