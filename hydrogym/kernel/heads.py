"""Flows and heads that agree with each other.

The flows that units can take may depend on the head, and the head depends on the flows:

    flow = route(request, limits(head)),    head = level(volume(flow)) − tailwater − losses(flow)

As in Popa's simulation, this is solved by substitution, which is damped here where it swings.
"""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.curves import curve_value_inline
from hydrogym.kernel.fixed_point import next_weight
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import LEVEL, Model, Outcome, Record
from hydrogym.kernel.plants import (
    combinations_of,
    keep_fixed_counts,
    plant_head_m,
    rule_out,
    set_combination_range,
    set_unit_ranges,
)
from hydrogym.kernel.routing import route

_DAMPED_ROUNDS = 80
_MOST_ROUNDS = 240
_SETTLED = 1e-9
"""In m³/s and in m."""


@inline
def settle_flows_and_heads(
    model: Model, out: Outcome, week: Floats, step: int, state: Floats, request: Floats, fixed: Ints
) -> None:
    """Set every flow, volume, level and head of the step.

    The first round ignores limits that depend on head, so a request that is possible at its own heads stands.
    """
    river = model.river[0]
    now = model.series[step]
    for attempt in range(_MOST_ROUNDS + 1):
        for plant in range(river.plant_count):
            waterway = model.waterways[plant]
            plant_out = out.waterways[plant]
            if attempt == 0:
                plant_out.ceiling_m3s = math.inf
                if river.limits_need_head:
                    _begin_iteration(plant_out)
            elif attempt == _MOST_ROUNDS and waterway.limits_need_head:
                plant_out.ceiling_m3s = 0.0  # being off is possible at any head

            pumping = request[plant] < 0 and waterway.pump_combinations_at < waterway.combinations_end
            if not waterway.limits_need_head:
                # These ranges hold for every round, and for every episode of a batch that is at this step.
                step_and_direction = 2 * step + pumping + 1
                if plant_out.ranges_for == step_and_direction:
                    continue
                plant_out.ranges_for = step_and_direction
            at_any_head = attempt == 0 and waterway.limits_need_head != 0
            set_unit_ranges(model, out, waterway, plant_out.trial_head_m, pumping, at_any_head)
            _set_combination_ranges(model, out, waterway, now, pumping, fixed)

        route(model, out, week, step, state, request)
        _set_heads(model, out, now, state)
        if not river.limits_need_head or _has_settled(model, out, attempt):
            break


@inline
def _begin_iteration(plant_out: Record) -> None:
    plant_out.previous_m3s = 0.0
    plant_out.change_m3s = 0.0
    plant_out.trial_head_m = 0.0
    plant_out.weight = 1.0
    plant_out.residual_m = 0.0


@inline
def _set_combination_ranges(
    model: Model, out: Outcome, waterway: Record, now: Floats, pumping: bool, fixed: Ints
) -> None:
    """Open only the combinations that run in the direction asked for, and with the counts that a schedule fixes."""
    for index in range(waterway.combinations_at, waterway.combinations_end):
        rule_out(out.combinations[index])
    first, end = combinations_of(waterway, pumping)
    for index in range(first, end):
        set_combination_range(model, out, waterway, now, index)
    if len(fixed):
        keep_fixed_counts(model, out, waterway, now, fixed)


@inline
def _set_heads(model: Model, out: Outcome, now: Floats, state: Floats) -> None:
    river = model.river[0]
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        reservoir_out = out.reservoirs[index]
        start_m = state[reservoir.state_at + LEVEL]
        end_m = curve_value_inline(reservoir.level, model.numbers, reservoir_out.volume_hm3, 0.0)
        reservoir_out.level_m = end_m
        reservoir_out.head_level_m = start_m + river.end_level_weight * (end_m - start_m)
    for plant in range(river.plant_count):
        waterway = model.waterways[plant]
        plant_out = out.waterways[plant]
        level_m = out.reservoirs[waterway.source].head_level_m
        lower_m = out.reservoirs[max(waterway.target, 0)].head_level_m  # ignored where the target is the outlet
        plant_out.head_m = plant_head_m(waterway, model.numbers, now, level_m, lower_m, plant_out.flow_m3s)


@inline
def _has_settled(model: Model, out: Outcome, attempt: int) -> bool:
    """Whether flows and heads stand still. If not, move the heads at which the next round takes its limits.

    Where no flow agrees with its own head, damping fails too. The flow that then swings most is capped halfway.
    """
    largest_change = 0.0
    widest_swing_m3s = _SETTLED
    swinging_plant = -1
    for plant in range(model.river[0].plant_count):
        plant_out = out.waterways[plant]
        needs_head = model.waterways[plant].limits_need_head

        change_m3s = abs(plant_out.flow_m3s) - plant_out.previous_m3s
        had_fallen = plant_out.change_m3s < 0
        swings_back = had_fallen and change_m3s > max(-0.8 * plant_out.change_m3s, widest_swing_m3s)
        if attempt > _DAMPED_ROUNDS and swings_back and needs_head:
            widest_swing_m3s = change_m3s
            swinging_plant = plant
        plant_out.previous_m3s = abs(plant_out.flow_m3s)
        plant_out.change_m3s = change_m3s

        residual_m = plant_out.head_m - plant_out.trial_head_m if needs_head else 0.0
        if 1 < attempt < _DAMPED_ROUNDS:
            plant_out.weight = next_weight(plant_out.weight, plant_out.residual_m, residual_m)
        else:
            plant_out.weight = 1.0
        plant_out.trial_head_m += plant_out.weight * residual_m
        plant_out.residual_m = residual_m
        largest_change = max(largest_change, abs(change_m3s), abs(residual_m))

    if swinging_plant >= 0:
        plant_out = out.waterways[swinging_plant]
        plant_out.ceiling_m3s = plant_out.previous_m3s - widest_swing_m3s / 2
    return attempt > 0 and largest_change < _SETTLED
