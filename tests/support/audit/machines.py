"""One unit's power and limits. A `plant_head` is net of the losses that all the plant's units share."""

import math

from scipy.optimize import brentq

from .curves import curve


def unit_mw(unit, flow, head):
    """A turbine's power at its own net head."""
    power = 0.0
    for _ in range(200):
        last, given = power, {"flow_m3s": flow, "head_m": head, "power_mw": power}
        if "efficiency" in unit:
            power = 0.00981 * curve(unit["efficiency"], **given) * flow * head
        else:
            power = (
                curve(unit["power_mw"], **given) if "power_mw" in unit else curve(unit["mw_per_m3s"], **given) * flow
            )
        power *= curve(unit.get("generator_efficiency", 1), **given)
        if abs(power - last) < 1e-12:
            break
    return power


def net_head(unit, flow, plant_head):
    """The flow is negative when pumping, which adds the unit's loss."""
    return plant_head - unit.get("loss_coefficient", 0) * flow * abs(flow)


def turbine_mw(unit, flow, plant_head):
    return unit_mw(unit, flow, net_head(unit, flow, plant_head))


def pump_mw(unit, flow, plant_head):
    """What a pump draws to lift this much."""
    pump = unit["pump"]
    head = net_head(unit, -flow, plant_head)
    shaft_mw = curve(pump["power_mw"], head_m=head) * flow / curve(pump["flow_m3s"], head_m=head)
    return shaft_mw / curve(pump.get("motor_efficiency", 1), power_mw=shaft_mw)


def pump_range(unit, plant_head):
    """The least and the greatest flow of a pump."""
    pump = unit["pump"]
    most = _flow_limit(unit, pump["flow_m3s"], plant_head, sign=-1)
    if "min_flow_m3s" not in pump:
        return most, most
    return min(_flow_limit(unit, pump["min_flow_m3s"], plant_head, sign=-1), most), most


def turbine_ranges(unit, plant_head):
    """The flows that a turbine can take, as (least, greatest) between its forbidden zones. Power rises with flow."""
    if "max_flow_m3s" not in unit:
        return []
    low = _flow_limit(unit, unit.get("min_flow_m3s", 0), plant_head, sign=1)
    high = _flow_limit(unit, unit["max_flow_m3s"], plant_head, sign=1)
    least_mw = unit.get("min_power_mw", 0)
    most_mw = unit.get("max_power_mw", math.inf)
    low_mw = turbine_mw(unit, low, plant_head)
    high_mw = turbine_mw(unit, high, plant_head)
    if low > high or high_mw < least_mw or low_mw > most_mw:
        return []
    if low_mw < least_mw:
        low = _flow_for(unit, least_mw, plant_head, low, high)
    if high_mw > most_mw:
        high = _flow_for(unit, most_mw, plant_head, low, high)

    edges = [0, *(edge for zone in sorted(unit.get("forbidden_flow_m3s", [])) for edge in zone), math.inf]
    ranges = [(max(start, low), min(end, high)) for start, end in zip(edges[::2], edges[1::2], strict=True)]
    return [(least, most) for least, most in ranges if least <= most]


def _flow_limit(unit, limit, plant_head, sign):
    """A curve of head, at the head that this flow itself leaves."""
    flow = 0.0
    for _ in range(100):
        last, flow = flow, curve(limit, head_m=net_head(unit, sign * flow, plant_head))
        if abs(flow - last) < 1e-10:
            break
    return flow


def _flow_for(unit, power_mw, plant_head, low, high):
    return brentq(lambda flow: turbine_mw(unit, flow, plant_head) - power_mw, low, high, xtol=1e-9)
