"""One step of the cascade: settle flows and heads together, run the units, count the money, judge the rules."""

import math

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.dispatch import dispatch, stop_units
from hydrogym.kernel.heads import settle_flows_and_heads
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import (
    DAY_MARK,
    END_VALUE_AT,
    ENDS_DAY,
    LEVEL,
    START_VALUE,
    STEP,
    VOLUME,
    Model,
    Outcome,
)
from hydrogym.kernel.memory import remember, widen_daily_ranges
from hydrogym.kernel.money import count_profit, water_value
from hydrogym.kernel.plants import keep_fixed_counts
from hydrogym.kernel.reserves import plant_room_mw
from hydrogym.kernel.routing import advance_transit
from hydrogym.kernel.rules import judge
from hydrogym.kernel.run_times import keep_run_times


@inline
def take_step(model: Model, out: Outcome, week: Floats, state: Floats, request: Floats, fixed: Ints) -> None:
    """Apply a request for each waterway to `state`, in place, and describe the step in `out`.

    `fixed` is empty, or has for each unit type a count of running units, or −1 to leave that to the plant.
    """
    # Knowing that the step is not negative spares the compiler a test wherever it is an index.
    step = max(int(state[STEP]), 0)
    settle_flows_and_heads(model, out, week, step, state, request, fixed)
    _run_plants(model, out, step, state, fixed)
    count_profit(model, out, week, step, state)
    if len(model.memories):
        widen_daily_ranges(model, out, step, state)
    judge(model, out, week, step, state)
    if len(model.memories):
        remember(model, out, step, state)
    _move_state_on(model, out, step, state)
    out.money[END_VALUE_AT] = 0.0
    if step + 1 == model.river[0].steps:
        out.money[END_VALUE_AT] = water_value(model, state) - state[START_VALUE]


@inline
def _run_plants(model: Model, out: Outcome, step: int, state: Floats, fixed: Ints) -> None:
    """Choose each plant's units for its flow, and set its power."""
    for plant in range(model.river[0].plant_count):
        waterway = model.waterways[plant]
        plant_out = out.waterways[plant]
        flow_m3s = plant_out.flow_m3s
        power_mw = 0.0
        stop_units(out, waterway)
        # Units that have no minimum flow may spin with none: by a schedule, or to keep their run times.
        spins = flow_m3s == 0 and len(fixed) > 0 and keep_fixed_counts(model, out, waterway, model.series[step], fixed)
        if model.river[0].has_run_times:
            spins |= keep_run_times(model, out, plant, model.series[step], state, fixed)
        if flow_m3s != 0 or spins:
            power_mw = dispatch(model, out, waterway, flow_m3s, plant_out.head_m)
        plant_out.power_mw = power_mw if flow_m3s != 0 and power_mw > -math.inf else 0.0
        if model.river[0].has_reserves:
            plant_out.room_up_mw, plant_out.room_down_mw = plant_room_mw(model, out, waterway, plant_out.head_m)

        # The head reported is net of the units' own losses, as a mean over the flow.
        for index in range(waterway.units_at, waterway.units_end):
            loss_coefficient = model.units[index].loss_coefficient
            unit_out = out.units[index]
            if loss_coefficient > 0 and flow_m3s != 0:
                plant_out.head_m -= loss_coefficient * float(unit_out.running) * unit_out.flow_m3s**3 / abs(flow_m3s)


@inline
def _move_state_on(model: Model, out: Outcome, step: int, state: Floats) -> None:
    advance_transit(model, out, state)
    for index in range(len(model.reservoirs)):
        at = model.reservoirs[index].state_at
        state[at + VOLUME] = out.reservoirs[index].volume_hm3
        state[at + LEVEL] = out.reservoirs[index].level_m
        if model.series[step, ENDS_DAY]:
            state[at + DAY_MARK] = state[at + LEVEL]
    for index in range(len(model.units)):
        state[model.units[index].state_at] = out.units[index].running
    state[STEP] = step + 1
