"""Unit commitment by rounding: row by row, give each plant the mode that is nearest to what a schedule asks for.

A mode's cost ranks, from the gravest:

1. flows and powers that the ramps, the day's range or the bounds on release do not let it reach;
2. a load or a reserve that the plants' modes together cannot meet (`joint_modes.py`);
3. a broken run time, which is then made good by going back (`run_times.py`);
4. a count that a later row does not allow;
5. the distance from the flow and the counts that are asked for.

The flows of earlier rows may still move within their modes, so a ramp counts from all that those could reach.
What rounding takes from a flow may be asked of the next row, which keeps the volumes near (sum-up rounding).
"""

import math
from typing import NamedTuple

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import TOLERANCE, Model, Record

from .candidate import HIGH, LOW, Candidate, RepairLimits, copy_table, must_stop
from .exempt_starts import exempt_leap_m3s
from .joint_modes import meet_load_and_reserves
from .operating_arrays import Commitment, ModeTables, OperatingLimits, clip, modes_of, tabled_power_mw
from .run_times import pin_earlier_rows, set_allowed_counts

_MOST_REWINDS = 2
"""From one row. After that, its run times come before all else."""

# Costs, where missing the flow that is asked for by a plant's whole capacity costs 1.
_FIRM_RUN_TIME_COST = 1e13
_OUT_OF_REACH_COST = 1e10
_RUN_TIME_COST = 1e3
_PIN_COST = 30.0
# These two only break ties: for the most power, and then for the most room to move.
_GAIN_PER_MW = 1e-9
_GAIN_PER_WIDTH = 1e-12


class Rounding(NamedTuple):
    """How one attempt rounds. Attempts differ, so that they do not fail alike."""

    count_cost: float
    """For each unit more or fewer than is asked for."""
    overshoot_cost: float
    """For a flow above the one that is asked for, where one as far below costs 1."""
    carries_over: bool
    """Whether a row is asked for what the rows before it have left."""
    later_rows_win: bool
    """Whether a run or a rest that is too short is called off. Otherwise it is made longer."""
    head_allowance: float
    """The share by which heads may take a mode's power beyond its table. Only a run of that mode can tell."""


@called
def commit(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    candidate: Candidate,
    commitment: Commitment,
    rounding: Rounding,
) -> None:
    """Choose every plant's mode in every row, and move its flow into that mode. The volumes do not follow."""
    _begin(model, limits, operating, candidate, commitment)
    plant_count = as_index(model.river[0].plant_count)
    first_unseen = 0
    row = as_index(0)
    while row < len(commitment.modes) and not must_stop(limits):
        may_rewind = commitment.rewinds[row] < _MOST_REWINDS
        run_time_cost = _RUN_TIME_COST if may_rewind else _FIRM_RUN_TIME_COST
        if rounding.later_rows_win and row == first_unseen:
            run_time_cost = 0.0
        first_unseen = max(first_unseen, row + 1)

        set_allowed_counts(model, limits, operating, commitment, row)
        for plant in range(plant_count):
            _choose_mode(model, limits, operating, tables, commitment, rounding, run_time_cost, row, plant)
        if operating.minds_power:
            meet_load_and_reserves(model, limits, operating, tables, commitment, row)
        for plant in range(plant_count):
            _adopt_mode(model, limits, tables, candidate, commitment, rounding, row, plant)

        next_row = pin_earlier_rows(operating, commitment, row) if may_rewind else row + 1
        if next_row <= row:
            commitment.rewinds[row] += 1
        row = next_row


