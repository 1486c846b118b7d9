"""The kernel's entry points for simulation and planning."""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.curves import value
from hydrogym.kernel.dispatch import dispatch, stop_units
from hydrogym.kernel.fixed_point import next_weight
from hydrogym.kernel.jit import called, entry
from hydrogym.kernel.layout import DAY_MARK, LEVEL, START_VALUE, TOLERANCE, VOLUME, Model, Outcome, Record, Records
from hydrogym.kernel.plants import (
    combinations_of,
    nearest_flow_m3s,
    plant_head_m,
    set_combination_range,
    set_unit_ranges,
)
from hydrogym.kernel.step import take_step, water_value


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
    money: Records,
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
    head_m = plant_head_m(waterway, model.numbers, now, level_m, lower_m, flow_m3s)
    set_unit_ranges(model, out, waterway, head_m, flow_m3s < 0, False)
    first, end = combinations_of(waterway, flow_m3s < 0)
    for index in range(first, end):
        set_combination_range(model, out, waterway, now, index)
    return head_m


@called
def _dispatch(model: Model, out: Outcome, waterway: Record, flow_m3s: float, head_m: float) -> float:
    stop_units(out, waterway)
    return dispatch(model, out, waterway, flow_m3s, head_m) if flow_m3s != 0 else 0.0


@entry
def set_levels(model: Model, state: Floats) -> None:
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        state[reservoir.state_at + LEVEL] = value(
            reservoir.level, model.numbers, state[reservoir.state_at + VOLUME], 0.0
        )


@entry
def begin(model: Model, out: Outcome, states: Floats) -> None:
    """Complete start states from their volumes and past flows: levels, running units and the water's value."""
    for row in range(len(states)):
        state = states[row]
        set_levels(model, state)
        for index in range(len(model.reservoirs)):
            state[model.reservoirs[index].state_at + DAY_MARK] = state[model.reservoirs[index].state_at + LEVEL]
        for plant in range(model.river[0].plant_count):
            waterway = model.waterways[plant]
            past_m3s, level_m = state[waterway.state_at], state[model.reservoirs[waterway.source].state_at + LEVEL]
            lower_m = state[model.reservoirs[max(waterway.target, 0)].state_at + LEVEL]
            head_m = set_ranges(model, out, waterway, len(model.series) - 1, level_m, lower_m, past_m3s)
            size_m3s = nearest_flow_m3s(out, waterway, past_m3s < 0, abs(past_m3s), math.inf)
            _dispatch(model, out, waterway, math.copysign(size_m3s, past_m3s), head_m)
            for index in range(waterway.units_at, waterway.units_end):
                state[model.units[index].state_at] = out.units[index].running
        state[START_VALUE] = water_value(model, state)


@entry
def sample_power(model: Model, out: Outcome, plant: int, samples: Floats, powers_mw: Floats) -> None:
    """For rows of (step, level, lower level, flow), the plant's power; NaN where it cannot take the flow."""
    waterway = model.waterways[plant]
    for row in range(len(samples)):
        head_m = set_ranges(
            model, out, waterway, int(samples[row, 0]), samples[row, 1], samples[row, 2], samples[row, 3]
        )
        power_mw = _dispatch(model, out, waterway, samples[row, 3], head_m)
        powers_mw[row] = power_mw if power_mw > -math.inf else math.nan


@entry
def sample_ranges(model: Model, out: Outcome, plant: int, samples: Floats, ranges_m3s: Floats) -> None:
    """For the same rows, each combination's signed range, with each end at the head that it leaves itself."""
    waterway = model.waterways[plant]
    for row in range(len(samples)):
        for index in range(waterway.combinations_at, waterway.combinations_end):
            sign, span = -1.0 if index >= waterway.pump_combinations_at else 1.0, out.combinations[index]
            for end in range(2):
                size_m3s, weight, last = 0.0, 1.0, 0.0
                for _ in range(100):
                    flow_m3s = sign * max(size_m3s, 1e-9)
                    set_ranges(model, out, waterway, int(samples[row, 0]), samples[row, 1], samples[row, 2], flow_m3s)
                    runs = span.low_m3s <= span.high_m3s
                    residual = ((span.high_m3s if end else span.low_m3s) if runs else 0.0) - size_m3s
                    weight, last = next_weight(weight, last, residual), residual
                    size_m3s += weight * residual
                    if not waterway.limits_need_head or abs(residual) < 1e-10:
                        break
                if not runs or (waterway.limits_need_head and abs(residual) > TOLERANCE):
                    ranges_m3s[row, index - waterway.combinations_at, 0] = ranges_m3s[
                        row, index - waterway.combinations_at, 1
                    ] = math.nan
                    break
                ranges_m3s[row, index - waterway.combinations_at, end] = sign * size_m3s
