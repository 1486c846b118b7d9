"""The limits that the repair steers by, read from the river's views of its rules.

A rule of any other shape reaches the repair as a breach in the kernel's run, by which the schedules are ranked.
"""

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.rule import TOLERANCE, volume_tolerance_hm3

from ..common.horizon import RemainingHorizon
from .candidate import RepairLimits
from .flow_ranges import allowed_ranges_m3s

_MARGIN = 0.4
"""The repair meets a rule within this share of its tolerance."""
_FINE_MARGIN = 1e-4
"""The same for targets and daily limits, where heads change no flow and so the tracked volumes are exact."""
_LEAST_RISE_M = 1e-12
"""Keeps the area finite where a level curve is flat."""


def find_limits(horizon: RemainingHorizon) -> RepairLimits:
    """The bounds of Popa eqs. 3 to 6, and those on release, changes of flow and level, and net power."""
    river = horizon.river
    row_count = len(horizon.steps)
    margin = _MARGIN if flow_limits_need_head(horizon) else _FINE_MARGIN
    low_hm3, high_hm3, tolerance_hm3, is_target = _volume_bounds(horizon, margin)
    level_tolerance_hm3 = np.array([_level_tolerance_hm3(river, index) for index in range(len(river.reservoirs))])
    day = np.searchsorted(horizon.day_ends, np.arange(row_count))

    def bounds(measure: Measure) -> Floats:
        return river.limits_everywhere(measure)[horizon.ahead]

    return RepairLimits(
        ranges_m3s=allowed_ranges_m3s(horizon),
        idle_volumes_hm3=_idle_volumes_hm3(horizon),
        low_hm3=low_hm3,
        high_hm3=high_hm3,
        tolerance_hm3=tolerance_hm3,
        is_target=is_target,
        has_negative_price=_has_negative_price(horizon),
        release_m3s=bounds(measures.RELEASE),
        flow_change_m3s=bounds(measures.FLOW_CHANGE),
        step_level_change_m=bounds(measures.LEVEL_CHANGE),
        level_change_a_day_m=bounds(measures.DAILY_LEVEL_CHANGE),
        net_power_mw=np.stack(horizon.limits(measures.NET_POWER), axis=1),
        step_level_tolerance_hm3=_MARGIN * level_tolerance_hm3,
        daily_level_tolerance_hm3=margin * level_tolerance_hm3,
        span_hm3=np.array([reservoir.storage.span_hm3 for reservoir in river.reservoirs]),
        first_row_of_day=np.append(0, horizon.day_ends + 1)[day],
        last_row_of_day=np.append(horizon.day_ends, row_count)[day],
        arrived_share=np.array([np.pad(each.shares, (0, row_count))[:row_count].cumsum() for each in river.waterways]),
        start=horizon.start,
        stop=np.zeros(1, bool),
    )


def flow_limits_need_head(horizon: RemainingHorizon) -> bool:
    """Whether the flows that some plant can take depend on its head."""
    return bool(horizon.simulator.model.river[0]["limits_need_head"])


def full_load_mw_per_m3s(horizon: RemainingHorizon) -> Floats:
    """As [row, plant, (generating, pumping)]. It is left at 0 where no rule bounds the net power."""
    river = horizon.river
    mw_per_m3s = np.zeros((len(horizon.steps), len(river.plants), 2))
    if river.view(measures.NET_POWER).has_limit:
        for plant in range(len(river.plants)):
            _, mw_per_m3s[:, plant] = horizon.full_load(plant, horizon.working_levels_m(plant))
    return mw_per_m3s


def _idle_volumes_hm3(horizon: RemainingHorizon) -> Floats:
    supply_m3s = np.stack([horizon.supply_m3s(index) for index in range(len(horizon.river.reservoirs))], axis=1)
    return np.asarray(horizon.volume_hm3 + supply_m3s.cumsum(axis=0) * horizon.hm3_per_m3s)


def _has_negative_price(horizon: RemainingHorizon) -> Bools:
    """By row and reservoir: whether any of its plants sells or pumps at a price below 0."""
    river = horizon.river
    has_negative_price = np.zeros((len(horizon.steps), len(river.reservoirs)), bool)
    for plant in range(len(river.plants)):
        has_negative_price[:, river.waterways[plant].source] |= np.minimum(*horizon.prices(plant)) < 0
    return has_negative_price


def _volume_bounds(horizon: RemainingHorizon, margin: float) -> tuple[Floats, Floats, Floats, Bools]:
    """By row and reservoir: the least and the greatest volume, their tolerance, and whether they are a target."""
    river = horizon.river
    shape = (len(horizon.steps), len(river.reservoirs))
    low_hm3 = np.zeros(shape)
    high_hm3 = np.zeros(shape)
    tolerance_hm3 = np.full(shape, _MARGIN * TOLERANCE * horizon.hm3_per_m3s)
    is_target = np.zeros(shape, bool)
    for index, reservoir in enumerate(river.reservoirs):
        rule_low_hm3, rule_high_hm3 = horizon.limits(measures.VOLUME, index)
        low_hm3[:, index] = np.maximum(reservoir.storage.min_hm3[horizon.ahead], rule_low_hm3)
        high_hm3[:, index] = np.minimum(reservoir.storage.max_hm3[horizon.ahead], rule_high_hm3)
        for row, target_hm3 in horizon.targets_hm3(index).items():
            # A target at a bound keeps the bound's tolerance, since a miss there would be a spill.
            if low_hm3[row, index] < target_hm3 < high_hm3[row, index]:
                tolerance_hm3[row, index] = margin * _target_tolerance_hm3(river, index)
            low_hm3[row, index] = target_hm3
            high_hm3[row, index] = target_hm3
            is_target[row, index] = True
    return low_hm3, high_hm3, tolerance_hm3, is_target


def _target_tolerance_hm3(river: River, reservoir: int) -> float:
    """That of a volume, or of a level if a rule on levels makes that count and it is finer."""
    _, most_hm3 = river.reservoirs[reservoir].storage.span_hm3
    tolerance_hm3 = volume_tolerance_hm3(most_hm3)
    if river.view(measures.DAILY_LEVEL_CHANGE, reservoir).rules or river.view(measures.LEVEL_CHANGE, reservoir).rules:
        return min(tolerance_hm3, _level_tolerance_hm3(river, reservoir))
    return tolerance_hm3


def _level_tolerance_hm3(river: River, reservoir: int) -> float:
    """The water in a level's tolerance, where the reservoir is narrowest."""
    volumes_hm3, levels_m = river.reservoirs[reservoir].storage.level_table()
    areas_km2 = np.diff(volumes_hm3) / np.diff(levels_m).clip(_LEAST_RISE_M)
    return float(TOLERANCE * areas_km2.min(initial=np.inf))
