"""A plant's ramp, where a start to its least flow and a stop from it are exempt."""

import math

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model

from .candidate import HIGH, LOW, RepairLimits
from .operating_arrays import Commitment, ModeTables, OperatingLimits, modes_of

_HEAD_ALLOWANCE = 1.25
"""A least flow may be this much above the one that is expected, at other heads."""


@inline
def set_ramps(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    commitment: Commitment,
    is_committed: bool,
) -> None:
    """Widen the ramps of a thread's own `limits` at each start and stop. Until those are known, any row may be one."""
    for plant in range(as_index(model.river[0].plant_count)):
        if not operating.exempts_starts[plant]:
            continue
        for row in range(len(commitment.modes)):
            if is_committed:
                mode = commitment.modes[row, plant]
                leap_m3s = exempt_leap_m3s(model, limits, operating, tables, commitment, row, plant, mode)
            else:
                leap_m3s = operating.least_flow_before_m3s[plant]
                for direction in (1, -1):
                    for near in range(max(row - 1, 0), row + 1):
                        least_m3s = _least_flow_m3s(model, tables, commitment, near, plant, direction)
                        leap_m3s = max(leap_m3s, _HEAD_ALLOWANCE * least_m3s)
            limits.flow_change_m3s[row, plant, LOW] = min(operating.flow_change_m3s[row, plant, LOW], -leap_m3s)
            limits.flow_change_m3s[row, plant, HIGH] = max(operating.flow_change_m3s[row, plant, HIGH], leap_m3s)


@called
def exempt_leap_m3s(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    commitment: Commitment,
    row: int,
    plant: int,
    mode: int,
) -> float:
    """The change of flow that is always allowed if a mode follows that of the row before."""
    direction = tables.directions[mode]
    if row == 0:
        was_off = limits.start[model.waterways[plant].state_at] == 0
        least_before_m3s = operating.least_flow_before_m3s[plant]
    else:
        direction_before = tables.directions[commitment.modes[row - 1, plant]]
        was_off = direction_before == 0
        least_before_m3s = _least_flow_m3s(model, tables, commitment, row - 1, plant, direction_before)
    if was_off:
        return _least_flow_m3s(model, tables, commitment, row, plant, direction)
    return float(least_before_m3s) if direction == 0 else 0.0


@inline
def _least_flow_m3s(
    model: Model, tables: ModeTables, commitment: Commitment, row: int, plant: int, direction: int
) -> float:
    """Unsigned, and 0 if the plant cannot run in that direction."""
    least_m3s = math.inf
    first, end = modes_of(model, plant)
    for mode in range(first, end):
        if tables.directions[mode] == direction:
            low_m3s = commitment.ranges_m3s[row, mode, LOW]
            high_m3s = commitment.ranges_m3s[row, mode, HIGH]
            least_m3s = min(least_m3s, abs(low_m3s), abs(high_m3s))
    return least_m3s if least_m3s < math.inf else 0.0
