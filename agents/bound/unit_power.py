"""One unit's power in affine arithmetic. These are the formulas of `kernel/units.py`, and must change with them.

With the flow q, the plant's head H and the unit's own loss coefficient k:

    a turbine gives    conversion(q, H − k q²) × the generator's efficiency
    a pump draws       shaft power(H + k q²) / the motor's efficiency

A variable pump's shaft power is in proportion to q, as a share of its full flow at that head.
"""

from hydrogym.kernel.layout import NO_FLOW_M3S, TOLERANCE
from hydrogym.kernel.units import MW_PER_M3S_PER_M
from hydrogym.model.curves import Curve, depends_on
from hydrogym.model.schema import Pump, Unit

from .affine import Affine, constant, enclose

_MOST_EFFICIENCY = 1.5
"""The top of the bracket in which the kernel solves for an efficiency that depends on the power."""


def turbine_power_mw(unit: Unit, flow: Affine, head: Affine) -> Affine:
    """What one turbine gives before its power limit."""
    key, curve = unit.conversion
    net_head = head - flow * flow * unit.loss_coefficient
    is_curve_of_power = depends_on(curve, "power_mw")
    input_mw = constant(1.0) if is_curve_of_power else enclose(curve, flow_m3s=flow, head_m=net_head)
    if key == "mw_per_m3s":
        input_mw *= flow
    elif key != "power_mw":
        input_mw *= flow * net_head.clip(0) * MW_PER_M3S_PER_M
    input_mw = input_mw.clip(0)
    if not solves_power(unit):
        return input_mw * enclose(unit.generator_efficiency)

    # The solution of P = input × efficiency(P) is in the kernel's bracket, and so in each image of that.
    power = input_mw * Affine.between(0, _MOST_EFFICIENCY)
    for _ in range(8):
        efficiency = enclose(unit.generator_efficiency, power_mw=power)
        if is_curve_of_power:
            efficiency *= enclose(curve, power_mw=power, head_m=net_head)
        power = input_mw * efficiency.clip(0, _MOST_EFFICIENCY)
    return power


def pump_power_mw(unit: Unit, pump: Pump, flow: Affine, head: Affine) -> Affine:
    """What one pump draws from the grid."""
    rated_flow = flow + Affine.between(-TOLERANCE, TOLERANCE)
    pumping_head = head + rated_flow * rated_flow * unit.loss_coefficient
    shaft_mw = enclose(pump.power_mw, head_m=pumping_head).clip(0)
    if pump.min_flow_m3s is not None:
        full_flow = enclose(pump.flow_m3s, head_m=pumping_head).clip(NO_FLOW_M3S)
        shaft_mw *= rated_flow * full_flow.power(-1)
    efficiency = enclose(pump.motor_efficiency, power_mw=shaft_mw).clip(1e-3)
    return shaft_mw * efficiency.power(-1)


def solves_power(unit: Unit) -> bool:
    """Whether an efficiency depends on the power itself."""
    _, curve = unit.conversion
    return depends_on(curve, "power_mw") or isinstance(unit.generator_efficiency, Curve)
