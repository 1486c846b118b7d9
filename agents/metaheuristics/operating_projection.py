"""The successive projections of `projection.py`, with the bounds on power and on whole days among the inequalities."""

import math

from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import NO_FLOW_M3S, Model

from .candidate import HIGH, LOW, Candidate, RepairLimits, must_stop
from .exempt_starts import set_ramps
from .operating_arrays import Commitment, ModeTables, OperatingLimits, clip, modes_of
from .projection import (
    FIRST_WASTE_WEIGHT,
    LEAST_PROGRESS,
    MOST_SWEEPS,
    SWEEPS_A_CHECK,
    WASTE_WEIGHT_GROWTH,
    sweep_ramps,
    sweep_releases,
)
from .projection_days import sweep_daily_flows, sweep_level_ranges
from .projection_power import set_proportions, sweep_cascade_power, sweep_power_ramps
from .projection_step import ProjectionSpace, Sweep, set_flow_and_gains
from .projection_storage import sweep_storage, volume_before_hm3

_GENTLE_SWEEPS = 8
"""The best plans lie on their bounds and waste nothing. So the first sweeps stop at a bound, and hardly spill."""
_GENTLE_WASTE_WEIGHT = 1e-14


@called
def project_operation(
    model: Model,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    candidate: Candidate,
    commitment: Commitment,
    space: ProjectionSpace,
    is_committed: bool,
) -> bool:
    """Move the flows until they keep all limits: within their modes, or else anywhere. Says whether they do."""
    flows_m3s = candidate.flows_m3s
    if operating.minds_power and not is_committed:
        set_proportions(model, tables, commitment, flows_m3s, space)
    set_ramps(model, limits, operating, tables, commitment, is_committed)
    _set_intervals(model, operating, candidate, commitment, space, is_committed)
    _clip_and_set_gains(model, limits, candidate, space)

    waste_weight = FIRST_WASTE_WEIGHT
    breach = math.inf
    checked_breach = math.inf
    for number in range(1, MOST_SWEEPS + 1):
        is_gentle = number <= _GENTLE_SWEEPS
        sweep = Sweep(_GENTLE_WASTE_WEIGHT if is_gentle else waste_weight, is_gentle, is_committed)
        breach = 0.0
        if operating.minds_power:
            breach += sweep_power_ramps(model, operating, tables, commitment, flows_m3s, space, sweep)
            breach += sweep_cascade_power(model, limits, operating, tables, commitment, flows_m3s, space, sweep)
        breach += sweep_releases(model, limits, candidate, space, sweep.waste_weight)
        breach += sweep_ramps(model, limits, candidate, space, sweep.waste_weight)
        breach += sweep_daily_flows(model, limits, operating, flows_m3s, space, sweep)
        breach += sweep_level_ranges(model, limits, operating, candidate, space, sweep)
        breach += sweep_storage(model, limits, candidate, space, sweep.waste_weight)
        if breach == 0 or must_stop(limits):
            break
        if number % SWEEPS_A_CHECK == 0:
            if breach > LEAST_PROGRESS * checked_breach:
                break
            checked_breach = breach
        if not is_gentle:
            waste_weight = min(waste_weight * WASTE_WEIGHT_GROWTH, 1.0)

    for row in range(len(flows_m3s)):
        for waterway in range(len(model.waterways)):
            if abs(flows_m3s[row, waterway]) < NO_FLOW_M3S:
                flows_m3s[row, waterway] = 0.0
    return breach == 0


@inline
def _set_intervals(
    model: Model,
    operating: OperatingLimits,
    candidate: Candidate,
    commitment: Commitment,
    space: ProjectionSpace,
    is_committed: bool,
) -> None:
    """Give each plant the flows of its mode, or the span of all its modes. A gate or a spillway has one range."""
    plant_count = as_index(model.river[0].plant_count)
    for row in range(len(candidate.flows_m3s)):
        for plant in range(plant_count):
            first, end = modes_of(model, plant)
            if is_committed:
                first = commitment.modes[row, plant]
                end = first + 1
            low_m3s = math.inf
            high_m3s = -math.inf
            for mode in range(first, end):
                low_m3s = min(low_m3s, commitment.ranges_m3s[row, mode, LOW])
                high_m3s = max(high_m3s, commitment.ranges_m3s[row, mode, HIGH])
            low_m3s = clip(operating.plant_flow_m3s[row, plant, LOW], low_m3s, high_m3s)
            space.intervals_m3s[row, plant, LOW] = low_m3s
            space.intervals_m3s[row, plant, HIGH] = clip(operating.plant_flow_m3s[row, plant, HIGH], low_m3s, high_m3s)
        for waterway in range(plant_count, len(model.waterways)):
            space.intervals_m3s[row, waterway, LOW] = candidate.ranges_m3s[row, waterway, 0, LOW]
            space.intervals_m3s[row, waterway, HIGH] = candidate.ranges_m3s[row, waterway, 0, HIGH]


@inline
def _clip_and_set_gains(model: Model, limits: RepairLimits, candidate: Candidate, space: ProjectionSpace) -> None:
    flows_m3s = candidate.flows_m3s
    for row in range(len(flows_m3s)):
        for reservoir in range(len(model.reservoirs)):
            before_hm3 = volume_before_hm3(model, limits, limits.idle_volumes_hm3, row, reservoir)
            space.gains_hm3[row, reservoir] = limits.idle_volumes_hm3[row, reservoir] - before_hm3
    for row in range(len(flows_m3s)):
        for waterway in range(len(model.waterways)):
            low_m3s = space.intervals_m3s[row, waterway, LOW]
            flow_m3s = clip(flows_m3s[row, waterway], low_m3s, space.intervals_m3s[row, waterway, HIGH])
            flows_m3s[row, waterway] = 0.0  # as in the idle volumes
            set_flow_and_gains(model, flows_m3s, space.gains_hm3, row, waterway, flow_m3s)