@inline
def _begin(
    model: Model, limits: RepairLimits, operating: OperatingLimits, candidate: Candidate, commitment: Commitment
) -> None:
    copy_table(candidate.flows_m3s, commitment.wanted_m3s)
    for row in range(len(commitment.modes)):
        commitment.rewinds[row] = 0
        for index in range(len(model.units)):
            commitment.pinned_counts[row, index, LOW] = 0
            commitment.pinned_counts[row, index, HIGH] = model.units[index].count
    for plant in range(as_index(model.river[0].plant_count)):
        before = commitment.reach[0, plant]
        before.low_m3s = limits.start[model.waterways[plant].state_at]
        before.high_m3s = before.low_m3s
        before.low_mw = operating.power_before_mw[plant]
        before.high_mw = before.low_mw
        before.day_lowest_m3s = operating.flow_extremes_m3s[plant, LOW]
        before.day_highest_m3s = operating.flow_extremes_m3s[plant, HIGH]


@inline
def _choose_mode(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    commitment: Commitment,
    rounding: Rounding,
    run_time_cost: float,
    row: int,
    plant: int,
) -> None:
    """Fill in the options of a plant's modes, and take the cheapest."""
    before = commitment.reach[row, plant]
    scale_m3s = tables.scale_m3s[plant]
    wanted_m3s = clip(commitment.wanted_m3s[row, plant] + before.owed_m3s, -scale_m3s, scale_m3s)
    off, end = modes_of(model, plant)
    best = off
    for mode in range(off, end):
        option = commitment.options[mode]
        if commitment.ranges_m3s[row, mode, LOW] > commitment.ranges_m3s[row, mode, HIGH]:
            option.cost = math.inf
            continue
        miss = _set_flows_in_reach(model, limits, operating, tables, commitment, row, plant, mode)
        if operating.minds_power:
            allowance = rounding.head_allowance if model.waterways[plant].has_head else 0.0
            miss += _set_powers_in_reach(operating, tables, commitment, allowance, row, plant, mode)
        option.flow_m3s = clip(wanted_m3s, option.low_m3s, option.high_m3s)

        off_share = (option.flow_m3s - wanted_m3s) / max(scale_m3s, TOLERANCE)
        cost = max(rounding.overshoot_cost * off_share, -off_share)
        cost += _cost_of_counts(model, tables, commitment, rounding, run_time_cost, row, plant, mode)
        cost -= _GAIN_PER_MW * tabled_power_mw(tables, row, mode, option.flow_m3s)[0]
        cost -= _GAIN_PER_WIDTH * (option.high_m3s - option.low_m3s) / max(scale_m3s, TOLERANCE)
        if miss > TOLERANCE:
            cost += _OUT_OF_REACH_COST * (1 + miss / (1 + miss))
        option.cost = cost
        if cost < commitment.options[best].cost:
            best = mode
    commitment.modes[row, plant] = best


@inline
def _set_flows_in_reach(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    commitment: Commitment,
    row: int,
    plant: int,
    mode: int,
) -> float:
    """Give an option the flows that the rules leave to its mode, or else the nearest. Returns how far off that is."""
    before = commitment.reach[row, plant]
    leap_m3s = 0.0
    if operating.exempts_starts[plant]:
        leap_m3s = exempt_leap_m3s(model, limits, operating, tables, commitment, row, plant, mode)
    range_m3s = operating.flow_range_m3s[row, plant]
    least_m3s = commitment.ranges_m3s[row, mode, LOW]
    most_m3s = commitment.ranges_m3s[row, mode, HIGH]
    low_m3s = max(
        least_m3s,
        before.low_m3s + min(operating.flow_change_m3s[row, plant, LOW], -leap_m3s),
        before.day_highest_m3s - range_m3s,
        operating.plant_flow_m3s[row, plant, LOW],
    )
    high_m3s = min(
        most_m3s,
        before.high_m3s + max(operating.flow_change_m3s[row, plant, HIGH], leap_m3s),
        before.day_lowest_m3s + range_m3s,
        operating.plant_flow_m3s[row, plant, HIGH],
    )
    option = commitment.options[mode]
    option.low_m3s = min(low_m3s, most_m3s)
    option.high_m3s = max(high_m3s, option.low_m3s)
    return float(max(low_m3s - high_m3s, 0.0))


