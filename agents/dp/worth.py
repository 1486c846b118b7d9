"""A rough value of water, read from a plan. It only ranks ways that end in the same cell."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.river import OUT
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon


def water_worth_per_hm3(horizon: RemainingHorizon, trace: Trace) -> Floats:
    """[row, lake]: what the water earns on its way down, at each plant's marginal price."""
    river = horizon.river
    worth = np.zeros(len(river.reservoirs))
    for index in reversed(river.order):
        below = [
            river.waterways[waterway].target
            for waterway in (*river.plants_and_gates_of(index), river.first_spillway + index)
        ]
        earned = [_marginal_per_hm3(horizon, trace, link) for link in river.plants_and_gates_of(index)] + [0.0]
        worth[index] = max(
            own + (worth[reservoir] if reservoir != OUT else 0) for own, reservoir in zip(earned, below, strict=True)
        )
    by_row = np.tile(worth, (len(horizon.steps), 1))
    for index, reservoir in enumerate(river.reservoirs):
        kept = evaluate(reservoir.spec.water_value_per_hm3, volume_hm3=trace.reservoirs["volume_hm3"][-1, index])
        if reservoir.storage.final_hm3 is None:
            by_row[:, index] = np.maximum(by_row[:, index], kept)
            by_row[-1, index] = kept
        by_row[-1, index] -= kept  # the last step pays the end value itself
    return by_row


def _marginal_per_hm3(horizon: RemainingHorizon, trace: Trace, link: int) -> float:
    """What water earns at the price down to which the plant would run, if it sold the plan's water at full load."""
    flows_m3s = trace.flows_m3s[:, link].clip(0)
    if link >= len(horizon.river.plants) or not flows_m3s.any():
        return 0.0
    mw_per_m3s = np.asarray(trace.waterways["power_mw"], float)[:, link].clip(0).sum() / flows_m3s.sum()
    load = min(flows_m3s.mean() / horizon.river.plants[link].most_flow_m3s, 1)
    price = max(np.quantile(horizon.prices(link)[0], 1 - load), 0)
    return float(price * mw_per_m3s * horizon.river.timeline.step_hours / horizon.hm3_per_m3s)
