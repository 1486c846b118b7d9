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
    by_waterway = waterways_mwh_per_hm3(simulator, levels_m)
    by_reservoir = np.zeros(len(river.reservoirs) + 1)  # the last is the outlet
    for reservoir in reversed(river.order):
        by_reservoir[reservoir] = max(
            own + by_reservoir[waterway.target]
            for own, waterway in zip(by_waterway, river.waterways, strict=True)
            if waterway.source == reservoir
        )
    return by_reservoir[:-1]


def waterways_mwh_per_hm3(simulator: Simulator, levels_m: Floats) -> Floats:
    """What 1 hm³ yields in each waterway alone."""
    river = simulator.river
    by_waterway = np.zeros(len(river.waterways))
    for plant, waterway in enumerate(river.waterways[: len(river.plants)]):
        best = _best_mw_per_m3s(simulator, plant, levels_m[waterway.source], levels_m[waterway.target])
        if best == 0:  # too little head to run, so take the most that it can have
            upper, lower = (
                river.reservoirs[reservoir].storage.level_table()[1] for reservoir in (waterway.source, waterway.target)
            )
            best = _best_mw_per_m3s(simulator, plant, upper.max(), lower.min())
        by_waterway[plant] = best * HOURS_PER_HM3
    return by_waterway


def _best_mw_per_m3s(simulator: Simulator, plant: int, level_m: float, lower_level_m: float) -> float:
    ends_m3s = np.unique(simulator.flow_ranges(plant, _EVERY_UNIT, level_m, lower_level_m))
    grid_m3s = np.linspace(0, simulator.river.plants[plant].most_flow_m3s, _FLOW_SAMPLES + 1)
    flows_m3s = np.append(grid_m3s, ends_m3s[:: 1 + len(ends_m3s) // _FLOW_SAMPLES])
    flows_m3s = flows_m3s[flows_m3s > TOLERANCE]
    powers_mw = simulator.power_mw(plant, _EVERY_UNIT, level_m, lower_level_m, flows_m3s)
    return float(np.nanmax(powers_mw / flows_m3s, initial=0))
