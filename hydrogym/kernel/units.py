"""One unit: its power, and the flows it can take. `head_m` is the plant's head, before the unit's own loss."""

from hydrogym.arrays import Floats
from hydrogym.kernel.curves import value, value_in_line
from hydrogym.kernel.fixed_point import next_weight
from hydrogym.kernel.jit import called, inline
from hydrogym.kernel.layout import CONSTANT, EFFICIENCY_OF_POWER, MW_PER_M3S, POWER, TOLERANCE, Record

MW_PER_M3S_PER_M = 0.00981
GOLDEN = 0.6180339887498949


@inline
def unit_power_mw(unit: Record, numbers: Floats, flow_m3s: float, head_m: float) -> float:
    """Catalão eq. 4, Spirovski eq. 1 and Popa's power table, by the unit's kind of curve."""
    net_head_m = head_m - unit.loss_coefficient * flow_m3s * flow_m3s
    power_mw = (
        1.0 if unit.converts == EFFICIENCY_OF_POWER else value_in_line(unit.conversion, numbers, flow_m3s, net_head_m)
    )
    if unit.converts != POWER:
        power_mw *= flow_m3s if unit.converts == MW_PER_M3S else MW_PER_M3S_PER_M * flow_m3s * max(net_head_m, 0.0)
    if unit.solves_power:
        return _consistent_power_mw(unit, numbers, max(power_mw, 0.0), net_head_m)
    return float(max(power_mw, 0.0) * unit.generator_efficiency.constant)


@called
def _consistent_power_mw(unit: Record, numbers: Floats, input_mw: float, net_head_m: float) -> float:
    """Solve P = input × efficiency(P), by secants kept inside a bracket (Nikolova-Poceva eq. 9)."""
    low, high, power_mw, last_mw, last_excess = 0.0, 1.5 * input_mw, 0.9 * input_mw, 0.0, 0.0
    for attempt in range(80):
        efficiency = value(unit.generator_efficiency, numbers, power_mw, 0.0)
        if unit.converts == EFFICIENCY_OF_POWER:
            efficiency *= value(unit.conversion, numbers, power_mw, net_head_m)
        excess = input_mw * efficiency - power_mw
        if abs(excess) <= 1e-13 * input_mw:
            break
        low, high = (power_mw, high) if excess > 0 else (low, power_mw)
        guess = power_mw - excess * (power_mw - last_mw) / (excess - last_excess) if attempt else power_mw + excess
        last_mw, last_excess = power_mw, excess
        power_mw = guess if low < guess < high else (low + high) / 2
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
    low = _flow_at_own_head(unit.min_flow, numbers, head_m, -unit.loss_coefficient)
    high = _flow_at_own_head(unit.max_flow, numbers, head_m, -unit.loss_coefficient)
    if not unit.has_power_limit or low > high:
        return low, high
    peak = _peak_flow_m3s(unit, numbers, head_m, low, high)
    low_mw, peak_mw = trial_power_mw(unit, numbers, low, head_m), trial_power_mw(unit, numbers, peak, head_m)
    if low_mw > unit.max_power_mw + TOLERANCE or peak_mw < unit.min_power_mw - TOLERANCE:
        return 1.0, 0.0
    if peak_mw > unit.max_power_mw:
        high = _flow_for_power(unit, numbers, head_m, unit.max_power_mw, low, peak)
    elif peak < high and trial_power_mw(unit, numbers, high, head_m) < unit.min_power_mw:
        high = _flow_for_power(unit, numbers, head_m, unit.min_power_mw, high, peak)
    if low_mw < unit.min_power_mw:
        low = min(_flow_for_power(unit, numbers, head_m, unit.min_power_mw, low, peak), high)
    return low, high


@called
def _flow_at_own_head(curve: Record, numbers: Floats, head_m: float, head_per_flow2: float) -> float:
    flow_m3s, weight, last = 0.0, 1.0, 0.0
    for _ in range(100):
        residual = max(value(curve, numbers, head_m + head_per_flow2 * flow_m3s**2, 0.0), 0.0) - flow_m3s
        weight, last = next_weight(weight, last, residual), residual
        flow_m3s += weight * residual
        if head_per_flow2 == 0 or abs(residual) < 1e-11:
            break
    return flow_m3s


@inline
def _peak_flow_m3s(unit: Record, numbers: Floats, head_m: float, low: float, high: float) -> float:
    """The flow of most power: the highest, unless losses make the power fall before it."""
    if trial_power_mw(unit, numbers, high, head_m) > trial_power_mw(unit, numbers, high * (1 - 1e-6), head_m):
        return high
    for _ in range(40):
        left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
        left_mw = trial_power_mw(unit, numbers, left, head_m)
        low, high = (low, right) if left_mw > trial_power_mw(unit, numbers, right, head_m) else (left, high)
    return high


@called
def _flow_for_power(unit: Record, numbers: Floats, head_m: float, power_mw: float, under: float, over: float) -> float:
    """The flow between `under` and `over` that gives `power_mw`, by the Illinois method."""
    under_mw = trial_power_mw(unit, numbers, under, head_m) - power_mw
    over_mw = trial_power_mw(unit, numbers, over, head_m) - power_mw
    if under_mw >= 0 or over_mw <= 0:
        return under if under_mw >= 0 else over
    for _ in range(60):
        flow_m3s = over - over_mw * (over - under) / (over_mw - under_mw)
        excess_mw = trial_power_mw(unit, numbers, flow_m3s, head_m) - power_mw
        under, under_mw = (over, over_mw) if excess_mw * over_mw < 0 else (under, under_mw / 2)
        over, over_mw = flow_m3s, excess_mw
        if abs(excess_mw) < 1e-11:
            break
    return over


@inline
def pump_flow_m3s(unit: Record, numbers: Floats, head_m: float) -> float:
    return _flow_at_own_head(unit.pump_flow, numbers, head_m, unit.loss_coefficient)


@inline
def pump_power_mw(unit: Record, numbers: Floats, flow_m3s: float, head_m: float) -> float:
    """What one pump draws from the grid."""
    shaft_mw = max(value(unit.pump_power, numbers, head_m + unit.loss_coefficient * flow_m3s**2, 0.0), 0.0)
    return shaft_mw / max(value(unit.motor_efficiency, numbers, shaft_mw, 0.0), 1e-3)
