"""One step of the cascade: settle flows and heads together, run the units, judge the rules, move the state on."""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.curves import value, value_in_line
from hydrogym.kernel.dispatch import dispatch, stop_units
from hydrogym.kernel.fixed_point import next_weight
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import DAY_MARK, ENDS_DAY, LEVEL, START_VALUE, STEP, VOLUME, Model, Outcome
from hydrogym.kernel.plants import (
    combinations_of,
    keep_fixed_counts,
    plant_head_m,
    set_combination_range,
    set_unit_ranges,
)
from hydrogym.kernel.routing import advance_transit, route, transit_hm3
from hydrogym.kernel.rules import judge

_DAMPED_ROUNDS, _HEAD_ROUNDS = 80, 240


@inline
def take_step(model: Model, out: Outcome, week: Floats, state: Floats, request: Floats, fixed: Ints) -> None:
    """Apply a request for each waterway to `state`, in place. `fixed` is empty, or has a count or -1 for each unit."""
    river, money, step = model.river[0], out.money[0], max(int(state[STEP]), 0)
    # Knowing that the step is not negative spares the compiler a test wherever it is an index.
    _settle(model, out, week, step, state, request, fixed)
    power_mw = _run_plants(model, out, week, step, state, fixed)
    money.penalty = judge(model, out, week, step, state, power_mw)
    advance_transit(model, out, state)
    for index in range(len(model.reservoirs)):
        at = model.reservoirs[index].state_at
        state[at + VOLUME], state[at + LEVEL] = out.reservoirs[index].volume_hm3, out.reservoirs[index].level_m
        if model.series[step, ENDS_DAY]:
            state[at + DAY_MARK] = state[at + LEVEL]
    state[STEP] = step + 1
    money.end_value = water_value(model, state) - state[START_VALUE] if step + 1 == river.steps else 0.0


@inline
def water_value(model: Model, state: Floats) -> float:
    """The worth of all water stored or in transit."""
    total = 0.0
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        total += value(
            reservoir.water_value,
            model.numbers,
            state[reservoir.state_at + VOLUME] + transit_hm3(model, reservoir, state),
            0.0,
        )
    return total


@inline
def _settle(model: Model, out: Outcome, week: Floats, step: int, state: Floats, request: Floats, fixed: Ints) -> None:
    """Iterate flows and heads until they agree, as Popa does.

    The first round ignores limits that depend on head, so a request that is possible at its own heads stands.
    """
    river, now = model.river[0], model.series[step]
    for attempt in range(_HEAD_ROUNDS + 1):
        for plant in range(river.plant_count):
            waterway, waterway_out = model.waterways[plant], out.waterways[plant]
            if attempt == 0:
                waterway_out.ceiling_m3s = math.inf
                if river.limits_need_head:
                    waterway_out.previous_m3s, waterway_out.change_m3s = 0.0, 0.0
                    waterway_out.trial_head_m, waterway_out.weight, waterway_out.residual_m = 0.0, 1.0, 0.0
            elif attempt == _HEAD_ROUNDS and waterway.limits_need_head:
                waterway_out.ceiling_m3s = 0.0  # being off is possible at any head
            pumping = request[plant] < 0 and waterway.pump_combinations_at < waterway.combinations_end
            if not waterway.limits_need_head:
                # These ranges hold for every round, and for every episode of a batch that is at this step.
                if waterway_out.ranges_for == 2 * step + pumping + 1:
                    continue
                waterway_out.ranges_for = 2 * step + pumping + 1
            set_unit_ranges(
                model,
                out,
                waterway,
                waterway_out.trial_head_m,
                pumping,
                attempt == 0 and waterway.limits_need_head != 0,
            )
            for index in range(waterway.combinations_at, waterway.combinations_end):
                out.combinations[index].low_m3s, out.combinations[index].high_m3s = math.inf, -math.inf
            first, end = combinations_of(waterway, pumping)
            for index in range(first, end):
                set_combination_range(model, out, waterway, now, index)
            if len(fixed):
                keep_fixed_counts(model, out, waterway, now, fixed)
        route(model, out, week, step, state, request)
        _set_heads(model, out, now, state)
        if not river.limits_need_head or _has_settled(model, out, attempt):
            break


