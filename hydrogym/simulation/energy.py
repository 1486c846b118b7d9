"""Energy equivalents, which turn a water value per hm³ into one per MWh."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE
from hydrogym.simulation.simulator import UNRESTRICTED_STEP, Simulator

HOURS_PER_HM3 = 1e6 / 3600
"""How long 1 m³/s takes to carry 1 hm³."""
_FLOW_SAMPLES = 128


def mwh_per_hm3(simulator: Simulator, levels_m: Floats) -> Floats:
    """For each reservoir, what 1 hm³ yields on its best route to the outlet, with each plant at its best point."""
    river = simulator.river
    by_waterway = waterways_mwh_per_hm3(simulator, levels_m)
    by_reservoir = np.zeros(len(river.reservoirs) + 1)  # the last is the outlet
    for reservoir in reversed(river.order):
        by_reservoir[reservoir] = max(
            by_waterway[waterway] + by_reservoir[river.waterways[waterway].target]
            for waterway in river.waterways_from(reservoir)
        )
    return by_reservoir[:-1]


def waterways_mwh_per_hm3(simulator: Simulator, levels_m: Floats) -> Floats:
    """What 1 hm³ yields in each waterway alone, at the reservoirs' levels."""
    river = simulator.river
    by_waterway = np.zeros(len(river.waterways))
    for plant, waterway in enumerate(river.waterways[: len(river.plants)]):
        mw_per_m3s = _best_mw_per_m3s(simulator, plant, levels_m[waterway.source], levels_m[waterway.target])
        if mw_per_m3s == 0:  # too little head to run, so take the most that it can have
            highest_m = river.reservoirs[waterway.source].storage.level_table()[1].max()
            lowest_m = river.reservoirs[waterway.target].storage.level_table()[1].min()
            mw_per_m3s = _best_mw_per_m3s(simulator, plant, highest_m, lowest_m)
        by_waterway[plant] = mw_per_m3s * HOURS_PER_HM3
    return by_waterway


def _best_mw_per_m3s(simulator: Simulator, plant: int, level_m: float, lower_level_m: float) -> float:
    grid_m3s = np.linspace(0, simulator.river.plants[plant].most_flow_m3s, _FLOW_SAMPLES + 1)
    ends_m3s = np.unique(simulator.flow_ranges(plant, UNRESTRICTED_STEP, level_m, lower_level_m))
    some_ends_m3s = ends_m3s[:: 1 + len(ends_m3s) // _FLOW_SAMPLES]
    flows_m3s = np.append(grid_m3s, some_ends_m3s)
    flows_m3s = flows_m3s[flows_m3s > TOLERANCE]
    powers_mw = simulator.power_mw(plant, UNRESTRICTED_STEP, level_m, lower_level_m, flows_m3s)
    return float(np.nanmax(powers_mw / flows_m3s, initial=0))
