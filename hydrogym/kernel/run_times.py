"""Minimum up and down times, where they steer a plant's choice of units. The table of rules judges them.

For each unit type, with the starts and stops of this step among them (Rajan and Takriti):

    the starts within its up time ≤ the count running,    the stops within its down time ≤ the count resting
"""

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import MAY_GENERATE, TOLERANCE, Model, Outcome, Record
from hydrogym.kernel.plants import count_in, keep_fixed_counts, rule_out, set_combination_range, set_unit_ranges

_OFF = -1
"""In place of a combination."""


@called
def keep_run_times(model: Model, out: Outcome, plant: int, now: Floats, state: Floats, fixed: Ints) -> bool:
    """Leave open only the combinations that keep the run times, if any of them takes the plant's flow.

    Says whether units are to spin although nothing flows.
    """
    waterway = model.waterways[plant]
    flow_m3s = out.waterways[plant].flow_m3s
    _forget_runs_that_outages_end(model, waterway, now, state)
    if flow_m3s < 0 or (flow_m3s == 0 and _keeps_run_times(model, waterway, state, as_index(_OFF))):
        return False

    out.waterways[plant].ranges_for = 0  # another episode at this step has other run times
    if flow_m3s == 0:  # the ranges may be those of a request to pump
        set_unit_ranges(model, out, waterway, out.waterways[plant].head_m, False, False)
        for index in range(waterway.combinations_at, waterway.pump_combinations_at):
            set_combination_range(model, out, waterway, now, index)
        if len(fixed):
            keep_fixed_counts(model, out, waterway, now, fixed)

    any_keeps = False
    for index in range(waterway.combinations_at, waterway.pump_combinations_at):
        flow_range = out.combinations[index]
        takes_flow = flow_range.low_m3s - TOLERANCE <= flow_m3s <= flow_range.high_m3s + TOLERANCE
        any_keeps |= takes_flow and _keeps_run_times(model, waterway, state, as_index(index))
    if not any_keeps:
        return False

    for index in range(waterway.combinations_at, waterway.pump_combinations_at):
        if not _keeps_run_times(model, waterway, state, as_index(index)):
            rule_out(out.combinations[index])
    return bool(flow_m3s == 0)


@inline
def _forget_runs_that_outages_end(model: Model, waterway: Record, now: Floats, state: Floats) -> None:
    """An outage takes the resting units first, and then those that have run longest."""
    for index in range(waterway.units_at, waterway.units_end):
        unit = model.units[index]
        in_service = now[unit.series_at] * now[waterway.series_at + MAY_GENERATE]
        if in_service == unit.count:
            continue
        for at in range(unit.starts_at, unit.starts_end):  # the latest first
            state[at] = min(state[at], in_service)
            in_service -= state[at]


@called
def _keeps_run_times(model: Model, waterway: Record, state: Floats, combination: int) -> bool:
    """Whether a combination that generates does, or a plant that is off."""
    for index in range(waterway.units_at, waterway.units_end):
        unit = model.units[index]
        running = count_in(model, combination, index) if combination != _OFF else 0
        running_before = max(state[unit.state_at], 0.0)
        starts = max(running - running_before, 0.0)
        for at in range(unit.starts_at, unit.starts_end):
            starts += state[at]
        stops = max(running_before - running, 0.0)
        for at in range(unit.stops_at, unit.stops_end):
            stops += state[at]
        if starts > running or stops > unit.count - running:
            return False
    return True
