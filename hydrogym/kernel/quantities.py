"""Reading the quantities that rules speak of, from the step in hand and the state before it."""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import STEP, Model, Outcome
from hydrogym.kernel.plants import least_flow_m3s
from hydrogym.rules.quantities import Quantity


@inline
def read(model: Model, out: Outcome, state: Floats, quantity: int, place: int) -> float:
    if quantity == Quantity.FLOW:
        return float(out.waterways[place].flow_m3s)
    if quantity == Quantity.RELEASE:
        return float(out.reservoirs[place].release_m3s)
    if quantity == Quantity.VOLUME:
        return float(out.reservoirs[place].volume_hm3)
    if quantity == Quantity.LEVEL:
        return float(out.reservoirs[place].level_m)
    if quantity == Quantity.UNSERVED:
        return float(out.reservoirs[place].unserved_m3s)
    if quantity == Quantity.NET_POWER:
        return net_power_mw(model, out)
    return _read_machines(model, out, state, as_index(quantity), as_index(place))


@called
def _read_machines(model: Model, out: Outcome, state: Floats, quantity: int, place: int) -> float:
    """Those that most rivers never read."""
    if quantity == Quantity.POWER:
        return float(out.waterways[place].power_mw)
    if quantity == Quantity.LEAST_FLOW:
        return least_flow_m3s(model, out, place, model.series[int(state[STEP])])
    if quantity == Quantity.ROOM_UP:
        return room_mw(model, out)[0]
    if quantity == Quantity.ROOM_DOWN:
        return room_mw(model, out)[1]

    unit = model.units[place]
    running = float(max(out.units[place].running, 0))
    running_before = float(max(state[unit.state_at], 0.0))
    if quantity == Quantity.RUNNING:
        return running
    if quantity == Quantity.RESTING:
        return float(unit.count - running)
    if quantity == Quantity.STARTS:
        return max(running - running_before, 0.0)
    if quantity == Quantity.STOPS:
        return max(running_before - running, 0.0)
    return math.nan


@inline
def net_power_mw(model: Model, out: Outcome) -> float:
    """The cascade's output, net of pumping."""
    total_mw = 0.0
    for plant in range(model.river[0].plant_count):
        total_mw += out.waterways[plant].power_mw
    return total_mw


@inline
def room_mw(model: Model, out: Outcome) -> tuple[float, float]:
    """The cascade's spinning room, up and down."""
    up_mw = 0.0
    down_mw = 0.0
    for plant in range(model.river[0].plant_count):
        up_mw += out.waterways[plant].room_up_mw
        down_mw += out.waterways[plant].room_down_mw
    return up_mw, down_mw
