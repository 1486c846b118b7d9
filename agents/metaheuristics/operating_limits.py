"""Which rivers need the operating repair, and the further limits that it steers by."""

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.model.river import River
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.rule import LAST_LEAST_FLOW

from ..common.horizon import RemainingHorizon
from .candidate import HIGH, LOW, RepairLimits
from .operating_arrays import OperatingLimits

_RUN_TIMES = (measures.EARLY_STOPS, measures.EARLY_STARTS)
_BEYOND_CORRECTIONS = (
    measures.DAILY_RELEASE,
    measures.DAILY_FLOW_RANGE,
    measures.DAILY_LEVEL_RANGE,
    measures.POWER_CHANGE,
    *_RUN_TIMES,
)
"""Measures that Popa's corrections do not steer by."""


def needs_operating_repair(river: River) -> bool:
    """Whether a river has rules, hard or soft, or money or losses that Popa's corrections know nothing of."""
    for rule in river.rules:
        must_generate = rule.measure == measures.NET_POWER and np.isfinite(rule.low).any()
        if must_generate or rule.exempts_starts or rule.measure in _BEYOND_CORRECTIONS:
            return True
    has_stop_costs = any(unit_type.spec.stop_cost for unit_type in river.unit_types.values())
    evaporates = any(reservoir.evaporation is not None for reservoir in river.reservoirs)
    return bool(river.reserves) or has_stop_costs or evaporates


def unit_types_to_commit(river: River) -> list[int]:
    """Those whose count is a decision: the flow leaves it open, and the most power is not all that matters."""
    if not needs_operating_repair(river):
        return []
    chosen: list[int] = []
    first = 0
    for plant in river.plants:
        units = plant.spec.units
        may_spin = plant.least_flow_m3s == 0 and plant.most_flow_m3s > 0
        has_choice = may_spin or sum(unit.count for unit in units) > 1
        has_costs = any(unit.start_cost or unit.stop_cost for unit in units)
        has_run_times = any(rule.measure in _RUN_TIMES for rule in plant.rules)
        if has_choice and (has_costs or has_run_times or river.reserves):
            chosen += range(first, first + len(units))
        first += len(units)
    return chosen


def find_operating_limits(horizon: RemainingHorizon, limits: RepairLimits, minds_soft_rules: bool) -> OperatingLimits:
    """They expect the evaporation of the start's areas."""
    river = horizon.river
    plants = range(len(river.plants))
    reservoirs = range(len(river.reservoirs))

    def bounds(measure: Measure) -> Floats:
        return river.limits_everywhere(measure)[horizon.ahead]

    def limit_of_day(measure: Measure) -> Floats:
        return np.ascontiguousarray(bounds(measure)[limits.last_row_of_day, :, HIGH])

    ramps = [river.view(measures.FLOW_CHANGE, plant).rules for plant in plants]
    exempts_starts = np.array([any(rule.exempts_starts for rule in rules) for rules in ramps], bool)
    least_before_m3s = [horizon.remembered(LAST_LEAST_FLOW, plant) if exempts_starts[plant] else 0 for plant in plants]
    power_change_mw = bounds(measures.POWER_CHANGE)
    reserves_mw = np.stack([horizon.limits(room)[LOW] for room in (measures.ROOM_UP, measures.ROOM_DOWN)], axis=1)
    reserves_mw[reserves_mw <= 0] = -np.inf  # room is never negative
    in_service = np.zeros((len(horizon.steps), len(river.unit_types)))
    for unit_type in range(len(river.unit_types)):
        in_service[:, unit_type] = horizon.units_in_service(unit_type)

    operating = OperatingLimits(
        daily_release_m3s=_daily_release_m3s(horizon),
        flow_range_m3s=limit_of_day(measures.DAILY_FLOW_RANGE),
        level_range_m=limit_of_day(measures.DAILY_LEVEL_RANGE),
        flow_extremes_m3s=_extremes(horizon, measures.DAILY_FLOW_RANGE, len(river.waterways), not horizon.opens_day),
        level_extremes_m=_extremes(horizon, measures.DAILY_LEVEL_RANGE, len(river.reservoirs), has_past=True),
        flow_change_m3s=limits.flow_change_m3s,
        exempts_starts=exempts_starts,
        least_flow_before_m3s=np.array(least_before_m3s, float),
        plant_flow_m3s=_plant_flow_m3s(horizon, limits),
        power_change_mw=power_change_mw,
        power_before_mw=np.array([_remembered(horizon, measures.POWER_CHANGE, 1, plant) for plant in plants], float),
        reserves_mw=reserves_mw,
        minds_power=any(np.isfinite(each).any() for each in (limits.net_power_mw, power_change_mw, reserves_mw)),
        up_rows=_rows_bound(river, measures.EARLY_STOPS),
        down_rows=_rows_bound(river, measures.EARLY_STARTS),
        in_service=in_service,
        evaporated_m3s=np.zeros_like(limits.idle_volumes_hm3),
        idle_volumes_hm3=limits.idle_volumes_hm3,
        may_go_unserved=np.array([not river.view(measures.SHORTFALL, index).rules for index in reservoirs]),
        minds_soft_rules=minds_soft_rules,
    )
    losses_m3s = [horizon.supply_m3s(index) - horizon.expected_supply_m3s(index) for index in reservoirs]
    return with_evaporation(operating, np.stack(losses_m3s, axis=1), horizon.hm3_per_m3s)


