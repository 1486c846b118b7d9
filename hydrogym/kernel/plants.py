"""A plant's head, and the flows that its combinations of units can take."""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.curves import curve_value, curve_value_inline
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import MAY_GENERATE, MAY_PUMP, NO_FLOW_M3S, TAIL_LEVEL_M, TOLERANCE, Model, Outcome, Record
from hydrogym.kernel.units import flow_range_m3s, pump_range_m3s


@inline
def plant_head_m(
    waterway: Record, numbers: Floats, now: Floats, level_m: float, lower_m: float, flow_m3s: float
) -> float:
    """The head before each unit's own loss (Popa eqs. 9 and 10).

    Generating: level − tailwater − k × flow² − tailrace loss. Pumping: level − tailwater + k × flow² + head rise.
    """
    if not waterway.has_head:
        return 0.0
    tail_m = now[waterway.series_at + TAIL_LEVEL_M]
    if waterway.tail_is_reservoir:
        tail_m = max(tail_m, lower_m)
    loss_m = waterway.loss_coefficient * flow_m3s * flow_m3s
    if flow_m3s < 0:
        return float(level_m - tail_m + loss_m + curve_value(waterway.pump_head_rise, numbers, -flow_m3s, tail_m))
    return float(level_m - tail_m - loss_m - curve_value_inline(waterway.tailrace_loss, numbers, flow_m3s, tail_m))


@inline
def combinations_of(waterway: Record, pumping: bool) -> tuple[int, int]:
    """The first of a plant's combinations that pump, or that generate, and the one after the last."""
    if pumping:
        return waterway.pump_combinations_at, waterway.combinations_end
    return waterway.combinations_at, waterway.pump_combinations_at


@inline
def set_unit_ranges(
    model: Model, out: Outcome, waterway: Record, head_m: float, pumping: bool, at_any_head: bool
) -> None:
    """Each unit type's flows at a head, or every flow that some head allows."""
    for index in range(waterway.units_at, waterway.units_end):
        unit = model.units[index]
        if at_any_head:
            low_m3s = 0.0
            high_m3s = unit.most_pump_flow_m3s if pumping else unit.most_flow_m3s
        elif pumping:
            low_m3s, high_m3s = pump_range_m3s(unit, model.numbers, head_m)
        else:
            low_m3s, high_m3s = flow_range_m3s(unit, model.numbers, head_m)
        out.units[index].low_m3s = low_m3s
        out.units[index].high_m3s = high_m3s


@inline
def member_range_m3s(member: Record, unit_out: Record) -> tuple[float, float]:
    """The flows of one unit that lie in the member's band."""
    return max(unit_out.low_m3s, member.band_low_m3s), min(unit_out.high_m3s, member.band_high_m3s)


@inline
def rule_out(flow_range: Record) -> None:
    flow_range.low_m3s = math.inf
    flow_range.high_m3s = -math.inf


@inline
def set_combination_range(model: Model, out: Outcome, waterway: Record, now: Floats, index: int) -> None:
    """A combination's flows from those of its units; empty where they are out of service or not allowed."""
    permission = MAY_PUMP if index >= waterway.pump_combinations_at else MAY_GENERATE
    is_usable = now[waterway.series_at + permission] > 0
    low_m3s = 0.0
    high_m3s = 0.0
    for position in range(model.combinations[index].members_at, model.combinations[index].members_end):
        member = model.members[position]
        least_m3s, most_m3s = member_range_m3s(member, out.units[member.unit])
        available = now[model.units[member.unit].series_at]
        is_usable &= (least_m3s <= most_m3s) & (member.count <= available)
        low_m3s += member.count * least_m3s
        high_m3s += member.count * most_m3s
    out.combinations[index].low_m3s = low_m3s if is_usable else math.inf
    out.combinations[index].high_m3s = high_m3s if is_usable else -math.inf


@inline
def count_in(model: Model, combination: int, unit: int) -> int:
    """How many units of a type a combination runs."""
    count = 0
    for position in range(model.combinations[combination].members_at, model.combinations[combination].members_end):
        if model.members[position].unit == unit:
            count += model.members[position].count
    return count


@inline
def unit_span_m3s(model: Model, unit: Record, unit_out: Record) -> tuple[float, float]:
    """The least and the greatest flow of a turbine outside its forbidden zones; empty if it cannot run."""
    least_m3s = math.inf
    most_m3s = -math.inf
    for at in range(unit.bands_at, unit.bands_end, 2):
        low_m3s = max(unit_out.low_m3s, model.numbers[at])
        high_m3s = min(unit_out.high_m3s, model.numbers[at + 1])
        if low_m3s <= high_m3s:
            least_m3s = min(least_m3s, low_m3s)
            most_m3s = max(most_m3s, high_m3s)
    return least_m3s, most_m3s


@called
def least_flow_m3s(model: Model, out: Outcome, plant: int, now: Floats) -> float:
    """The least that any unit in service takes at the step's head, in the direction of the plant's flow, or else 0."""
    waterway = model.waterways[plant]
    flow_m3s = out.waterways[plant].flow_m3s
    least_m3s = math.inf
    for index in range(waterway.units_at, waterway.units_end):
        unit = model.units[index]
        if now[unit.series_at] == 0:
            continue
        if flow_m3s > 0:
            least_m3s = min(least_m3s, unit_span_m3s(model, unit, out.units[index])[0])
        elif flow_m3s < 0 and unit.most_pump_flow_m3s > 0:
            least_m3s = min(least_m3s, out.units[index].low_m3s)
    return least_m3s if least_m3s < math.inf else 0.0


@inline
def keep_fixed_counts(model: Model, out: Outcome, waterway: Record, now: Floats, fixed: Ints) -> bool:
    """Rule out the combinations that differ from the counts a schedule fixes. Says whether it fixes any."""
    any_fixed = False
    for unit in range(waterway.units_at, waterway.units_end):
        if fixed[unit] < 0:
            continue
        any_fixed = True
        wanted = min(fixed[unit], now[model.units[unit].series_at])
        for index in range(waterway.combinations_at, waterway.combinations_end):
            if count_in(model, index, unit) != wanted:
                rule_out(out.combinations[index])
    return any_fixed


@inline
def nearest_flow_m3s(out: Outcome, waterway: Record, pumping: bool, wanted_m3s: float, cap_m3s: float) -> float:
    """The flow nearest to the one wanted that some combination takes within the cap, else 0."""
    best_m3s = 0.0
    first, end = combinations_of(waterway, pumping)
    for index in range(first, end):
        flow_range = out.combinations[index]
        flow_m3s = min(max(wanted_m3s, flow_range.low_m3s), flow_range.high_m3s, cap_m3s)
        # Rounding in the water left must not stop a unit that runs at its minimum.
        fits = flow_range.low_m3s <= cap_m3s + TOLERANCE
        is_nearer = abs(flow_m3s - wanted_m3s) < abs(best_m3s - wanted_m3s)
        best_m3s = flow_m3s if fits & is_nearer else best_m3s
    return best_m3s if best_m3s > NO_FLOW_M3S else 0.0
