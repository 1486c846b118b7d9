"""Running a committed schedule through the kernel: its score, and what the run shows of its heads and losses."""

from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.curves import curve_value
from hydrogym.kernel.entries import run
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.kernel.money import objective

from .candidate import HIGH, LOW, Candidate, RepairLimits, breach_in_tolerances, copy_vector, must_stop
from .operating_arrays import Commitment, ModeTables, OperatingLimits, clip, modes_of, tabled_power_mw


class RunSpace(NamedTuple):
    """Each thread has its own."""

    state: Floats
    flows_m3s: Floats
    counts: Ints
    """By row: what flowed in the last run, and the units that ran."""


def new_run_space(limits: RepairLimits, unit_types: int) -> RunSpace:
    rows, waterways = limits.ranges_m3s.shape[:2]
    return RunSpace(
        state=np.zeros_like(limits.start),
        flows_m3s=np.zeros((rows, waterways)),
        counts=np.zeros((rows, unit_types), np.int64),
    )


@called
def run_schedule(
    model: Model,
    one_step: Outcome,
    week: Floats,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    candidate: Candidate,
    commitment: Commitment,
    space: RunSpace,
) -> tuple[float, float, float]:
    """Returns the objective, the breach of the hard rules and that of the soft ones."""
    total_objective = 0.0
    hard_breach = 0.0
    soft_breach = 0.0
    copy_vector(limits.start, space.state)
    for row in range(len(candidate.flows_m3s)):
        if must_stop(limits):
            break
        _set_gate_limits(model, limits, candidate, space.state, row)
        _fix_counts(model, one_step, tables, candidate, commitment, space, row)
        run(
            model,
            week,
            space.state,
            candidate.flows_m3s[row : row + 1],
            space.counts[row : row + 1],
            one_step.reservoirs,
            one_step.waterways,
            one_step.units,
            one_step.money,
            one_step.breaches,
            one_step.combinations,
        )
        for waterway in range(len(model.waterways)):
            space.flows_m3s[row, waterway] = one_step.waterways[0, waterway].flow_m3s
        for index in range(len(model.units)):
            space.counts[row, index] = abs(one_step.units[0, index].running)
        for plant in range(as_index(model.river[0].plant_count)):
            _correct_mode(model, one_step, tables, candidate, commitment, row, plant)
        _correct_losses(model, one_step, limits, operating, row)

        total_objective += objective(one_step.money[0])
        for rule in range(len(model.rules)):
            breach = breach_in_tolerances(model.rules[rule], one_step.breaches[0, rule])
            if model.rules[rule].is_soft:
                soft_breach += breach
            else:
                hard_breach += breach
    return total_objective, hard_breach, soft_breach


@inline
def _set_gate_limits(model: Model, limits: RepairLimits, candidate: Candidate, state: Floats, row: int) -> None:
    """Note what each gate passes at the volume that this run has come to."""
    for gate in range(model.river[0].plant_count, model.river[0].first_spillway):
        waterway = model.waterways[gate]
        volume_hm3 = state[model.reservoirs[waterway.source].state_at + layout.VOLUME]
        limit_m3s = curve_value(waterway.gate_limit, model.numbers, volume_hm3, 0.0)
        low_m3s = limits.ranges_m3s[row, gate, 0, LOW]
        candidate.ranges_m3s[row, gate, 0, HIGH] = clip(limit_m3s, low_m3s, limits.ranges_m3s[row, gate, 0, HIGH])


@inline
def _is_idle_pump(tables: ModeTables, mode: int, flow_m3s: float) -> bool:
    """A variable pump may go down to no flow. The kernel would read its count as that of spinning turbines."""
    return bool(tables.directions[mode] < 0 and flow_m3s >= 0)


@inline
def _fix_counts(
    model: Model,
    one_step: Outcome,
    tables: ModeTables,
    candidate: Candidate,
    commitment: Commitment,
    space: RunSpace,
    row: int,
) -> None:
    for plant in range(as_index(model.river[0].plant_count)):
        one_step.waterways[0, plant].ranges_for = 0  # the last run of this row may have had other counts
        mode = commitment.modes[row, plant]
        is_idle = _is_idle_pump(tables, mode, candidate.flows_m3s[row, plant])
        for index in range(model.waterways[plant].units_at, model.waterways[plant].units_end):
            space.counts[row, index] = 0 if is_idle else tables.counts[mode, index]


@inline
def _correct_mode(
    model: Model,
    one_step: Outcome,
    tables: ModeTables,
    candidate: Candidate,
    commitment: Commitment,
    row: int,
    plant: int,
) -> None:
    """Take a mode's flows, power and room from the step just run. One that cannot run at that head gives way to off."""
    mode = commitment.modes[row, plant]
    off, _ = modes_of(model, plant)
    asked_m3s = candidate.flows_m3s[row, plant]
    if mode == off or _is_idle_pump(tables, mode, asked_m3s):
        return

    if model.waterways[plant].limits_need_head:
        flow_range = one_step.combinations[mode - plant - 1]
        pumps = tables.directions[mode] < 0
        commitment.ranges_m3s[row, mode, LOW] = -flow_range.high_m3s if pumps else flow_range.low_m3s
        commitment.ranges_m3s[row, mode, HIGH] = -flow_range.low_m3s if pumps else flow_range.high_m3s
        if flow_range.low_m3s > flow_range.high_m3s:
            commitment.modes[row, plant] = off
            return

    plant_out = one_step.waterways[0, plant]
    if plant_out.flow_m3s == 0 and asked_m3s != 0:  # it lacked water
        return
    tabled_mw, _ = tabled_power_mw(tables, row, mode, plant_out.flow_m3s)
    commitment.power_errors_mw[row, mode] = plant_out.power_mw - tabled_mw
    if model.river[0].has_reserves and tables.directions[mode] > 0:
        commitment.spinning_mw[row, mode, LOW] = plant_out.power_mw - plant_out.room_down_mw
        commitment.spinning_mw[row, mode, HIGH] = plant_out.power_mw + plant_out.room_up_mw


@inline
def _correct_losses(
    model: Model, one_step: Outcome, limits: RepairLimits, operating: OperatingLimits, row: int
) -> None:
    """Make the idle volumes of a thread's own `limits` follow what evaporated, and what was not withdrawn."""
    expected_hm3 = operating.idle_volumes_hm3
    for reservoir in range(len(model.reservoirs)):
        reservoir_out = one_step.reservoirs[0, reservoir]
        saved_m3s = operating.evaporated_m3s[row, reservoir] - reservoir_out.evaporated_m3s
        if operating.may_go_unserved[reservoir]:
            saved_m3s += reservoir_out.unserved_m3s
        saved_hm3 = saved_m3s * model.river[0].hm3_per_m3s
        if row > 0:
            saved_hm3 += limits.idle_volumes_hm3[row - 1, reservoir] - expected_hm3[row - 1, reservoir]
        limits.idle_volumes_hm3[row, reservoir] = expected_hm3[row, reservoir] + saved_hm3
