"""One unit: its power, and the flows that it can take.

`head_m` is the plant's head. With the flow q in m³/s and the net head h = `head_m` − k q² in m, the power in MW is

    0.00981 × efficiency × q × h,    or    mw_per_m3s(q, h) × q,    or    power_mw(q, h),

times the generator's efficiency (Catalão eq. 4, Spirovski eq. 1, and Popa's power table).
"""

from hydrogym.arrays import Floats
from hydrogym.kernel.curves import curve_value, curve_value_inline
from hydrogym.kernel.fixed_point import next_weight
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import CONSTANT, EFFICIENCY_OF_POWER, MW_PER_M3S, NO_FLOW_M3S, POWER, TOLERANCE, Record

MW_PER_M3S_PER_M = 0.00981
GOLDEN = 0.6180339887498949
"""The share of an interval that each step of a golden-section search keeps."""


@inline
def unit_power_mw(unit: Record, numbers: Floats, flow_m3s: float, head_m: float) -> float:
    """What one turbine gives, before its power limit."""
    net_head_m = head_m - unit.loss_coefficient * flow_m3s * flow_m3s
    if unit.converts == EFFICIENCY_OF_POWER:
        power_mw = 1.0  # that efficiency is applied in `_consistent_power_mw`
    else:
        power_mw = curve_value_inline(unit.conversion, numbers, flow_m3s, net_head_m)
    if unit.converts == MW_PER_M3S:
        power_mw *= flow_m3s
    elif unit.converts != POWER:
        power_mw *= MW_PER_M3S_PER_M * flow_m3s * max(net_head_m, 0.0)
    if unit.solves_power:
        return _consistent_power_mw(unit, numbers, max(power_mw, 0.0), net_head_m)
    return float(max(power_mw, 0.0) * unit.generator_efficiency.constant)


@called
def _consistent_power_mw(unit: Record, numbers: Floats, input_mw: float, net_head_m: float) -> float:
    """Solve P = input × efficiency(P), by secants kept inside a bracket (Nikolova-Poceva eq. 9)."""
    low_mw = 0.0
    high_mw = 1.5 * input_mw
    power_mw = 0.9 * input_mw
    last_mw = 0.0
    last_excess_mw = 0.0
    for attempt in range(80):
        efficiency = curve_value(unit.generator_efficiency, numbers, power_mw, 0.0)
        if unit.converts == EFFICIENCY_OF_POWER:
            efficiency *= curve_value(unit.conversion, numbers, power_mw, net_head_m)
        excess_mw = input_mw * efficiency - power_mw
        if abs(excess_mw) <= 1e-13 * input_mw:
            break
        if excess_mw > 0:
            low_mw = power_mw
        else:
            high_mw = power_mw

        if attempt == 0:
            guess_mw = power_mw + excess_mw
        elif excess_mw != last_excess_mw:
            guess_mw = power_mw - excess_mw * (power_mw - last_mw) / (excess_mw - last_excess_mw)
        else:
            guess_mw = low_mw  # a flat secant points nowhere
        last_mw = power_mw
        last_excess_mw = excess_mw
        power_mw = guess_mw if low_mw < guess_mw < high_mw else (low_mw + high_mw) / 2
    return power_mw


@called
def trial_power_mw(unit: Record, numbers: Floats, flow_m3s: float, head_m: float) -> float:
    """`unit_power_mw` for searches, which need no copy of it in line."""
    return unit_power_mw(unit, numbers, flow_m3s, head_m)


@inline
def flow_range_m3s(unit: Record, numbers: Floats, head_m: float) -> tuple[float, float]:
    """The least and most that a running unit can take. The range is empty where it cannot run."""
    if unit.min_flow.form == CONSTANT and unit.max_flow.form == CONSTANT and not unit.has_power_limit:
        return unit.min_flow.constant, unit.max_flow.constant
    return _limited_range_m3s(unit, numbers, head_m)


@called
def _limited_range_m3s(unit: Record, numbers: Floats, head_m: float) -> tuple[float, float]:
    """The flow limits at this head, narrowed to the flows whose power is within its limits."""
    low_m3s = _flow_at_own_head(unit.min_flow, numbers, head_m, -unit.loss_coefficient)
    high_m3s = _flow_at_own_head(unit.max_flow, numbers, head_m, -unit.loss_coefficient)
    if not unit.has_power_limit or low_m3s > high_m3s:
        return low_m3s, high_m3s

    peak_m3s = peak_flow_m3s(unit, numbers, head_m, low_m3s, high_m3s)
    low_mw = trial_power_mw(unit, numbers, low_m3s, head_m)
    peak_mw = trial_power_mw(unit, numbers, peak_m3s, head_m)
    if low_mw > unit.max_power_mw + TOLERANCE or peak_mw < unit.min_power_mw - TOLERANCE:
        return 1.0, 0.0
    if peak_mw > unit.max_power_mw:
        high_m3s = _flow_for_power(unit, numbers, head_m, unit.max_power_mw, low_m3s, peak_m3s)
    elif peak_m3s < high_m3s and trial_power_mw(unit, numbers, high_m3s, head_m) < unit.min_power_mw:
        high_m3s = _flow_for_power(unit, numbers, head_m, unit.min_power_mw, high_m3s, peak_m3s)
    if low_mw < unit.min_power_mw:
        low_m3s = min(_flow_for_power(unit, numbers, head_m, unit.min_power_mw, low_m3s, peak_m3s), high_m3s)
    return low_m3s, high_m3s


