"""A plant's combinations of units: their sampled power, and the work they take."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import entries
from hydrogym.kernel.layout import Model
from hydrogym.simulation.combinations import as_plants, unit_counts
from hydrogym.simulation.simulator import Simulator

from ..common.horizon import RemainingHorizon, per_flow

MOST_COMBINATIONS_TRIED = 8
"""In a corridor. A plant with more is left to choose its own."""
LEVEL_POINTS, FLOW_POINTS = 33, 257
_BISECTIONS, _EFFICIENCY_POINTS = 30, 33
_SLOW_PLANT_WORK = 1e4


class PowerTable(NamedTuple):
    """One combination in one step. Rows are levels, and NaN where it cannot run."""

    ranges_m3s: Floats
    """[level, (least, most)]; a pump's flow is negative."""
    most_mw: Floats
    """[level, flow], at even steps over that range: the most power from that flow or less, as the rest can spill."""
    least_mw: Floats
    """The least power from that flow or more."""


OFF = PowerTable(np.zeros((2, 2)), np.zeros((2, 2)), np.zeros((2, 2)))


def dispatch_work(model: Model) -> Floats:
    """Roughly how many power curves are read to load each combination. Unlike units need a search for their split."""
    work = np.empty(len(model.combinations))
    for index, counts in enumerate(unit_counts(model)):
        kinds = np.count_nonzero(counts > 0)
        reads = {0: 1, 1: 1, 2: 120, 3: 8_000, 4: 25_000}.get(int(kinds), 1_000 * kinds**2)
        work[index] = reads * (6 if model.units["solves_power"][counts > 0].any() else 1)
    return work


def efficient_flows_m3s(horizon: RemainingHorizon, plant: int) -> Floats:
    """The flows that give the most power for their water. A unit that is barely worth starting runs at one."""
    model = horizon.simulator.model
    if (
        dispatch_work(model)[
            model.waterways["combinations_at"][plant] : model.waterways["combinations_end"][plant]
        ].sum()
        > _SLOW_PLANT_WORK
    ):
        return np.empty(0)
    waterway, levels_m = horizon.river.waterways[plant], horizon.working_levels_m(plant)[0]
    at = (plant, -1, levels_m[waterway.source], levels_m[waterway.target])
    ranges_m3s = horizon.simulator.flow_ranges(*at)[0]
    ranges_m3s = ranges_m3s[ranges_m3s[:, 1] > 0][:MOST_COMBINATIONS_TRIED]
    flows_m3s = np.linspace(ranges_m3s[:, 0], ranges_m3s[:, 1], _EFFICIENCY_POINTS, axis=1)
    best = per_flow(horizon.simulator.power_mw(*at, flows_m3s), flows_m3s.ravel()).reshape(flows_m3s.shape)
    # Among equals take the full load, which is tried anyway.
    best *= np.linspace(1, 1 + 1e-9, _EFFICIENCY_POINTS)
    return np.asarray(flows_m3s[np.arange(len(best)), best.argmax(axis=1)])


def sample_table(simulator: Simulator, combination: int, step: int, levels_m: Floats) -> PowerTable:
    """Sample a combination of a lone plant, up to the flow at which it meets the step's power cap."""
    model, scratch = as_plants(simulator.model), simulator.new_outcome()

    def samples(flows_m3s: Floats) -> Floats:
        return np.stack(np.broadcast_arrays(step, levels_m[:, None], 0.0, flows_m3s), axis=-1)

    def power_mw(flows_m3s: Floats) -> Floats:
        powers = np.empty(flows_m3s.shape)
        for rows, found in zip(samples(np.nan_to_num(flows_m3s)), powers, strict=True):
            entries.sample_power(model, scratch, combination, rows, found)
        return powers

    ranges = np.empty((len(levels_m), 1, 2))
    entries.sample_ranges(model, scratch, combination, samples(np.zeros(1))[:, 0], ranges)
    least, most = ranges.min(axis=2), ranges.max(axis=2)
    if (caps_mw := simulator.river.max_power_mw) is not None and (power_mw(most) > caps_mw[step]).any():
        under = np.where(power_mw(least) <= caps_mw[step], least, np.nan)
        for _ in range(_BISECTIONS):
            middle = (under + most) / 2
            under, most = np.where(power_mw(middle) <= caps_mw[step], [middle, most], [under, middle])
        most = under
    powers = power_mw(least + (most - least) * np.linspace(0, 1, FLOW_POINTS))
    stalls = np.isnan(powers + most).any(axis=1, keepdims=True)
    rows = np.resize(np.arange(len(levels_m)), max(len(levels_m), 2))  # interpolation needs two
    ranges_m3s, powers = (np.where(stalls, np.nan, table)[rows] for table in (np.hstack([least, most]), powers))
    least_mw = np.minimum.accumulate(powers[:, ::-1], axis=1)[:, ::-1]
    return PowerTable(ranges_m3s, np.maximum.accumulate(powers, axis=1), np.ascontiguousarray(least_mw))
