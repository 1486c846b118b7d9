"""One step of the cascade: settle flows and heads together, run the units, judge the rules, move the state on."""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.curves import value, value_in_line
from hydrogym.kernel.dispatch import dispatch, stop_units
from hydrogym.kernel.fixed_point import next_weight
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import DAY_MARK, ENDS_DAY, LEVEL, START_VALUE, STEP, VOLUME, Model, Outcome
from hydrogym.kernel.plants import combos_of, keep_fixed_counts, plant_head_m, set_combo_range, set_unit_ranges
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
    for index in range(len(model.lakes)):
        at = model.lakes[index].state_at
        state[at + VOLUME], state[at + LEVEL] = out.lakes[index].volume_hm3, out.lakes[index].level_m
        if model.series[step, ENDS_DAY]:
            state[at + DAY_MARK] = state[at + LEVEL]
    state[STEP] = step + 1
    money.end_value = water_value(model, state) - state[START_VALUE] if step + 1 == river.steps else 0.0


@inline
def water_value(model: Model, state: Floats) -> float:
    """The worth of all water stored or in transit."""
    total = 0.0
    for index in range(len(model.lakes)):
        lake = model.lakes[index]
        total += value(
            lake.water_value, model.numbers, state[lake.state_at + VOLUME] + transit_hm3(model, lake, state), 0.0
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
            way, way_out = model.ways[plant], out.ways[plant]
            if attempt == 0:
                way_out.ceiling_m3s = math.inf
                if river.limits_need_head:
                    way_out.previous_m3s, way_out.change_m3s = 0.0, 0.0
                    way_out.trial_head_m, way_out.weight, way_out.residual_m = 0.0, 1.0, 0.0
            elif attempt == _HEAD_ROUNDS and way.limits_need_head:
                way_out.ceiling_m3s = 0.0  # being off is possible at any head
            pumping = request[plant] < 0 and way.pump_combos_at < way.combos_end
            if not way.limits_need_head:
                # These ranges hold for every round, and for every episode of a batch that is at this step.
                if way_out.ranges_for == 2 * step + pumping + 1:
                    continue
                way_out.ranges_for = 2 * step + pumping + 1
            set_unit_ranges(model, out, way, way_out.trial_head_m, pumping, attempt == 0 and way.limits_need_head != 0)
            for index in range(way.combos_at, way.combos_end):
                out.combos[index].low_m3s, out.combos[index].high_m3s = math.inf, -math.inf
            first, end = combos_of(way, pumping)
            for index in range(first, end):
                set_combo_range(model, out, way, now, index)
            if len(fixed):
                keep_fixed_counts(model, out, way, now, fixed)
        route(model, out, week, step, state, request)
        _set_heads(model, out, now, state)
        if not river.limits_need_head or _has_settled(model, out, attempt):
            break


@inline
def _set_heads(model: Model, out: Outcome, now: Floats, state: Floats) -> None:
    river = model.river[0]
    for index in range(len(model.lakes)):
        lake, lake_out = model.lakes[index], out.lakes[index]
        start_m, lake_out.level_m = (
            state[lake.state_at + LEVEL],
            value_in_line(lake.level, model.numbers, lake_out.volume_hm3, 0.0),
        )
        lake_out.head_level_m = start_m + river.end_level_weight * (lake_out.level_m - start_m)
    for plant in range(river.plant_count):
        way = model.ways[plant]
        level_m, lower_m = out.lakes[way.source].head_level_m, out.lakes[max(way.target, 0)].head_level_m
        out.ways[plant].head_m = plant_head_m(way, model.numbers, now, level_m, lower_m, out.ways[plant].flow_m3s)


@inline
def _has_settled(model: Model, out: Outcome, attempt: int) -> bool:
    """Whether flows and heads stand still; if not, move the heads at which the next round takes its limits.

    Where no flow agrees with its own head, damping fails too. A flow that still swings is then capped halfway.
    """
    largest, swing_m3s, swinging = 0.0, 1e-9, -1
    for plant in range(model.river[0].plant_count):
        way_out = out.ways[plant]
        change_m3s = abs(way_out.flow_m3s) - way_out.previous_m3s
        swings = way_out.change_m3s < 0 and change_m3s > max(-0.8 * way_out.change_m3s, swing_m3s)
        if attempt > _DAMPED_ROUNDS and swings and model.ways[plant].limits_need_head:
            swing_m3s, swinging = change_m3s, plant
        way_out.previous_m3s, way_out.change_m3s = abs(way_out.flow_m3s), change_m3s
        residual_m = way_out.head_m - way_out.trial_head_m if model.ways[plant].limits_need_head else 0.0
        damped = 1 < attempt < _DAMPED_ROUNDS
        way_out.weight = next_weight(way_out.weight, way_out.residual_m, residual_m) if damped else 1.0
        way_out.trial_head_m, way_out.residual_m = way_out.trial_head_m + way_out.weight * residual_m, residual_m
        largest = max(largest, abs(change_m3s), abs(residual_m))
    if swinging >= 0:
        out.ways[swinging].ceiling_m3s = out.ways[swinging].previous_m3s - swing_m3s / 2
    return attempt > 0 and largest < 1e-9


@inline
def _run_plants(model: Model, out: Outcome, week: Floats, step: int, state: Floats, fixed: Ints) -> float:
    """Dispatch each plant, count its money, and return the cascade's net power."""
    sales, pumping_cost, start_cost, total_mw = 0.0, 0.0, 0.0, 0.0
    for plant in range(model.river[0].plant_count):
        way, way_out = model.ways[plant], out.ways[plant]
        flow_m3s, power_mw = way_out.flow_m3s, 0.0
        stop_units(out, way)
        # A schedule may keep units that have no minimum flow spinning, to save a start.
        if flow_m3s != 0 or (len(fixed) and keep_fixed_counts(model, out, way, model.series[step], fixed)):
            power_mw = dispatch(model, out, way, flow_m3s, way_out.head_m)
            power_mw = power_mw if flow_m3s != 0 and power_mw > -math.inf else 0.0
        way_out.power_mw, total_mw = power_mw, total_mw + power_mw
        sales += max(power_mw, 0.0) * week[way.price_at, step]
        pumping_cost += max(-power_mw, 0.0) * week[way.pump_price_at, step]
        for index in range(way.units_at, way.units_end):
            unit, unit_out = model.units[index], out.units[index]
            before, count = state[unit.state_at], float(unit_out.running)
            start_cost += unit.start_cost * max(count - max(before, 0.0), 0.0)
            start_cost += unit.pump_start_cost * max(min(before, 0.0) - count, 0.0)
            state[unit.state_at] = count
            if unit.loss_coefficient > 0 and flow_m3s != 0:  # the head reported is the mean over the flow
                way_out.head_m -= unit.loss_coefficient * count * unit_out.flow_m3s**3 / abs(flow_m3s)
    money, hours = out.money[0], model.river[0].step_hours
    money.sales, money.pumping_cost, money.start_cost = sales * hours, pumping_cost * hours, start_cost
    return total_mw
