"""How much a reservoir's plants and gates can pass."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.rules import measures

from ..common.horizon import RemainingHorizon


def capacity_m3s(horizon: RemainingHorizon, waterway: int) -> Floats:
    """By row: the most that a plant or gate can and may pass, at the start's levels."""
    river = horizon.river
    if waterway < len(river.plants):
        ranges_m3s = horizon.ranges_m3s(waterway, horizon.working_levels_m(waterway))
        most_m3s = ranges_m3s.max(axis=(1, 2))
    else:
        volume_hm3 = horizon.volume_hm3[river.waterways[waterway].source]
        limit_m3s = float(river.gate_limit_m3s(waterway, volume_hm3))
        most_m3s = min(limit_m3s, forebay_capacity_m3s(horizon, waterway))
    _, allowed_m3s = horizon.limits(measures.FLOW, waterway)
    return np.asarray(np.minimum(most_m3s, allowed_m3s))


def forebay_capacity_m3s(horizon: RemainingHorizon, gate: int) -> float:
    """What the plants and gates below a gate can pass, if it leads to a junction. Otherwise it is infinite."""
    river = horizon.river
    target = river.waterways[gate].target
    outlets_below = river.plants_and_gates_of(target)
    if not outlets_below or river.reservoirs[target].storage.active_hm3 > 0:
        return np.inf
    return sum(float(capacity_m3s(horizon, waterway).max()) for waterway in outlets_below)
