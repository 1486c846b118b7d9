"""The limits that the repair keeps, worked out from a river."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE, VOLUME_TOLERANCE
from hydrogym.model.river import ResolvedReservoir

from ..common.horizon import RemainingHorizon
from .ledger import Limits

_MARGIN, _FINE_MARGIN = 0.4, 1e-4
"""The repair meets a rule within this share of its tolerance; within the finer one where heads change no flow."""


def find_limits(horizon: RemainingHorizon) -> Limits:
    river, ahead, count, ends = horizon.river, horizon.ahead, len(horizon.steps), horizon.day_ends
    reservoirs, waterways = river.reservoirs, river.waterways
    margin = _MARGIN if horizon.simulator.model.river[0]["limits_need_head"] else _FINE_MARGIN
    still_hm3, low_hm3, high_hm3, min_release_m3s = np.zeros((4, count, len(reservoirs)))
    tolerance_hm3 = np.full(still_hm3.shape, _MARGIN * TOLERANCE * horizon.hm3_per_m3s)
    is_target, power_costs = np.zeros((2, *still_hm3.shape), bool)
    for plant in range(len(river.plants)):
        power_costs[:, waterways[plant].source] |= np.minimum(*horizon.prices(plant)) < 0
    for index, reservoir in enumerate(reservoirs):
        still_hm3[:, index] = horizon.volume_hm3[index] + horizon.supply_m3s(index).cumsum() * horizon.hm3_per_m3s
        low_hm3[:, index], high_hm3[:, index] = reservoir.storage.min_hm3[ahead], reservoir.storage.max_hm3[ahead]
        if reservoir.min_release_m3s is not None:
            min_release_m3s[:, index] = reservoir.min_release_m3s[ahead]
        for row, target_hm3 in horizon.targets_hm3(index).items():
            if low_hm3[row, index] < target_hm3 < high_hm3[row, index]:  # at a bound, a miss would be a spill
                tolerance_hm3[row, index] = margin * _target_tolerance_hm3(reservoir)
            low_hm3[row, index] = high_hm3[row, index] = target_hm3
            is_target[row, index] = True
    day = np.searchsorted(ends, np.arange(count))
    return Limits(
        allowed_ranges_m3s(horizon),
        still_hm3,
        low_hm3,
        high_hm3,
        tolerance_hm3,
        is_target,
        power_costs,
        min_release_m3s,
        np.append(0, ends + 1)[day],
        np.append(ends, count)[day],
        _or(np.inf, [reservoir.spec.max_daily_level_change_m for reservoir in reservoirs]),
        np.array([margin * _level_tolerance_hm3(reservoir) for reservoir in reservoirs]),
        np.array([reservoir.storage.span_hm3 for reservoir in reservoirs]),
        _or(np.inf, [waterway.max_ramp_m3s for waterway in waterways]),
        _or(np.nan, [horizon.last_flow_m3s(waterway) for waterway in range(len(waterways))]),
        np.array([np.pad(waterway.shares, (0, count))[:count].cumsum() for waterway in waterways]),
        horizon.start,
        np.zeros((1, 0), np.int64),
    )


def allowed_ranges_m3s(horizon: RemainingHorizon, levels_m: Floats | None = None) -> Floats:
    """Every waterway's flows as [step, waterway, range, (low, high)], rising; at the working levels if none given."""
    river, count = horizon.river, len(horizon.steps)
    by_waterway = [_merged(_plant_ranges_m3s(horizon, plant, levels_m)) for plant in range(len(river.plants))]
    for waterway in range(len(river.plants), len(river.waterways)):
        reservoir = river.reservoirs[river.waterways[waterway].source]
        ranges = np.zeros((count, 1, 2))
        if waterway < river.first_spillway:
            ranges[:, 0, 1] = horizon.river.gate_limit_m3s(
                waterway, np.linspace(*reservoir.storage.span_hm3, 257)
            ).max()
        else:
            ranges[:, 0, 1] = np.inf if reservoir.max_spill_m3s is None else reservoir.max_spill_m3s[horizon.ahead]
        by_waterway.append(ranges)
    most = max(ranges.shape[1] for ranges in by_waterway)
    return np.stack(
        [np.pad(ranges, ((0, 0), (0, most - ranges.shape[1]), (0, 0)), "edge") for ranges in by_waterway], 1
    )


def _plant_ranges_m3s(horizon: RemainingHorizon, plant: int, levels_m: Floats | None) -> Floats:
    ranges = horizon.ranges_m3s(plant, horizon.working_levels_m(plant, levels_m))
    if _spillway_can_stand_in(horizon, plant):
        losing = horizon.prices(plant)[0] < 0
        ranges[losing] = ranges[losing].clip(max=0)
    return ranges


def _spillway_can_stand_in(horizon: RemainingHorizon, plant: int) -> bool:
    """Whether the spillway does all that the turbines do, so that generating at a negative price is never best."""
    river, waterway = horizon.river, horizon.river.waterways[plant]
    spillway = river.waterways[river.first_spillway + waterway.source]
    return (
        spillway.target == waterway.target
        and np.array_equal(spillway.shares, waterway.shares)
        and river.reservoirs[waterway.source].max_spill_m3s is None
        and waterway.max_ramp_m3s is None
        and not any(unit.start_cost for unit in river.plants[plant].spec.units)
    )


def _merged(ranges: Floats) -> Floats:
    """Each step's ranges in order, with those that overlap joined. The last is repeated to fill the array."""
    ranges = np.take_along_axis(ranges, ranges[:, :, :1].argsort(axis=1), axis=1)
    highs = np.maximum.accumulate(ranges[:, :, 1], axis=1)
    begins = np.pad(ranges[:, 1:, 0] > highs[:, :-1] + TOLERANCE, ((0, 0), (1, 0)), constant_values=True)
    groups, rows = begins.cumsum(axis=1) - 1, np.arange(len(ranges))[:, None]
    merged = np.full((len(ranges), groups.max() + 1, 2), -np.inf)
    merged[np.nonzero(begins)[0], groups[begins], 0] = ranges[begins, 0]
    np.maximum.at(merged[:, :, 1], (rows, groups), highs)
    return np.maximum.accumulate(merged, axis=1)


def _target_tolerance_hm3(reservoir: ResolvedReservoir) -> float:
    has_level_rule = reservoir.imposed_change_m is not None or reservoir.spec.max_daily_level_change_m is not None
    return min(
        VOLUME_TOLERANCE * reservoir.storage.span_hm3[1], _level_tolerance_hm3(reservoir) if has_level_rule else np.inf
    )


def _level_tolerance_hm3(reservoir: ResolvedReservoir) -> float:
    """The water in a level's tolerance, where the lake is narrowest."""
    volumes, levels = reservoir.storage.level_table()
    return float(TOLERANCE * (np.diff(volumes) / np.diff(levels).clip(1e-12)).min(initial=np.inf))


def _or(default: float, values: list[float | None]) -> Floats:
    return np.array([default if value is None else value for value in values], dtype=float)