@inline
def _set_heads(model: Model, out: Outcome, now: Floats, state: Floats) -> None:
    river = model.river[0]
    for index in range(len(model.reservoirs)):
        reservoir, reservoir_out = model.reservoirs[index], out.reservoirs[index]
        start_m, reservoir_out.level_m = (
            state[reservoir.state_at + LEVEL],
            value_in_line(reservoir.level, model.numbers, reservoir_out.volume_hm3, 0.0),
        )
        reservoir_out.head_level_m = start_m + river.end_level_weight * (reservoir_out.level_m - start_m)
    for plant in range(river.plant_count):
        waterway = model.waterways[plant]
        level_m, lower_m = (
            out.reservoirs[waterway.source].head_level_m,
            out.reservoirs[max(waterway.target, 0)].head_level_m,
        )
        out.waterways[plant].head_m = plant_head_m(
            waterway, model.numbers, now, level_m, lower_m, out.waterways[plant].flow_m3s
        )


@inline
def _has_settled(model: Model, out: Outcome, attempt: int) -> bool:
    """Whether flows and heads stand still; if not, move the heads at which the next round takes its limits.

    Where no flow agrees with its own head, damping fails too. A flow that still swings is then capped halfway.
    """
    largest, swing_m3s, swinging = 0.0, 1e-9, -1
    for plant in range(model.river[0].plant_count):
        waterway_out = out.waterways[plant]
        change_m3s = abs(waterway_out.flow_m3s) - waterway_out.previous_m3s
        swings = waterway_out.change_m3s < 0 and change_m3s > max(-0.8 * waterway_out.change_m3s, swing_m3s)
        if attempt > _DAMPED_ROUNDS and swings and model.waterways[plant].limits_need_head:
            swing_m3s, swinging = change_m3s, plant
        waterway_out.previous_m3s, waterway_out.change_m3s = abs(waterway_out.flow_m3s), change_m3s
        residual_m = waterway_out.head_m - waterway_out.trial_head_m if model.waterways[plant].limits_need_head else 0.0
        damped = 1 < attempt < _DAMPED_ROUNDS
        waterway_out.weight = next_weight(waterway_out.weight, waterway_out.residual_m, residual_m) if damped else 1.0
        waterway_out.trial_head_m, waterway_out.residual_m = (
            waterway_out.trial_head_m + waterway_out.weight * residual_m,
            residual_m,
        )
        largest = max(largest, abs(change_m3s), abs(residual_m))
    if swinging >= 0:
        out.waterways[swinging].ceiling_m3s = out.waterways[swinging].previous_m3s - swing_m3s / 2
    return attempt > 0 and largest < 1e-9


@inline
def _run_plants(model: Model, out: Outcome, week: Floats, step: int, state: Floats, fixed: Ints) -> float:
    """Dispatch each plant, count its money, and return the cascade's net power."""
    sales, pumping_cost, start_cost, total_mw = 0.0, 0.0, 0.0, 0.0
    for plant in range(model.river[0].plant_count):
        waterway, waterway_out = model.waterways[plant], out.waterways[plant]
        flow_m3s, power_mw = waterway_out.flow_m3s, 0.0
        stop_units(out, waterway)
        # A schedule may keep units that have no minimum flow spinning, to save a start.
        if flow_m3s != 0 or (len(fixed) and keep_fixed_counts(model, out, waterway, model.series[step], fixed)):
            power_mw = dispatch(model, out, waterway, flow_m3s, waterway_out.head_m)
            power_mw = power_mw if flow_m3s != 0 and power_mw > -math.inf else 0.0
        waterway_out.power_mw, total_mw = power_mw, total_mw + power_mw
        sales += max(power_mw, 0.0) * week[waterway.price_at, step]
        pumping_cost += max(-power_mw, 0.0) * week[waterway.pump_price_at, step]
        for index in range(waterway.units_at, waterway.units_end):
            unit, unit_out = model.units[index], out.units[index]
            before, count = state[unit.state_at], float(unit_out.running)
            start_cost += unit.start_cost * max(count - max(before, 0.0), 0.0)
            start_cost += unit.pump_start_cost * max(min(before, 0.0) - count, 0.0)
            state[unit.state_at] = count
            if unit.loss_coefficient > 0 and flow_m3s != 0:  # the head reported is the mean over the flow
                waterway_out.head_m -= unit.loss_coefficient * count * unit_out.flow_m3s**3 / abs(flow_m3s)
    money, hours = out.money[0], model.river[0].step_hours
    money.sales, money.pumping_cost, money.start_cost = sales * hours, pumping_cost * hours, start_cost
    return total_mw
