"""A rough value of water, read from a plan. It only ranks the paths that end in the same cell of a corridor."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.river import OUT
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon


def water_values_per_hm3(horizon: RemainingHorizon, trace: Trace) -> Floats:
    """[row, reservoir]: what the water earns on its way down, or where that is more, by being kept to the end."""
    river = horizon.river
    values = np.tile(_release_values_per_hm3(horizon, trace), (len(horizon.steps), 1))
    for index, reservoir in enumerate(river.reservoirs):
        last_volume_hm3 = trace.reservoirs["volume_hm3"][-1, index]
        end_value = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=last_volume_hm3)
        end_is_free = np.isnan(river.view(measures.VOLUME, index).target[-1])
        if end_is_free:
            values[:, index] = np.maximum(values[:, index], end_value)
            values[-1, index] = end_value
        # The last step's earnings hold the end value already.
        values[-1, index] -= end_value
    return values


def _release_values_per_hm3(horizon: RemainingHorizon, trace: Trace) -> Floats:
    """By reservoir: what the water earns along its best route to the outlet."""
    river = horizon.river
    values = np.zeros(len(river.reservoirs))
    for reservoir in reversed(river.order):
        by_route = []
        for waterway in river.waterways_from(reservoir):
            target = river.waterways[waterway].target
            value_below = 0.0 if target == OUT else values[target]
            by_route.append(_marginal_value_per_hm3(horizon, trace, waterway) + value_below)
        values[reservoir] = max(by_route)
    return values


def _marginal_value_per_hm3(horizon: RemainingHorizon, trace: Trace, waterway: int) -> float:
    """What water earns at the price down to which a plant would run, if it sold the plan's water at full load."""
    river = horizon.river
    if waterway >= len(river.plants):
        return 0.0
    flows_m3s = trace.flows_m3s[:, waterway].clip(0)
    if not flows_m3s.any():
        return 0.0
    mw_per_m3s = trace.powers_mw[:, waterway].clip(0).sum() / flows_m3s.sum()
    load_factor = min(flows_m3s.mean() / river.plants[waterway].most_flow_m3s, 1)
    prices, _ = horizon.prices(waterway)
    marginal_price = max(np.quantile(prices, 1 - load_factor), 0)
    return float(marginal_price * mw_per_m3s * river.timeline.step_hours / horizon.hm3_per_m3s)
