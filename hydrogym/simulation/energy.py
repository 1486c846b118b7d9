"""Energy equivalents, which turn a water value per hm³ into one per MWh."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.simulation.simulator import Simulator

HOURS_PER_HM3 = 1e6 / 3600
"""How long 1 m³/s takes to carry 1 hm³."""
_FLOW_SAMPLES, _EVERY_UNIT = 128, -1


def mwh_per_hm3(simulator: Simulator, levels_m: Floats) -> Floats:
    """For each lake, what 1 hm³ yields on its best way to the outlet, with each plant at its best point."""
    river = simulator.river
    by_way = ways_mwh_per_hm3(simulator, levels_m)
    by_lake = np.zeros(len(river.lakes) + 1)  # the last is the outlet
    for lake in reversed(river.order):
        by_lake[lake] = max(
            own + by_lake[way.target] for own, way in zip(by_way, river.waterways, strict=True) if way.source == lake
        )
    return by_lake[:-1]


def ways_mwh_per_hm3(simulator: Simulator, levels_m: Floats) -> Floats:
    """What 1 hm³ yields in each waterway alone."""
    river = simulator.river
    by_way = np.zeros(len(river.waterways))
    for plant, way in enumerate(river.waterways[: len(river.stations)]):
        best = _best_mw_per_m3s(simulator, plant, levels_m[way.source], levels_m[way.target])
        if best == 0:  # too little head to run, so take the most that it can have
            upper, lower = (river.lakes[lake].storage.level_table()[1] for lake in (way.source, way.target))
            best = _best_mw_per_m3s(simulator, plant, upper.max(), lower.min())
        by_way[plant] = best * HOURS_PER_HM3
    return by_way


def _best_mw_per_m3s(simulator: Simulator, plant: int, level_m: float, lower_level_m: float) -> float:
    ends_m3s = np.unique(simulator.flow_ranges(plant, _EVERY_UNIT, level_m, lower_level_m))
    grid_m3s = np.linspace(0, simulator.river.stations[plant].most_flow_m3s, _FLOW_SAMPLES + 1)
    flows_m3s = np.append(grid_m3s, ends_m3s[:: 1 + len(ends_m3s) // _FLOW_SAMPLES])
    flows_m3s = flows_m3s[flows_m3s > TOLERANCE]
    powers_mw = simulator.power_mw(plant, _EVERY_UNIT, level_m, lower_level_m, flows_m3s)
    return float(np.nanmax(powers_mw / flows_m3s, initial=0))