@inline
def _set_powers_in_reach(
    operating: OperatingLimits,
    tables: ModeTables,
    commitment: Commitment,
    allowance: float,
    row: int,
    plant: int,
    mode: int,
) -> float:
    """The same for the powers of those flows."""
    before = commitment.reach[row, plant]
    option = commitment.options[mode]
    least_mw, most_mw = _power_span_mw(tables, row, mode, option)
    least_mw += commitment.power_errors_mw[row, mode] - allowance * abs(least_mw)
    most_mw += commitment.power_errors_mw[row, mode] + allowance * abs(most_mw)
    low_mw = max(least_mw, before.low_mw + operating.power_change_mw[row, plant, LOW])
    high_mw = min(most_mw, before.high_mw + operating.power_change_mw[row, plant, HIGH])
    option.low_mw = min(low_mw, most_mw)
    option.high_mw = max(high_mw, option.low_mw)
    return float(max(low_mw - high_mw, 0.0))


@inline
def _power_span_mw(tables: ModeTables, row: int, mode: int, option: Record) -> tuple[float, float]:
    at_low_mw, _ = tabled_power_mw(tables, row, mode, option.low_m3s)
    at_high_mw, slope = tabled_power_mw(tables, row, mode, option.high_m3s)
    most_mw = max(at_low_mw, at_high_mw)
    if slope < 0:  # losses make the power peak before the greatest flow
        for sample in range(tables.powers_mw.shape[2]):
            most_mw = max(most_mw, tables.powers_mw[row, mode, sample])
    return min(at_low_mw, at_high_mw), most_mw


@inline
def _cost_of_counts(
    model: Model,
    tables: ModeTables,
    commitment: Commitment,
    rounding: Rounding,
    run_time_cost: float,
    row: int,
    plant: int,
    mode: int,
) -> float:
    allowed = commitment.allowed_counts
    pinned = commitment.pinned_counts
    cost = 0.0
    for index in range(model.waterways[plant].units_at, model.waterways[plant].units_end):
        count = tables.counts[mode, index]
        turbines = count if tables.directions[mode] > 0 else 0
        cost += run_time_cost * max(allowed[index, LOW] - turbines, turbines - allowed[index, HIGH], 0)
        cost += _PIN_COST * max(pinned[row, index, LOW] - turbines, turbines - pinned[row, index, HIGH], 0)
        if commitment.wanted_counts[row, index] >= 0:
            cost += rounding.count_cost * abs(count - commitment.wanted_counts[row, index])
    return cost


@inline
def _adopt_mode(
    model: Model,
    limits: RepairLimits,
    tables: ModeTables,
    candidate: Candidate,
    commitment: Commitment,
    rounding: Rounding,
    row: int,
    plant: int,
) -> None:
    """Set the flow and the counts of the mode chosen, and what the next row starts from."""
    mode = commitment.modes[row, plant]
    option = commitment.options[mode]
    candidate.flows_m3s[row, plant] = option.flow_m3s
    for index in range(model.waterways[plant].units_at, model.waterways[plant].units_end):
        commitment.running[row, index] = tables.counts[mode, index] if tables.directions[mode] > 0 else 0

    before = commitment.reach[row, plant]
    after = commitment.reach[row + 1, plant]
    after.low_m3s = option.low_m3s
    after.high_m3s = option.high_m3s
    after.low_mw = option.low_mw
    after.high_mw = option.high_mw
    ends_day = limits.last_row_of_day[row] == row
    after.day_lowest_m3s = math.inf if ends_day else min(before.day_lowest_m3s, option.high_m3s)
    after.day_highest_m3s = -math.inf if ends_day else max(before.day_highest_m3s, option.low_m3s)
    owed_m3s = before.owed_m3s + commitment.wanted_m3s[row, plant] - option.flow_m3s
    after.owed_m3s = owed_m3s if rounding.carries_over else 0.0
