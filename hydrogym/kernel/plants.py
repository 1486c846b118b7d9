"""A plant's head, and the flows that its combinations of units can take."""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.curves import value, value_in_line
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import MAY_GENERATE, MAY_PUMP, NO_FLOW_M3S, TAIL_LEVEL_M, TOLERANCE, Model, Outcome, Record
from hydrogym.kernel.units import flow_range_m3s, pump_flow_m3s


@inline
def plant_head_m(
    waterway: Record, numbers: Floats, now: Floats, level_m: float, lower_m: float, flow_m3s: float
) -> float:
    """The head before each unit's own loss: Popa eq. 9, or eq. 10 for a negative flow."""
    if not waterway.has_head:
        return 0.0
    tail_m = max(now[waterway.series_at + TAIL_LEVEL_M], lower_m if waterway.tail_is_reservoir else -math.inf)
    loss_m = waterway.loss_coefficient * flow_m3s * flow_m3s
    if flow_m3s < 0:
        return float(level_m - tail_m + loss_m + value(waterway.pump_head_rise, numbers, -flow_m3s, tail_m))
    return float(level_m - tail_m - loss_m - value_in_line(waterway.tailrace_loss, numbers, flow_m3s, tail_m))


@inline
def combinations_of(waterway: Record, pumping: bool) -> tuple[int, int]:
    return (
        (waterway.pump_combinations_at, waterway.combinations_end)
        if pumping
        else (waterway.combinations_at, waterway.pump_combinations_at)
    )


@inline
def set_unit_ranges(model: Model, out: Outcome, waterway: Record, head_m: float, pumping: bool, loose: bool) -> None:
    """Each kind's flows at a head, or if `loose`, every flow that some head allows."""
    for index in range(waterway.units_at, waterway.units_end):
        unit = model.units[index]
        if loose:
            low, high = 0.0, unit.most_pump_flow_m3s if pumping else unit.most_flow_m3s
        elif pumping:
            low = high = pump_flow_m3s(unit, model.numbers, head_m)
        else:
            low, high = flow_range_m3s(unit, model.numbers, head_m)
        out.units[index].low_m3s, out.units[index].high_m3s = low, high


@inline
def member_range_m3s(member: Record, unit_out: Record) -> tuple[float, float]:
    return max(unit_out.low_m3s, member.band_low_m3s), min(unit_out.high_m3s, member.band_high_m3s)


@inline
def set_combination_range(model: Model, out: Outcome, waterway: Record, now: Floats, index: int) -> None:
    """A combination's flows from those of its units; empty where they are out of service or not allowed."""
    low, high = 0.0, 0.0
    usable = now[waterway.series_at + (MAY_PUMP if index >= waterway.pump_combinations_at else MAY_GENERATE)] > 0
    for position in range(model.combinations[index].members_at, model.combinations[index].members_end):
        member = model.members[position]
        least, most = member_range_m3s(member, out.units[member.unit])
        usable &= (least <= most) & (member.count <= now[model.units[member.unit].series_at])
        low += member.count * least
        high += member.count * most
    out.combinations[index].low_m3s, out.combinations[index].high_m3s = (low, high) if usable else (math.inf, -math.inf)


@inline
def keep_fixed_counts(model: Model, out: Outcome, waterway: Record, now: Floats, fixed: Ints) -> bool:
    """Rule out the combinations that differ from the counts a schedule fixes. Says whether it fixes any."""
    any_fixed = False
    for unit in range(waterway.units_at, waterway.units_end):
        if fixed[unit] < 0:
            continue
        any_fixed = True
        for index in range(waterway.combinations_at, waterway.combinations_end):
            count = 0
            for position in range(model.combinations[index].members_at, model.combinations[index].members_end):
                count += model.members[position].count * (model.members[position].unit == unit)
            if count != min(fixed[unit], now[model.units[unit].series_at]):
                out.combinations[index].low_m3s, out.combinations[index].high_m3s = math.inf, -math.inf
    return any_fixed


@inline
def nearest_flow_m3s(out: Outcome, waterway: Record, pumping: bool, wanted_m3s: float, cap_m3s: float) -> float:
    """The flow nearest to the one wanted that some combination takes within the cap, else 0."""
    best = 0.0
    first, end = combinations_of(waterway, pumping)
    for index in range(first, end):
        span = out.combinations[index]
        flow = min(max(wanted_m3s, span.low_m3s), span.high_m3s, cap_m3s)
        # Rounding in the water left must not stop a unit that runs at its minimum.
        nearer = (span.low_m3s <= cap_m3s + TOLERANCE) & (abs(flow - wanted_m3s) < abs(best - wanted_m3s))
        best = flow if nearer else best
    return best if best > NO_FLOW_M3S else 0.0