@called
def _flow_at_own_head(curve: Record, numbers: Floats, head_m: float, head_per_flow2: float) -> float:
    """Solve q = curve(head + `head_per_flow2` × q²): a flow limit at the net head that it leaves itself."""
    flow_m3s = 0.0
    weight = 1.0
    last_residual_m3s = 0.0
    for _ in range(100):
        net_head_m = head_m + head_per_flow2 * flow_m3s**2
        residual_m3s = max(curve_value(curve, numbers, net_head_m, 0.0), 0.0) - flow_m3s
        weight = next_weight(weight, last_residual_m3s, residual_m3s)
        last_residual_m3s = residual_m3s
        flow_m3s += weight * residual_m3s
        if head_per_flow2 == 0 or abs(residual_m3s) < 1e-11:
            break
    return flow_m3s


@called
def peak_flow_m3s(unit: Record, numbers: Floats, head_m: float, low_m3s: float, high_m3s: float) -> float:
    """The flow of most power: the highest, unless losses make the power fall before it."""
    at_high_mw = trial_power_mw(unit, numbers, high_m3s, head_m)
    if at_high_mw > trial_power_mw(unit, numbers, high_m3s * (1 - 1e-6), head_m):
        return high_m3s
    for _ in range(40):
        left_m3s = high_m3s - GOLDEN * (high_m3s - low_m3s)
        right_m3s = low_m3s + GOLDEN * (high_m3s - low_m3s)
        if trial_power_mw(unit, numbers, left_m3s, head_m) > trial_power_mw(unit, numbers, right_m3s, head_m):
            high_m3s = right_m3s
        else:
            low_m3s = left_m3s
    return high_m3s


@called
def _flow_for_power(
    unit: Record, numbers: Floats, head_m: float, power_mw: float, under_m3s: float, over_m3s: float
) -> float:
    """The flow that gives `power_mw`, between one that gives less and one that gives more, by the Illinois method."""
    under_mw = trial_power_mw(unit, numbers, under_m3s, head_m) - power_mw
    over_mw = trial_power_mw(unit, numbers, over_m3s, head_m) - power_mw
    if under_mw >= 0:
        return under_m3s
    if over_mw <= 0:
        return over_m3s
    # The bracket's ends are the latest flow tried, and the last one on the other side of the root.
    latest_m3s, latest_mw = over_m3s, over_mw
    other_m3s, other_mw = under_m3s, under_mw
    for _ in range(60):
        flow_m3s = latest_m3s - latest_mw * (latest_m3s - other_m3s) / (latest_mw - other_mw)
        excess_mw = trial_power_mw(unit, numbers, flow_m3s, head_m) - power_mw
        if excess_mw * latest_mw < 0:
            other_m3s, other_mw = latest_m3s, latest_mw
        else:
            other_mw /= 2
        latest_m3s, latest_mw = flow_m3s, excess_mw
        if abs(excess_mw) < 1e-11:
            break
    return latest_m3s


@inline
def pump_range_m3s(unit: Record, numbers: Floats, head_m: float) -> tuple[float, float]:
    """The least and most that a running pump can take. They differ only if it is variable."""
    full_m3s = _flow_at_own_head(unit.pump_flow, numbers, head_m, unit.loss_coefficient)
    if not unit.has_variable_pump:
        return full_m3s, full_m3s
    return min(_flow_at_own_head(unit.min_pump_flow, numbers, head_m, unit.loss_coefficient), full_m3s), full_m3s


@inline
def pump_power_mw(unit: Record, numbers: Floats, flow_m3s: float, head_m: float) -> float:
    """What one pump draws from the grid."""
    pumping_head_m = head_m + unit.loss_coefficient * flow_m3s**2
    shaft_mw = max(curve_value(unit.pump_power, numbers, pumping_head_m, 0.0), 0.0)
    if unit.has_variable_pump:
        shaft_mw *= flow_m3s / max(curve_value(unit.pump_flow, numbers, pumping_head_m, 0.0), NO_FLOW_M3S)
    return shaft_mw / max(curve_value(unit.motor_efficiency, numbers, shaft_mw, 0.0), 1e-3)
