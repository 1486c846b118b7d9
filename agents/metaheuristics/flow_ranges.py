"""The flows that the repair may give each waterway: what its machines can take, within the rules' bounds on flow."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.features import features_of
from hydrogym.rules import measures
from hydrogym.rules.rule import TOLERANCE

from ..common.horizon import RemainingHorizon
from .candidate import HIGH, LOW

_GATE_SAMPLES = 257
"""The volumes at which a gate's limit is read, to find its greatest."""


def allowed_ranges_m3s(horizon: RemainingHorizon, levels_m: Floats | None = None) -> Floats:
    """Every waterway's flows as [row, waterway, range, (low, high)], rising, with the last range repeated to fill.

    `levels_m` gives the heads, as [row, reservoir]. The default is the start's levels.
    """
    # Soft rules, reserves and their like can make it pay to generate at a negative price.
    only_price_counts = not features_of(horizon.river)
    by_waterway = []
    for waterway in range(len(horizon.river.waterways)):
        horizon.check_time()
        if waterway < len(horizon.river.plants):
            ranges_m3s = _plant_ranges_m3s(horizon, waterway, levels_m, only_price_counts)
        else:
            ranges_m3s = np.zeros((len(horizon.steps), 1, 2))
            ranges_m3s[:, 0, HIGH] = _capacity_m3s(horizon, waterway)
        low_m3s, high_m3s = horizon.limits(measures.FLOW, waterway)
        by_waterway.append(_merged(_within(ranges_m3s, low_m3s, high_m3s)))

    most_ranges = max(ranges_m3s.shape[1] for ranges_m3s in by_waterway)
    filled = [np.pad(each, ((0, 0), (0, most_ranges - each.shape[1]), (0, 0)), "edge") for each in by_waterway]
    return np.stack(filled, axis=1)


def _capacity_m3s(horizon: RemainingHorizon, waterway: int) -> float:
    """The most that a gate passes at any volume. A spillway passes any flow."""
    river = horizon.river
    if waterway >= river.first_spillway:
        return np.inf
    storage = river.reservoirs[river.waterways[waterway].source].storage
    return float(river.gate_limit_m3s(waterway, np.linspace(*storage.span_hm3, _GATE_SAMPLES)).max())


def _plant_ranges_m3s(
    horizon: RemainingHorizon, plant: int, levels_m: Floats | None, only_price_counts: bool
) -> Floats:
    ranges_m3s = horizon.ranges_m3s(plant, horizon.working_levels_m(plant, levels_m))
    if only_price_counts and _spillway_can_stand_in(horizon, plant):
        selling_price, _ = horizon.prices(plant)
        loses_money = selling_price < 0
        ranges_m3s[loses_money] = ranges_m3s[loses_money].clip(max=0)
    return ranges_m3s


def _spillway_can_stand_in(horizon: RemainingHorizon, plant: int) -> bool:
    """Whether the spillway does all that the turbines do, so that generating at a negative price is never best."""
    river = horizon.river
    turbines = river.waterways[plant]
    spillway_index = river.spillway_of(turbines.source)
    spillway = river.waterways[spillway_index]
    has_same_route = spillway.target == turbines.target and np.array_equal(spillway.shares, turbines.shares)
    has_flow_rule = any(
        river.view(measure, waterway).rules
        for measure in (measures.FLOW, measures.FLOW_CHANGE)
        for waterway in (plant, spillway_index)
    )
    has_start_cost = any(unit.start_cost for unit in river.plants[plant].spec.units)
    return has_same_route and not (has_flow_rule or has_start_cost)


def _within(ranges_m3s: Floats, low_m3s: Floats, high_m3s: Floats) -> Floats:
    """Ranges as [row, range, (low, high)], cut to each row's bounds. One outside them gives way to the nearest."""
    low_m3s = low_m3s[:, None]
    high_m3s = high_m3s[:, None]
    distance_m3s = np.maximum(ranges_m3s[..., LOW] - high_m3s, low_m3s - ranges_m3s[..., HIGH]).clip(0)
    bounded_m3s = ranges_m3s.clip(low_m3s[..., None], high_m3s[..., None])
    cut_m3s = bounded_m3s.clip(ranges_m3s[..., LOW, None], ranges_m3s[..., HIGH, None])
    nearest_m3s = cut_m3s[np.arange(len(cut_m3s)), distance_m3s.argmin(axis=1)]
    return np.where(distance_m3s[..., None] > 0, nearest_m3s[:, None], cut_m3s)


def _merged(ranges_m3s: Floats) -> Floats:
    """Each row's ranges in order, with those that overlap joined. The last is repeated to fill the array."""
    order = ranges_m3s[..., LOW, None].argsort(axis=1)
    ranges_m3s = np.take_along_axis(ranges_m3s, order, axis=1)
    lows_m3s = ranges_m3s[..., LOW]
    highs_so_far_m3s = np.maximum.accumulate(ranges_m3s[..., HIGH], axis=1)

    follows_gap = lows_m3s[:, 1:] > highs_so_far_m3s[:, :-1] + TOLERANCE
    begins_group = np.pad(follows_gap, ((0, 0), (1, 0)), constant_values=True)
    groups = begins_group.cumsum(axis=1) - 1
    rows = np.broadcast_to(np.arange(len(ranges_m3s))[:, None], groups.shape)

    merged_m3s = np.full((len(ranges_m3s), groups.max() + 1, 2), -np.inf)
    merged_m3s[rows[begins_group], groups[begins_group], LOW] = lows_m3s[begins_group]
    np.maximum.at(merged_m3s[..., HIGH], (rows, groups), highs_so_far_m3s)
    return np.maximum.accumulate(merged_m3s, axis=1)