def with_evaporation(operating: OperatingLimits, evaporated_m3s: Floats, hm3_per_m3s: float) -> OperatingLimits:
    """The same limits, expecting other losses by row and reservoir."""
    further_hm3 = (evaporated_m3s - operating.evaporated_m3s).cumsum(axis=0) * hm3_per_m3s
    return operating._replace(
        evaporated_m3s=np.array(evaporated_m3s, float, order="C"),
        idle_volumes_hm3=np.ascontiguousarray(operating.idle_volumes_hm3 - further_hm3),
    )


def _remembered(horizon: RemainingHorizon, measure: Measure, term: int, index: int) -> float:
    """What the start's state holds for one term of a measure; 0 at a place with no such rule."""
    if not horizon.river.view(measure, index).rules:
        return 0.0
    return horizon.remembered(measure.terms[term], index)


def _daily_release_m3s(horizon: RemainingHorizon) -> Floats:
    measure = measures.DAILY_RELEASE
    bounds_hm3 = horizon.river.limits_everywhere(measure)[horizon.ahead]
    for index in range(len(horizon.river.reservoirs)):
        bounds_hm3[horizon.day_ends[0], index] -= measure.terms[0].factor * _remembered(horizon, measure, 0, index)
    return bounds_hm3 / horizon.hm3_per_m3s


def _extremes(horizon: RemainingHorizon, measure: Measure, places: int, has_past: bool) -> Floats:
    highest, lowest = measure.terms
    extremes = np.tile([np.inf, -np.inf], (places, 1))
    for index in range(places):
        if has_past and horizon.river.view(measure, index).rules:
            extremes[index, LOW] = horizon.remembered(lowest, index)
            extremes[index, HIGH] = horizon.remembered(highest, index)
    return extremes


def _plant_flow_m3s(horizon: RemainingHorizon, limits: RepairLimits) -> Floats:
    river = horizon.river
    bounds_m3s = river.limits_everywhere(measures.FLOW)[horizon.ahead, : len(river.plants)].copy()
    capacity_m3s = limits.ranges_m3s[..., HIGH].max(axis=2).clip(0)
    for plant in range(len(river.plants)):
        source = river.waterways[plant].source
        others = [waterway for waterway in river.waterways_from(source) if waterway != plant]
        needed_m3s = limits.release_m3s[:, source, LOW] - capacity_m3s[:, others].sum(axis=1)
        low_m3s = np.where(needed_m3s > 0, needed_m3s, -np.inf)
        bounds_m3s[:, plant, LOW] = np.maximum(bounds_m3s[:, plant, LOW], low_m3s)
        bounds_m3s[:, plant, HIGH] = np.minimum(bounds_m3s[:, plant, HIGH], limits.release_m3s[:, source, HIGH])
    return bounds_m3s


def _rows_bound(river: River, run_time: Measure) -> Ints:
    by_unit_type = [river.view(run_time, index).rules for index in range(len(river.unit_types))]
    return np.array([max((rule.window_steps - 1 for rule in rules), default=0) for rules in by_unit_type], np.int64)
