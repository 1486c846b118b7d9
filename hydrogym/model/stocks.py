"""What a reservoir's stock is worth: the water that it holds, with the water on its way to it.

    worth(stock) = W(min(stock, most)) + surplus value × max(stock − most, 0)
    most         = its maximum volume + what it can put to use while the water in transit arrives

W is the integral of the water value. What lies beyond `most` could only be spilled, so it earns nothing. Where water is
a burden, and has a value below 0, the surplus still costs as much. The worth is therefore concave wherever W is.

Cuts count a stock up to the same `most`, unless one of them makes its water a burden.
"""

import math
from dataclasses import dataclass

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve, evaluate
from hydrogym.model.river import OUT, River
from hydrogym.rules import measures


@dataclass(frozen=True)
class StockValue:
    curve: float | Curve
    """The marginal water value as written."""
    most_hm3: float
    """The greatest stock that is valued by it. Infinite where no water is ever in transit, or none has a value."""
    surplus_per_hm3: float = 0.0
    """The value of water beyond that: 0, or less."""


def transit_steps(river: River, reservoir: int) -> int:
    """For how many steps water can be on its way to a reservoir."""
    return max((len(each.shares) - 1 for each in river.waterways if each.target == reservoir), default=0)


def start_stock_value(river: River, reservoir: int) -> StockValue:
    return _stock_value(river, reservoir, at_start=True)


def end_stock_value(river: River, reservoir: int) -> StockValue:
    return _stock_value(river, reservoir, at_start=False)


def most_cut_stock_hm3(river: River, reservoir: int, at_start: bool = False) -> float:
    """The greatest stock that the cuts count, after the last step or before the first."""
    if river.cuts is None or transit_steps(river, reservoir) == 0 or river.cuts.per_hm3[:, reservoir].min() < 0:
        return math.inf
    return _most_stock_hm3(river, reservoir, at_start)


def _most_stock_hm3(river: River, reservoir: int, at_start: bool) -> float:
    """The limits and outages of the first or the last step are taken to last until the water has arrived."""
    storage = river.reservoirs[reservoir].storage
    step = 0 if at_start else river.timeline.steps - 1
    max_hm3 = float(storage.max_hm3[step])
    if at_start:  # it may still hold more than that step's maximum
        max_hm3 = max(max_hm3, storage.initial_hm3)

    steps = transit_steps(river, reservoir)
    usable_m3s: Floats = np.zeros(len(river.reservoirs))
    for index in reversed(river.order):
        usable_m3s[index] = _usable_m3s(river, index, step, steps, usable_m3s)
    return max_hm3 + float(usable_m3s[reservoir]) * steps * river.timeline.hm3_per_m3s


def _stock_value(river: River, reservoir: int, at_start: bool) -> StockValue:
    curve = river.reservoirs[reservoir].spec.water_value_per_hm3
    if transit_steps(river, reservoir) == 0 or not curve:
        return StockValue(curve, math.inf)
    most_hm3 = _most_stock_hm3(river, reservoir, at_start)

    # A fitted polynomial runs wild far beyond the reservoir, so it is read up to twice the greatest volume.
    is_table = isinstance(curve, Curve) and curve.is_table
    read_at_hm3 = most_hm3 if is_table else min(most_hm3, 2 * river.reservoirs[reservoir].storage.span_hm3[1])
    last_value = float(np.nan_to_num(evaluate(curve, volume_hm3=read_at_hm3)))
    return StockValue(curve, most_hm3, surplus_per_hm3=min(last_value, 0.0))


def _usable_m3s(river: River, index: int, step: int, steps: int, usable_below_m3s: Floats) -> float:
    """What a reservoir's plants, gates and withdrawal can take for so many steps, under the limits of one step."""
    reservoir = river.reservoirs[index]
    release_m3s = 0.0
    for waterway in river.plants_and_gates_of(index):
        if waterway < len(river.plants):
            plant = river.plants[waterway]
            turbines_m3s = sum(each.available[step] * each.most_flow_m3s for each in plant.unit_types)
            release_m3s += plant.may_generate[step] * turbines_m3s
            continue
        gate_m3s = float(river.gate_limit_m3s(waterway, reservoir.storage.max_hm3[step]))
        target = river.waterways[waterway].target
        if target != OUT:
            room_m3s = river.reservoirs[target].storage.active_hm3 / (steps * river.timeline.hm3_per_m3s)
            release_m3s += min(gate_m3s, room_m3s + usable_below_m3s[target])
        elif math.isfinite(gate_m3s):  # with no limit, a gate out of the system is only another spillway
            release_m3s += gate_m3s
    most_release_m3s = river.view(measures.RELEASE, index).high[step]
    return float(min(release_m3s, most_release_m3s) + reservoir.withdrawal_m3s[step])
