"""The best combination of units for a plant's flow (after Nikolova-Poceva).

For the plant's flow Q and head H, choose the count n and the flow q of each unit type to

    maximise Σ n × P(q, H)    subject to    Σ n × q = Q,    each q within its limits and outside its forbidden zones.

Every combination is tried. Within one, `load_split.py` divides the flow between its types.
"""

import math

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import TOLERANCE, Model, Outcome, Record
from hydrogym.kernel.load_split import split_load
from hydrogym.kernel.plants import combinations_of
from hydrogym.kernel.units import pump_power_mw, unit_power_mw


@inline
def dispatch(model: Model, out: Outcome, waterway: Record, flow_m3s: float, head_m: float) -> float:
    """Set the units' counts and flows, and return the plant's power; −inf if no combination takes the flow.

    Combinations come with the fewest units first, which therefore win a tie.
    """
    pumping = flow_m3s < 0
    size_m3s = abs(flow_m3s)
    best_mw = -math.inf
    first, end = combinations_of(waterway, pumping)
    for index in range(first, end):
        flow_range = out.combinations[index]
        if not flow_range.low_m3s - TOLERANCE <= size_m3s <= flow_range.high_m3s + TOLERANCE:
            continue
        combination = model.combinations[index]
        if pumping:
            power_mw = _try_pumps(model, out, waterway, combination, size_m3s, head_m)
        else:
            power_mw = _try_turbines(model, out, combination, size_m3s, head_m)
        # A gain that is only rounding must not break a tie.
        if power_mw - 1e-7 - 1e-10 * abs(power_mw) > best_mw:
            best_mw = power_mw
            _adopt(model, out, waterway, combination, pumping)
    return best_mw


@inline
def stop_units(out: Outcome, waterway: Record) -> None:
    for index in range(waterway.units_at, waterway.units_end):
        out.units[index].running = 0
        out.units[index].flow_m3s = 0.0


@inline
def _try_pumps(
    model: Model, out: Outcome, waterway: Record, combination: Record, flow_m3s: float, head_m: float
) -> float:
    """Set the units' trial flows, and return their power, which is negative."""
    for position in range(combination.members_at, combination.members_end):
        unit_out = out.units[model.members[position].unit]
        unit_out.trial_m3s = unit_out.low_m3s
    if waterway.has_variable_pumps:
        _load_variable_pumps(model, out, combination, flow_m3s, head_m)
    power_mw = 0.0
    for position in range(combination.members_at, combination.members_end):
        member = model.members[position]
        each_m3s = out.units[member.unit].trial_m3s
        power_mw -= member.count * pump_power_mw(model.units[member.unit], model.numbers, each_m3s, head_m)
    return power_mw


@called
def _load_variable_pumps(model: Model, out: Outcome, combination: Record, flow_m3s: float, head_m: float) -> None:
    """Raise the pumps from their least flows until they take this one: first those that need least power for it."""
    for position in range(combination.members_at, combination.members_end):
        member = model.members[position]
        flow_m3s -= member.count * out.units[member.unit].low_m3s

    while flow_m3s > 0:
        best = -1
        best_mw_per_m3s = math.inf
        for position in range(combination.members_at, combination.members_end):
            unit = model.members[position].unit
            full_m3s = out.units[unit].high_m3s
            if out.units[unit].trial_m3s < full_m3s:
                mw_per_m3s = pump_power_mw(model.units[unit], model.numbers, full_m3s, head_m) / full_m3s
                if mw_per_m3s < best_mw_per_m3s:
                    best = as_index(position)
                    best_mw_per_m3s = mw_per_m3s
        if best < 0:
            return
        member = model.members[best]
        unit_out = out.units[member.unit]
        unit_out.trial_m3s = min(unit_out.low_m3s + flow_m3s / member.count, unit_out.high_m3s)
        flow_m3s -= member.count * (unit_out.high_m3s - unit_out.low_m3s)


@inline
def _try_turbines(model: Model, out: Outcome, combination: Record, flow_m3s: float, head_m: float) -> float:
    """Set the units' trial flows, and return their power."""
    if combination.members_end - combination.members_at > 1:
        split_load(model.units, model.members, model.numbers, out.units, combination, flow_m3s, head_m)
    else:
        member = model.members[combination.members_at]
        out.units[member.unit].trial_m3s = flow_m3s / member.count
    power_mw = 0.0
    for position in range(combination.members_at, combination.members_end):
        member = model.members[position]
        unit = model.units[member.unit]
        each_mw = unit_power_mw(unit, model.numbers, out.units[member.unit].trial_m3s, head_m)
        power_mw += member.count * min(each_mw, unit.max_power_mw)
    return power_mw


@inline
def _adopt(model: Model, out: Outcome, waterway: Record, combination: Record, pumping: bool) -> None:
    """Run a combination at its trial flows."""
    stop_units(out, waterway)
    for position in range(combination.members_at, combination.members_end):
        member = model.members[position]
        unit_out = out.units[member.unit]
        count = as_index(member.count)
        unit_out.running = -count if pumping else count
        unit_out.flow_m3s = unit_out.trial_m3s
