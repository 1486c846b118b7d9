"""Net power, reserves and power ramps, as inequalities for the successive projections.

Each is linearised where the flows stand, so a step across it is one of Newton's. With modes, a plant's power comes
from its mode's table, corrected by the kernel's last run. Without, it is in proportion to flow, and holds no reserve.
"""

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import CLOSE_M3S, HIGH, LOW, RepairLimits
from .operating_arrays import DOWN, UP, Commitment, ModeTables, OperatingLimits, modes_of, tabled_power_mw
from .projection_step import GENERATING, PUMPING, ProjectionSpace, Sweep, add_term, excess_in, take_off

_LEAST_SLOPE_SHARE = 0.1
"""Of a mode's MW per m³/s at full load. On a flatter curve, Newton's step would be wild."""


@inline
def set_proportions(
    model: Model, tables: ModeTables, commitment: Commitment, flows_m3s: Floats, space: ProjectionSpace
) -> None:
    """Take each plant's MW per m³/s as it runs. In a direction in which it does not, take that at full load."""
    for row in range(len(flows_m3s)):
        for plant in range(as_index(model.river[0].plant_count)):
            space.mw_per_m3s[row, plant, GENERATING] = 0.0
            space.mw_per_m3s[row, plant, PUMPING] = 0.0
            off, end = modes_of(model, plant)
            for mode in range(off + 1, end):
                if tables.ranges_m3s[row, mode, LOW] <= tables.ranges_m3s[row, mode, HIGH]:
                    direction = PUMPING if tables.directions[mode] < 0 else GENERATING
                    space.mw_per_m3s[row, plant, direction] = _full_load_mw_per_m3s(tables, row, mode)
            flow_m3s = flows_m3s[row, plant]
            mode = commitment.modes[row, plant]
            power_mw = tabled_power_mw(tables, row, mode, flow_m3s)[0] + commitment.power_errors_mw[row, mode]
            if power_mw * flow_m3s > CLOSE_M3S:
                space.mw_per_m3s[row, plant, PUMPING if flow_m3s < 0 else GENERATING] = power_mw / flow_m3s


@inline
def _full_load_mw_per_m3s(tables: ModeTables, row: int, mode: int) -> float:
    if tables.directions[mode] < 0:
        return float(tables.powers_mw[row, mode, 0] / min(tables.ranges_m3s[row, mode, LOW], -CLOSE_M3S))
    return float(tables.powers_mw[row, mode, -1] / max(tables.ranges_m3s[row, mode, HIGH], CLOSE_M3S))


@inline
def _power_mw(
    tables: ModeTables,
    commitment: Commitment,
    flows_m3s: Floats,
    space: ProjectionSpace,
    sweep: Sweep,
    row: int,
    plant: int,
) -> float:
    flow_m3s = flows_m3s[row, plant]
    if not sweep.is_committed:
        return float(space.mw_per_m3s[row, plant, PUMPING if flow_m3s < 0 else GENERATING] * flow_m3s)
    mode = commitment.modes[row, plant]
    return float(tabled_power_mw(tables, row, mode, flow_m3s)[0] + commitment.power_errors_mw[row, mode])


@inline
def _slope(
    tables: ModeTables,
    commitment: Commitment,
    flows_m3s: Floats,
    space: ProjectionSpace,
    sweep: Sweep,
    row: int,
    plant: int,
    excess_mw: float,
) -> float:
    """The MW per m³/s by which to lower a plant's power, or for a negative excess to raise it."""
    flow_m3s = flows_m3s[row, plant]
    if not sweep.is_committed:
        would_pump = flow_m3s < 0 or (flow_m3s == 0 and excess_mw > 0)
        return float(space.mw_per_m3s[row, plant, PUMPING if would_pump else GENERATING])
    mode = commitment.modes[row, plant]
    _, slope = tabled_power_mw(tables, row, mode, flow_m3s)
    least_slope = _LEAST_SLOPE_SHARE * _full_load_mw_per_m3s(tables, row, mode)
    # Beyond the peak of the curve, less flow is the way to more power, and in the end to less power too.
    if slope < 0 and excess_mw < 0:
        return min(slope, -least_slope)
    return max(slope, least_slope)


@called
def sweep_cascade_power(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    commitment: Commitment,
    flows_m3s: Floats,
    space: ProjectionSpace,
    sweep: Sweep,
) -> float:
    """Visit each row's reserves, which only the turbines hold, and then its net power."""
    plant_count = as_index(model.river[0].plant_count)
    breach = 0.0
    for row in range(len(flows_m3s)):
        for is_reserve in (True, False):
            if is_reserve and not (sweep.is_committed and model.river[0].has_reserves):
                continue
            room_up_mw = -operating.reserves_mw[row, UP] if is_reserve else limits.net_power_mw[row, HIGH]
            room_down_mw = -operating.reserves_mw[row, DOWN] if is_reserve else -limits.net_power_mw[row, LOW]
            for plant in range(plant_count):
                mode = commitment.modes[row, plant]
                if is_reserve and tables.directions[mode] <= 0:
                    continue
                power_mw = _power_mw(tables, commitment, flows_m3s, space, sweep, row, plant)
                room_up_mw -= power_mw
                room_down_mw += power_mw
                if is_reserve:
                    room_up_mw += commitment.spinning_mw[row, mode, HIGH]
                    room_down_mw -= commitment.spinning_mw[row, mode, LOW]
            excess_mw = excess_in(sweep, room_up_mw, room_down_mw)
            if excess_mw == 0:
                continue

            count = as_index(0)
            for plant in range(plant_count):
                if not is_reserve or tables.directions[commitment.modes[row, plant]] > 0:
                    slope = _slope(tables, commitment, flows_m3s, space, sweep, row, plant, excess_mw)
                    count = add_term(space, count, row, plant, slope)
            take_off(model, flows_m3s, space, count, excess_mw, sweep.waste_weight)
            breach += abs(excess_mw)
    return breach


@called
def sweep_power_ramps(
    model: Model,
    operating: OperatingLimits,
    tables: ModeTables,
    commitment: Commitment,
    flows_m3s: Floats,
    space: ProjectionSpace,
    sweep: Sweep,
) -> float:
    breach = 0.0
    for plant in range(as_index(model.river[0].plant_count)):
        before_mw = operating.power_before_mw[plant]
        for row in range(len(flows_m3s)):
            power_mw = _power_mw(tables, commitment, flows_m3s, space, sweep, row, plant)
            room_up_mw = operating.power_change_mw[row, plant, HIGH] - (power_mw - before_mw)
            room_down_mw = (power_mw - before_mw) - operating.power_change_mw[row, plant, LOW]
            excess_mw = excess_in(sweep, room_up_mw, room_down_mw)
            if excess_mw != 0:
                count = as_index(0)
                for each in range(max(row - 1, 0), row + 1):
                    sign = 1.0 if each == row else -1.0
                    slope = _slope(tables, commitment, flows_m3s, space, sweep, each, plant, sign * excess_mw)
                    count = add_term(space, count, each, plant, sign * slope)
                take_off(model, flows_m3s, space, count, excess_mw, sweep.waste_weight)
                breach += abs(excess_mw)
                power_mw = _power_mw(tables, commitment, flows_m3s, space, sweep, row, plant)
            before_mw = power_mw
    return breach
