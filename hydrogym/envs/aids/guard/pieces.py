"""A plant's flows in pieces, on each of which the same units run.

An episode fixes no counts of units: the plant chooses them for its flow. So run times and reserves can be kept only by
a flow at which it chooses as they need. The pieces are found by trying the plant alone, at the levels of the step's
start, with its own dispatch.
"""

import math

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.dispatch import dispatch, stop_units
from hydrogym.kernel.entries import set_ranges
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import LEVEL, STEP, TOLERANCE, Model, Outcome
from hydrogym.kernel.plants import nearest_flow_m3s
from hydrogym.kernel.reserves import plant_room_mw
from hydrogym.kernel.run_times import keep_run_times

from .corridors import HIGH, LOW, ROUNDING
from .records import Operating, StepWorkspace
from .run_times import early_units

_GAP_M3S = 3 * TOLERANCE
"""Between two pieces, since a combination still takes a flow that is a tolerance beyond its range."""
_CANNOT_RUN = -1
"""In place of the code of a set of units."""
_MOST_SNAPS = 8
_MOST_CHANGES = 4
"""Of the running units, between two flows that are tried."""
_MOST_SECANTS = 20
_NO_FIXED_COUNTS = np.zeros(0, np.int64)


@called
def _run_alone(model: Model, probe: Outcome, state: Floats, plant: int, flow_m3s: float, snaps: int) -> float:
    """Leave the plant's flow, head and units in `probe`, and give its power: −inf if it cannot take the flow.

    Up to `snaps` times the flow first moves to the nearest that the plant can take, and the head with it.
    """
    record = model.waterways[plant]
    step = as_index(state[STEP])
    upper_m = state[model.reservoirs[record.source].state_at + LEVEL]
    lower_m = state[model.reservoirs[max(record.target, 0)].state_at + LEVEL]
    head_m = set_ranges(model, probe, record, step, upper_m, lower_m, flow_m3s)
    for _ in range(snaps):
        size_m3s = nearest_flow_m3s(probe, record, flow_m3s < 0, abs(flow_m3s), math.inf)
        if size_m3s == 0 or abs(size_m3s - abs(flow_m3s)) < ROUNDING:
            break
        flow_m3s = math.copysign(size_m3s, flow_m3s)
        head_m = set_ranges(model, probe, record, step, upper_m, lower_m, flow_m3s)

    probe.waterways[plant].flow_m3s = flow_m3s
    probe.waterways[plant].head_m = head_m
    stop_units(probe, record)
    spins = False
    if model.river[0].has_run_times:
        spins = keep_run_times(model, probe, plant, model.series[step], state, _NO_FIXED_COUNTS)
    if flow_m3s == 0 and not spins:
        return 0.0
    power_mw = dispatch(model, probe, record, flow_m3s, head_m)
    return 0.0 if flow_m3s == 0 else power_mw


@inline
def power_mw(model: Model, probe: Outcome, state: Floats, plant: int, flow_m3s: float) -> float:
    """At the nearest flow that the plant can take."""
    found_mw = _run_alone(model, probe, state, plant, flow_m3s, as_index(_MOST_SNAPS))
    return found_mw if found_mw > -math.inf else 0.0


@inline
def last_room_mw(model: Model, probe: Outcome, plant: int) -> tuple[float, float]:
    """Up and down, at the flow whose power was asked for last."""
    if not model.river[0].has_reserves:
        return 0.0, 0.0
    return plant_room_mw(model, probe, model.waterways[plant], probe.waterways[plant].head_m)


@called
def flow_for_power_m3s(
    model: Model, probe: Outcome, state: Floats, plant: int, low_m3s: float, high_m3s: float, wanted_mw: float
) -> float:
    """The flow within a piece whose power is nearest to the one wanted, by the Illinois method."""
    if wanted_mw == -math.inf or low_m3s == high_m3s:
        return low_m3s
    if wanted_mw == math.inf:
        return high_m3s
    other_m3s = low_m3s
    other_mw = power_mw(model, probe, state, plant, low_m3s) - wanted_mw
    if other_mw >= 0:
        return low_m3s
    latest_m3s = high_m3s
    latest_mw = power_mw(model, probe, state, plant, high_m3s) - wanted_mw
    if latest_mw <= 0:
        return high_m3s
    for _ in range(_MOST_SECANTS):
        flow_m3s = latest_m3s - latest_mw * (latest_m3s - other_m3s) / (latest_mw - other_mw)
        excess_mw = power_mw(model, probe, state, plant, flow_m3s) - wanted_mw
        if excess_mw * latest_mw < 0:
            other_m3s = latest_m3s
            other_mw = latest_mw
        else:
            other_mw /= 2
        latest_m3s = flow_m3s
        latest_mw = excess_mw
        if abs(excess_mw) < ROUNDING:
            break
    return latest_m3s


