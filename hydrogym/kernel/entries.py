"""The kernel's entry points for simulation and planning."""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.dispatch import dispatch, stop_units
from hydrogym.kernel.fixed_point import next_weight
from hydrogym.kernel.jit import called, entry, inline
from hydrogym.kernel.layout import DAY_MARK, LEVEL, START_VALUE, TOLERANCE, VOLUME, Model, Outcome, Record, Records
from hydrogym.kernel.memory import remember_start
from hydrogym.kernel.money import water_value
from hydrogym.kernel.plants import (
    combinations_of,
    nearest_flow_m3s,
    plant_head_m,
    set_combination_range,
    set_unit_ranges,
)
from hydrogym.kernel.reserves import plant_room_mw
from hydrogym.kernel.step import take_step
from hydrogym.kernel.units import unit_power_mw

# The columns of a sample: where a plant's physics is to be read.
SAMPLE_STEP, SAMPLE_LEVEL, SAMPLE_LOWER_LEVEL, SAMPLE_FLOW = range(4)


@entry
def run(
    model: Model,
    week: Floats,
    state: Floats,
    requests: Floats,
    fixed: Ints,
    reservoirs: Records,
    waterways: Records,
    units: Records,
    money: Floats,
    breaches: Floats,
    combinations: Records,
) -> None:
    """Take a step for each row of requests, and record it in that row of the outcome's arrays."""
    for row in range(len(requests)):
        out = Outcome(reservoirs[row], waterways[row], units[row], money[row], breaches[row], combinations)
        take_step(model, out, week, state, requests[row], fixed[row])


@called
def set_ranges(
    model: Model, out: Outcome, waterway: Record, step: int, level_m: float, lower_m: float, flow_m3s: float
) -> float:
    """Set the plant's ranges at the head that a flow leaves, and return that head."""
    now = model.series[step]
    pumping = flow_m3s < 0
    head_m = plant_head_m(waterway, model.numbers, now, level_m, lower_m, flow_m3s)
    set_unit_ranges(model, out, waterway, head_m, pumping, False)
    first, end = combinations_of(waterway, pumping)
    for index in range(first, end):
        set_combination_range(model, out, waterway, now, index)
    return head_m


@inline
def _dispatch(model: Model, out: Outcome, waterway: Record, flow_m3s: float, head_m: float) -> float:
    if flow_m3s == 0:
        stop_units(out, waterway)
        return 0.0
    return _dispatch_or_spin(model, out, waterway, flow_m3s, head_m)


@called
def _dispatch_or_spin(model: Model, out: Outcome, waterway: Record, flow_m3s: float, head_m: float) -> float:
    stop_units(out, waterway)
    return dispatch(model, out, waterway, flow_m3s, head_m)


@entry
def set_levels(model: Model, state: Floats) -> None:
    """Give a state the levels of its volumes."""
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        volume_hm3 = state[reservoir.state_at + VOLUME]
        state[reservoir.state_at + LEVEL] = curve_value(reservoir.level, model.numbers, volume_hm3, 0.0)


@entry
def begin(model: Model, out: Outcome, states: Floats) -> None:
    """Complete start states from their volumes and past flows: levels, units, memory and the water's value."""
    for row in range(len(states)):
        state = states[row]
        set_levels(model, state)
        for index in range(len(model.reservoirs)):
            at = model.reservoirs[index].state_at
            state[at + DAY_MARK] = state[at + LEVEL]
            out.reservoirs[index].level_m = state[at + LEVEL]
        for index in range(len(model.waterways)):
            out.waterways[index].flow_m3s = state[model.waterways[index].state_at]
        for plant in range(model.river[0].plant_count):
            out.waterways[plant].power_mw = _set_past_units(model, out, model.waterways[plant], state)
        remember_start(model, out, state)
        state[START_VALUE] = water_value(model, state)


@inline
def _set_past_units(model: Model, out: Outcome, waterway: Record, state: Floats) -> float:
    """The units that ran before the start are those that the plant would choose for its past flow. Gives its power."""
    past_m3s = state[waterway.state_at]
    level_m = state[model.reservoirs[waterway.source].state_at + LEVEL]
    lower_m = state[model.reservoirs[max(waterway.target, 0)].state_at + LEVEL]
    unrestricted_step = len(model.series) - 1
    head_m = set_ranges(model, out, waterway, unrestricted_step, level_m, lower_m, past_m3s)
    size_m3s = nearest_flow_m3s(out, waterway, past_m3s < 0, abs(past_m3s), math.inf)
    power_mw = _dispatch(model, out, waterway, math.copysign(size_m3s, past_m3s), head_m)
    for index in range(waterway.units_at, waterway.units_end):
        state[model.units[index].state_at] = out.units[index].running
    return power_mw if power_mw > -math.inf else 0.0


