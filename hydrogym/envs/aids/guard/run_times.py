"""Minimum up and down times: the units that they hold, and what that means for flows and power in the steps ahead.

In any step, the starts within a unit type's up time must still run, and the stops within its down time still rest.
"""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import MAY_GENERATE, STEP, Model

from .corridors import HIGH, LOW
from .records import Operating, Periods, StepLimits

RUNNING = 0
RESTING = 1
NO_PIECE = -1
"""For a plant whose flow in this step is not decided. It is taken to start and stop no unit."""


@inline
def lock_units(model: Model, operating: Operating, state: Floats) -> None:
    """Set `locked_units` from the starts and stops that the state remembers."""
    for index in range(len(model.units)):
        unit = model.units[index]
        unit_type = operating.unit_types[index]
        _sum_recent(state, as_index(unit.starts_at), unit_type.up_steps - 1, operating.locked_units[index, RUNNING])
        _sum_recent(state, as_index(unit.stops_at), unit_type.down_steps - 1, operating.locked_units[index, RESTING])


@inline
def _sum_recent(state: Floats, latest_at: int, remembered: int, locked: Floats) -> None:
    """The earliest of the remembered steps counts only now, and the latest for as many steps as there are."""
    total = 0.0
    for ahead in range(len(locked) - 1, -1, -1):
        if ahead < remembered:
            total += state[latest_at + remembered - 1 - ahead]
        locked[ahead] = total


@inline
def held_steps(model: Model, operating: Operating, step: int) -> int:
    """How many steps the longest run time reaches, from this one on."""
    return int(min(operating.locked_units.shape[2], model.river[0].steps - step))


@inline
def _held_units(
    model: Model, operating: Operating, plant: int, index: int, piece: int, step: int, ahead: int
) -> tuple[float, float]:
    """Of a unit type in service: how many must run in a step ahead, and how many must rest, after a piece in this."""
    unit = model.units[index]
    unit_type = operating.unit_types[index]
    running = operating.locked_units[index, RUNNING, ahead]
    resting = operating.locked_units[index, RESTING, ahead]
    if piece != NO_PIECE:
        started = operating.running[index, piece] - max(operating.probe_state[unit.state_at], 0.0)
        if ahead < unit_type.up_steps:
            running += max(started, 0.0)
        if ahead < unit_type.down_steps:
            resting += max(-started, 0.0)
    in_service = _in_service(model, plant, index, step + ahead)
    return min(running, in_service), max(resting - (unit.count - in_service), 0.0)


@inline
def _in_service(model: Model, plant: int, index: int, step: int) -> float:
    now = model.series[step]
    return float(now[model.units[index].series_at] * now[model.waterways[plant].series_at + MAY_GENERATE])


@inline
def early_units(model: Model, operating: Operating, plant: int, piece: int) -> float:
    """How many units a piece would stop or start too early."""
    record = model.waterways[plant]
    step = as_index(operating.probe_state[STEP])
    early = 0.0
    for index in range(record.units_at, record.units_end):
        running = operating.running[index, piece]
        must_run = min(operating.locked_units[index, RUNNING, 0], _in_service(model, plant, as_index(index), step))
        may_run = model.units[index].count - operating.locked_units[index, RESTING, 0]
        early += max(must_run - running, running - may_run, 0.0)
    return early


@called
def hold_flows(model: Model, periods: Periods, operating: Operating, outlet: int, piece: int, step: int) -> None:
    """Set `held_m3s` for the steps after this one. A gate is held to nothing."""
    record = model.waterways[outlet]
    for ahead in range(1, held_steps(model, operating, step)):
        any_runs = False
        running_m3s = 0.0
        resting_m3s = 0.0
        for index in range(record.units_at, record.units_end):
            running, resting = _held_units(model, operating, outlet, as_index(index), piece, step, ahead)
            any_runs |= running > 0
            running_m3s += running * operating.unit_types[index].least_m3s
            resting_m3s += resting * operating.unit_types[index].most_m3s
        # Its share of a load is no reason to go on running, as others may take that. `later_miss_mw` sees to it.
        most_m3s = max(periods.most_flow[ahead, outlet] - resting_m3s, periods.least_flow[ahead, outlet], 0.0)
        operating.held_m3s[LOW, ahead] = running_m3s if any_runs else -math.inf
        operating.held_m3s[HIGH, ahead] = max(most_m3s, running_m3s) if resting_m3s > 0 else math.inf


@called
def later_miss_mw(model: Model, limits: StepLimits, operating: Operating, outlet: int, piece: int, step: int) -> float:
    """By how much the cascade would miss its rules on power, summed over the later steps in which units are held.

    The `outlet` runs on `piece`, and every other plant on the one that it has been given.
    """
    miss_mw = 0.0
    for ahead in range(1, held_steps(model, operating, step)):
        least_mw = 0.0
        most_mw = 0.0
        for plant in range(as_index(model.river[0].plant_count)):
            record = model.waterways[plant]
            its_piece = piece if plant == outlet else as_index(operating.outlets[plant].piece)
            for index in range(as_index(record.units_at), as_index(record.units_end)):
                running, resting = _held_units(model, operating, plant, index, its_piece, step, ahead)
                least_mw += running * operating.unit_types[index].least_mw
                most_mw += (_in_service(model, plant, index, step + ahead) - resting) * operating.unit_types[
                    index
                ].most_mw
        rules = operating.step_rules[step + ahead]
        net_mw = limits.net_power_mw[step + ahead]
        room_down_mw = max(rules.room_down_mw, 0.0)
        miss_mw += max(max(net_mw[LOW], room_down_mw) + max(rules.room_up_mw, 0.0) - most_mw, 0.0)
        miss_mw += max(least_mw + room_down_mw - net_mw[HIGH], 0.0)
    return miss_mw