@inline
def ramped_power_mw(operating: Operating, plant: int, step: int) -> tuple[float, float]:
    """The least and the most power that a plant's ramp of power allows in this step."""
    power_at = operating.outlets[plant].power_at
    last_mw = operating.probe_state[power_at] if power_at else 0.0
    change_mw = operating.outlet_rules[step, plant].power_change_mw
    return last_mw - change_mw, last_mw + change_mw


@called
def _units_code(model: Model, probe: Outcome, state: Floats, plant: int, flow_m3s: float) -> int:
    """A number that stands for the turbines which run at this flow."""
    if _run_alone(model, probe, state, plant, flow_m3s, as_index(0)) == -math.inf:
        return _CANNOT_RUN
    code = 0
    for index in range(model.waterways[plant].units_at, model.waterways[plant].units_end):
        code = code * (int(model.units[index].count) + 1) + int(probe.units[index].running)
    return code


@called
def split_into_pieces(model: Model, operating: Operating, workspace: StepWorkspace, plant: int) -> None:
    """Replace the ranges of a plant's combinations by its pieces: off, the pumps' ranges, and then the turbines'."""
    probe = operating.probe
    state = operating.probe_state
    ranges_m3s = operating.combinations_m3s[: workspace.range_counts[plant]]
    workspace.range_counts[plant] = 0
    for index in range(len(ranges_m3s)):
        ranges_m3s[index, LOW] = workspace.ranges_m3s[plant, index, LOW]
        ranges_m3s[index, HIGH] = workspace.ranges_m3s[plant, index, HIGH]
    for index in range(len(ranges_m3s)):
        if index == 0 or ranges_m3s[index, LOW] < 0:
            power_mw(model, probe, state, plant, ranges_m3s[index, LOW])
            _add_piece(model, operating, workspace, plant, ranges_m3s[index, LOW], ranges_m3s[index, HIGH])

    # The choice of units can change at the end of any range, or between two where another becomes more efficient.
    flow_m3s = 0.0
    code = as_index(_CANNOT_RUN)
    end_m3s = _next_end_m3s(ranges_m3s, flow_m3s)
    while end_m3s < math.inf:
        power_mw(model, probe, state, plant, end_m3s)
        own_end_m3s = probe.waterways[plant].flow_m3s
        for until_m3s in ((flow_m3s + own_end_m3s) / 2, own_end_m3s):
            flow_m3s, code = _walk(model, operating, workspace, plant, flow_m3s, code, until_m3s)
        end_m3s = _next_end_m3s(ranges_m3s, end_m3s)


@inline
def _next_end_m3s(ranges_m3s: Floats, above_m3s: float) -> float:
    next_m3s = math.inf
    for index in range(len(ranges_m3s)):
        for side in range(2):
            if ranges_m3s[index, side] > above_m3s:
                next_m3s = min(next_m3s, ranges_m3s[index, side])
    return next_m3s


@inline
def _walk(
    model: Model,
    operating: Operating,
    workspace: StepWorkspace,
    plant: int,
    flow_m3s: float,
    code: int,
    until_m3s: float,
) -> tuple[float, int]:
    """Extend the last piece towards a greater flow, and add one wherever the units change. Says how far it came."""
    probe = operating.probe
    state = operating.probe_state
    for _ in range(_MOST_CHANGES):
        if flow_m3s >= until_m3s or workspace.range_counts[plant] == workspace.ranges_m3s.shape[1]:
            break
        beyond_m3s = until_m3s
        if _units_code(model, probe, state, plant, until_m3s) == code:
            flow_m3s = until_m3s
        tries = 0
        while beyond_m3s - flow_m3s > 1.5 * _GAP_M3S:
            middle_m3s = (flow_m3s + beyond_m3s) / 2
            if tries < 2:  # most changes lie at one of the ends
                middle_m3s = flow_m3s + _GAP_M3S if tries == 0 else beyond_m3s - _GAP_M3S
            if _units_code(model, probe, state, plant, middle_m3s) == code:
                flow_m3s = middle_m3s
            else:
                beyond_m3s = middle_m3s
            tries += 1
        if code != _CANNOT_RUN:
            workspace.ranges_m3s[plant, workspace.range_counts[plant] - 1, HIGH] = flow_m3s
        if flow_m3s < beyond_m3s:
            flow_m3s = beyond_m3s
            code = _units_code(model, probe, state, plant, flow_m3s)
            if code != _CANNOT_RUN:
                _add_piece(model, operating, workspace, plant, flow_m3s, flow_m3s)
    return flow_m3s, code


@inline
def _add_piece(
    model: Model, operating: Operating, workspace: StepWorkspace, plant: int, low_m3s: float, high_m3s: float
) -> None:
    """With the units that were tried last."""
    piece = workspace.range_counts[plant]
    workspace.range_counts[plant] += 1
    workspace.ranges_m3s[plant, piece, LOW] = low_m3s
    workspace.ranges_m3s[plant, piece, HIGH] = high_m3s
    for index in range(model.waterways[plant].units_at, model.waterways[plant].units_end):
        operating.running[index, piece] = max(operating.probe.units[index].running, 0)
    operating.pieces[plant, piece].early_units = early_units(model, operating, plant, piece)