@inline
def _set_ranges_at(model: Model, out: Outcome, waterway: Record, sample: Floats, flow_m3s: float) -> float:
    step = int(sample[SAMPLE_STEP])
    return set_ranges(model, out, waterway, step, sample[SAMPLE_LEVEL], sample[SAMPLE_LOWER_LEVEL], flow_m3s)


@entry
def sample_power(model: Model, out: Outcome, plant: int, samples: Floats, powers_mw: Floats) -> None:
    """For each sample, the plant's power; NaN where it cannot take the flow."""
    waterway = model.waterways[plant]
    for row in range(len(samples)):
        flow_m3s = samples[row, SAMPLE_FLOW]
        head_m = _set_ranges_at(model, out, waterway, samples[row], flow_m3s)
        power_mw = _dispatch(model, out, waterway, flow_m3s, head_m)
        powers_mw[row] = power_mw if power_mw > -math.inf else math.nan


@entry
def sample_room(model: Model, out: Outcome, plant: int, samples: Floats, found_mw: Floats) -> None:
    """For each sample, the plant's spinning room up and down, and then its power as from `sample_power`.

    The room is 0 where it cannot take the flow. At no flow, it spins.
    """
    waterway = model.waterways[plant]
    for row in range(len(samples)):
        flow_m3s = samples[row, SAMPLE_FLOW]
        head_m = _set_ranges_at(model, out, waterway, samples[row], flow_m3s)
        power_mw = _dispatch_or_spin(model, out, waterway, flow_m3s, head_m)
        if flow_m3s == 0:
            power_mw = 0.0
        found_mw[row, 0], found_mw[row, 1] = plant_room_mw(model, out, waterway, head_m)
        found_mw[row, 2] = power_mw if power_mw > -math.inf else math.nan


@entry
def sample_units(model: Model, out: Outcome, plant: int, sample: Floats, by_unit_type: Floats) -> None:
    """For one sample that generates, a row for each unit type: a running unit's flow, power and net head."""
    waterway = model.waterways[plant]
    head_m = _set_ranges_at(model, out, waterway, sample, sample[SAMPLE_FLOW])
    _dispatch(model, out, waterway, sample[SAMPLE_FLOW], head_m)
    for index in range(waterway.units_at, waterway.units_end):
        unit = model.units[index]
        flow_m3s = out.units[index].flow_m3s
        row = by_unit_type[index - waterway.units_at]
        row[0] = flow_m3s
        row[1] = min(unit_power_mw(unit, model.numbers, flow_m3s, head_m), unit.max_power_mw)
        row[2] = head_m - unit.loss_coefficient * flow_m3s**2


@entry
def sample_ranges(model: Model, out: Outcome, plant: int, samples: Floats, ranges_m3s: Floats) -> None:
    """For each sample and combination, the signed flows at least and at full load; NaN where it cannot run."""
    waterway = model.waterways[plant]
    for row in range(len(samples)):
        for index in range(waterway.combinations_at, waterway.combinations_end):
            ends_m3s = ranges_m3s[row, index - waterway.combinations_at]
            for end in range(2):
                ends_m3s[end] = _range_end_m3s(model, out, waterway, samples[row], index, end == 1)
                if math.isnan(ends_m3s[end]):
                    ends_m3s[0] = ends_m3s[1] = math.nan
                    break


@inline
def _range_end_m3s(
    model: Model, out: Outcome, waterway: Record, sample: Floats, combination: int, at_full_load: bool
) -> float:
    """One end of a combination's range, at the head that this flow leaves itself."""
    sign = -1.0 if combination >= waterway.pump_combinations_at else 1.0
    flow_range = out.combinations[combination]
    size_m3s = 0.0
    weight = 1.0
    last_residual_m3s = 0.0
    for _ in range(100):
        # A tiny flow still tells the direction.
        _set_ranges_at(model, out, waterway, sample, sign * max(size_m3s, 1e-9))
        runs = flow_range.low_m3s <= flow_range.high_m3s
        end_m3s = flow_range.high_m3s if at_full_load else flow_range.low_m3s
        residual_m3s = (end_m3s if runs else 0.0) - size_m3s
        weight = next_weight(weight, last_residual_m3s, residual_m3s)
        last_residual_m3s = residual_m3s
        size_m3s += weight * residual_m3s
        if not waterway.limits_need_head or abs(residual_m3s) < 1e-10:
            break
    has_failed = waterway.limits_need_head and abs(residual_m3s) > TOLERANCE
    if not runs or has_failed:
        return math.nan
    return sign * size_m3s
