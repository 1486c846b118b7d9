"""The limits that the repair keeps, worked out from a river."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import TOLERANCE, VOLUME_TOLERANCE
from hydrogym.model.river import Lake

from ..outlook import Outlook
from .ledger import Limits

_MARGIN, _FINE_MARGIN = 0.4, 1e-4
"""The repair meets a rule within this share of its tolerance; within the finer one where heads change no flow."""


def find_limits(outlook: Outlook) -> Limits:
    river, ahead, count, ends = outlook.river, outlook.ahead, len(outlook.steps), outlook.day_ends
    lakes, ways = river.lakes, river.waterways
    margin = _MARGIN if outlook.simulator.model.river[0]["limits_need_head"] else _FINE_MARGIN
    still_hm3, low_hm3, high_hm3, min_release_m3s = np.zeros((4, count, len(lakes)))
    tolerance_hm3 = np.full(still_hm3.shape, _MARGIN * TOLERANCE * outlook.hm3_per_m3s)
    is_target, power_costs = np.zeros((2, *still_hm3.shape), bool)
    for plant in range(len(river.stations)):
        power_costs[:, ways[plant].source] |= np.minimum(*outlook.prices(plant)) < 0
    for index, lake in enumerate(lakes):
        still_hm3[:, index] = outlook.volume_hm3[index] + outlook.supply_m3s(index).cumsum() * outlook.hm3_per_m3s
        low_hm3[:, index], high_hm3[:, index] = lake.storage.min_hm3[ahead], lake.storage.max_hm3[ahead]
        if lake.min_release_m3s is not None:
            min_release_m3s[:, index] = lake.min_release_m3s[ahead]
        for row, target_hm3 in outlook.targets_hm3(index).items():
            if low_hm3[row, index] < target_hm3 < high_hm3[row, index]:  # at a bound, a miss would be a spill
                tolerance_hm3[row, index] = margin * _target_tolerance_hm3(lake)
            low_hm3[row, index] = high_hm3[row, index] = target_hm3
            is_target[row, index] = True
    day = np.searchsorted(ends, np.arange(count))
    return Limits(
        allowed_ranges_m3s(outlook),
        still_hm3,
        low_hm3,
        high_hm3,
        tolerance_hm3,
        is_target,
        power_costs,
        min_release_m3s,
        np.append(0, ends + 1)[day],
        np.append(ends, count)[day],
        _or(np.inf, [lake.spec.max_daily_level_change_m for lake in lakes]),
        np.array([margin * _level_tolerance_hm3(lake) for lake in lakes]),
        np.array([lake.storage.span_hm3 for lake in lakes]),
        _or(np.inf, [way.max_ramp_m3s for way in ways]),
        _or(np.nan, [outlook.last_flow_m3s(way) for way in range(len(ways))]),
        np.array([np.pad(way.shares, (0, count))[:count].cumsum() for way in ways]),
        outlook.start,
        np.zeros((1, 0), np.int64),
    )


def allowed_ranges_m3s(outlook: Outlook, levels_m: Floats | None = None) -> Floats:
    """Every waterway's flows as [step, waterway, range, (low, high)], rising; at the working levels if none given."""
    river, count = outlook.river, len(outlook.steps)
    by_way = [_merged(_plant_ranges_m3s(outlook, plant, levels_m)) for plant in range(len(river.stations))]
    for way in range(len(river.stations), len(river.waterways)):
        lake = river.lakes[river.waterways[way].source]
        ranges = np.zeros((count, 1, 2))
        if way < river.link_count:
            ranges[:, 0, 1] = outlook.gate_limit_m3s(way, np.linspace(*lake.storage.span_hm3, 257)).max()
        else:
            ranges[:, 0, 1] = np.inf if lake.max_spill_m3s is None else lake.max_spill_m3s[outlook.ahead]
        by_way.append(ranges)
    most = max(ranges.shape[1] for ranges in by_way)
    return np.stack([np.pad(ranges, ((0, 0), (0, most - ranges.shape[1]), (0, 0)), "edge") for ranges in by_way], 1)


def _plant_ranges_m3s(outlook: Outlook, plant: int, levels_m: Floats | None) -> Floats:
    ranges = outlook.ranges_m3s(plant, outlook.working_levels_m(plant, levels_m))
    if _spillway_can_stand_in(outlook, plant):
        losing = outlook.prices(plant)[0] < 0
        ranges[losing] = ranges[losing].clip(max=0)
    return ranges


def _spillway_can_stand_in(outlook: Outlook, plant: int) -> bool:
    """Whether the spillway does all that the turbines do, so that generating at a negative price is never best."""
    river, way = outlook.river, outlook.river.waterways[plant]
    spillway = river.waterways[river.link_count + way.source]
    return (
        spillway.target == way.target
        and np.array_equal(spillway.shares, way.shares)
        and river.lakes[way.source].max_spill_m3s is None
        and way.max_ramp_m3s is None
        and not any(unit.start_cost for unit in river.stations[plant].spec.units)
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


def _target_tolerance_hm3(lake: Lake) -> float:
    has_level_rule = lake.imposed_change_m is not None or lake.spec.max_daily_level_change_m is not None
    return min(VOLUME_TOLERANCE * lake.storage.span_hm3[1], _level_tolerance_hm3(lake) if has_level_rule else np.inf)


def _level_tolerance_hm3(lake: Lake) -> float:
    """The water in a level's tolerance, where the lake is narrowest."""
    volumes, levels = lake.storage.level_table()
    return float(TOLERANCE * (np.diff(volumes) / np.diff(levels).clip(1e-12)).min(initial=np.inf))


def _or(default: float, values: list[float | None]) -> Floats:
    return np.array([default if value is None else value for value in values], dtype=float)
