"""Popa's simulation with repair, compiled: it changes a schedule until it keeps the rules, and scores it.

1. Each flow goes to the nearest that is allowed, and the volumes are tracked (`volume_tracker.py`).
2. Flows are changed one by one until the volumes keep their limits (`corrections.py`).
3. The kernel runs the steps, and has the last word. Where its machines take another flow, or the power is too high,
   the tracked flows follow, the corrections act again, and the run goes back to the first row that they change.
4. If a rule is still broken, `projection.py` may move all flows together before steps 2 and 3 are taken again.

Source: Popa et al., "Weekly-term optimization for a hydro power plant cascade with reversible units", section 3.
Step 4 is not in the paper.
"""

import math
from typing import Any

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.entries import run
from hydrogym.kernel.jit import as_index, entry, inline
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.kernel.money import objective
from hydrogym.kernel.quantities import net_power_mw

from .candidate import (
    BREACH,
    CLOSE_M3S,
    HIGH,
    LOW,
    OBJECTIVE,
    Candidate,
    RepairLimits,
    SimulationSpace,
    breach_in_tolerances,
    copy_table,
    copy_vector,
    must_stop,
    reset_ranges,
)
from .corrections import correct_volumes
from .headroom import nearest_allowed_m3s
from .projection import project
from .projection_step import ProjectionSpace
from .volume_tracker import refit_row, set_flow, start_tracking

_MOST_RERUNS = 6
"""The most times that the run goes back from one row."""
_MOST_PASSES = 12
"""A schedule that has cost this many runs of the horizon is scored as it stands."""
_PASSES_BEFORE_PROJECTION = 2
"""The same for the first attempt where a projection can follow, which is cheaper than more passes."""
_DEEPER_CUT = 0.5
"""Power is not in proportion to flow, so each rerun cuts this much more of the excess."""

# NumPy's booleans, since Numba would compile a callee anew for each of Python's.
_IN_RANDOM_ORDER: Any = np.True_
_LATEST_FIRST: Any = np.False_


@entry
def repair_all(
    model: Model,
    one_step: Outcome,
    week: Floats,
    limits: RepairLimits,
    most_projections: int,
    candidate: Candidate,
    simulation: SimulationSpace,
    projection: ProjectionSpace,
    flows_m3s: Floats,
    row_orders: Ints,
    coin_tosses: Bools,
    scores: Floats,
) -> None:
    """Repair each schedule of [schedule, row, waterway] in place, and give it a score of (objective, breach).

    `one_step` is from `Simulator.new_outcomes(1)`. The random `row_orders` and `coin_tosses` are by schedule, so that
    the result does not depend on which thread repairs which. Once `limits.stop` is set, the schedule in hand and all
    later ones are left as they are, with their scores.
    """
    may_project = most_projections > 0
    copy_vector(limits.start, simulation.states[0])
    for member in range(len(flows_m3s)):
        copy_vector(row_orders[member], candidate.row_order)
        copy_vector(coin_tosses[member], candidate.coin_tosses)
        best_objective = 0.0
        least_breach = math.inf
        for attempt in range(1 + most_projections):
            # The first projection starts afresh. Later ones go on with what the kernel has shown of the machines.
            if attempt <= 1:
                copy_table(flows_m3s[member], candidate.flows_m3s)
                reset_ranges(limits, candidate)
            start_tracking(model, limits, candidate)
            if attempt > 0:
                project(model, limits, candidate, projection)
            correct_volumes(model, limits, candidate, as_index(0), len(candidate.flows_m3s) - 1, _IN_RANDOM_ORDER)
            passes = _PASSES_BEFORE_PROJECTION if may_project and attempt == 0 else _MOST_PASSES
            total_objective, breach = _simulate(
                model, one_step, week, limits, candidate, simulation, passes, may_project
            )
            if must_stop(limits):
                return
            if attempt == 0 or breach < least_breach:
                best_objective = total_objective
                least_breach = breach
                copy_table(candidate.flows_m3s, simulation.best_flows_m3s)
            if breach == 0:
                break
        copy_table(simulation.best_flows_m3s, flows_m3s[member])
        scores[member, OBJECTIVE] = best_objective
        scores[member, BREACH] = least_breach


@inline
def _simulate(
    model: Model,
    one_step: Outcome,
    week: Floats,
    limits: RepairLimits,
    candidate: Candidate,
    simulation: SimulationSpace,
    most_passes: int,
    refits_rows: bool,
) -> tuple[float, float]:
    """Run a candidate through the kernel, correcting it on the way. Returns its objective and its breach.

    With `refits_rows`, a flow that the machines have changed is also held against the ramps and the greatest release.
    """
    out = Outcome(
        one_step.reservoirs[0],
        one_step.waterways[0],
        one_step.units[0],
        one_step.money[0],
        one_step.breaches[0],
        one_step.combinations,
    )
    row_count = len(candidate.flows_m3s)
    for row in range(row_count):
        simulation.reruns[row] = 0

    steps_left = most_passes * row_count
    row = as_index(0)
    while row < row_count and not must_stop(limits):
        _run_row(model, one_step, week, candidate, simulation, row)
        steps_left -= 1
        next_row = row + 1
        if simulation.reruns[row] < _MOST_RERUNS and steps_left > 0:
            _follow_machines(model, out, limits, candidate, row)
            has_changed = _cut_excess_power(model, out, limits, candidate, row, simulation.reruns[row])
            if refits_rows and refit_row(model, limits, candidate, row):
                has_changed = True
            next_row = correct_volumes(model, limits, candidate, row, row, _LATEST_FIRST)
            if has_changed:
                next_row = min(next_row, row)
        if next_row <= row:
            simulation.reruns[row] += 1
        else:
            _accept_row(model, out, limits, candidate, row)
            _score_row(model, out, simulation.scores[row])
        row = next_row

    total_objective = 0.0
    total_breach = 0.0
    for row in range(row_count):
        total_objective += simulation.scores[row, OBJECTIVE]
        total_breach += simulation.scores[row, BREACH]
    return total_objective, total_breach


@inline
def _run_row(
    model: Model, one_step: Outcome, week: Floats, candidate: Candidate, simulation: SimulationSpace, row: int
) -> None:
    state = simulation.states[row + 1]
    copy_vector(simulation.states[row], state)
    # A call of the finished kernel, where `take_step` would compile all of it again.
    run(
        model,
        week,
        state,
        candidate.flows_m3s[row : row + 1],
        simulation.no_fixed_counts,
        one_step.reservoirs,
        one_step.waterways,
        one_step.units,
        one_step.money,
        one_step.breaches,
        one_step.combinations,
    )


@inline
def _follow_machines(model: Model, out: Outcome, limits: RepairLimits, candidate: Candidate, row: int) -> None:
    """Track the flows that plants and gates took in place of the requests, and correct their ranges to match."""
    for waterway in range(model.river[0].first_spillway):
        asked_m3s = candidate.flows_m3s[row, waterway]
        flow_m3s = out.waterways[waterway].flow_m3s
        is_for_the_water = out.waterways[waterway].reason in (layout.NO_WATER, layout.NO_STORAGE)
        if abs(flow_m3s - asked_m3s) <= CLOSE_M3S or is_for_the_water:
            continue
        if asked_m3s != 0:
            _correct_ranges(candidate.ranges_m3s[row, waterway], asked_m3s, flow_m3s)
        set_flow(model, limits, candidate, row, waterway, flow_m3s)


@inline
def _correct_ranges(ranges_m3s: Floats, asked_m3s: float, flow_m3s: float) -> None:
    """Make the range that held a request end at the flow that was taken instead."""
    for index in range(len(ranges_m3s)):
        low_m3s = ranges_m3s[index, LOW]
        high_m3s = ranges_m3s[index, HIGH]
        if not low_m3s - CLOSE_M3S <= asked_m3s <= high_m3s + CLOSE_M3S:
            continue
        if low_m3s == high_m3s:
            ranges_m3s[index, LOW] = flow_m3s
            ranges_m3s[index, HIGH] = flow_m3s
        elif flow_m3s < asked_m3s:
            ranges_m3s[index, LOW] = min(low_m3s, flow_m3s)
            ranges_m3s[index, HIGH] = flow_m3s
        else:
            ranges_m3s[index, LOW] = flow_m3s
            ranges_m3s[index, HIGH] = max(high_m3s, flow_m3s)


@inline
def _cut_excess_power(
    model: Model, out: Outcome, limits: RepairLimits, candidate: Candidate, row: int, reruns: int
) -> bool:
    """If the net power is too high, cut all generating flows alike, and hold them there. Says whether it was."""
    most_mw = limits.net_power_mw[row, HIGH]
    if most_mw == math.inf:
        return False
    excess_mw = net_power_mw(model, out) - most_mw
    if excess_mw <= layout.TOLERANCE:
        return False

    generated_mw = 0.0
    for plant in range(model.river[0].plant_count):
        generated_mw += max(out.waterways[plant].power_mw, 0.0)
    kept_share = max(1 - excess_mw / generated_mw * (1 + _DEEPER_CUT * reruns), 0.0)
    for plant in range(model.river[0].plant_count):
        most_m3s = kept_share * out.waterways[plant].flow_m3s
        if most_m3s > 0:
            ranges_m3s = candidate.ranges_m3s[row, plant]
            _cap_ranges(ranges_m3s, most_m3s)
            set_flow(
                model, limits, candidate, row, plant, nearest_allowed_m3s(ranges_m3s, most_m3s, 0.0, most_m3s, 0.0)
            )
    return True


@inline
def _cap_ranges(ranges_m3s: Floats, most_m3s: float) -> None:
    """A range that lies wholly above the cap turns into off."""
    for index in range(len(ranges_m3s)):
        if ranges_m3s[index, LOW] <= most_m3s:
            ranges_m3s[index, HIGH] = min(ranges_m3s[index, HIGH], most_m3s)
        else:
            ranges_m3s[index, LOW] = 0.0
            ranges_m3s[index, HIGH] = 0.0


@inline
def _accept_row(model: Model, out: Outcome, limits: RepairLimits, candidate: Candidate, row: int) -> None:
    """Take the kernel's step as it stands."""
    for waterway in range(len(model.waterways)):
        if out.waterways[waterway].flow_m3s != candidate.flows_m3s[row, waterway]:
            set_flow(model, limits, candidate, row, waterway, out.waterways[waterway].flow_m3s)
    for reservoir in range(len(model.reservoirs)):
        # The tracked volumes take every withdrawal as served.
        if out.reservoirs[reservoir].unserved_m3s > 0:
            drift_hm3 = out.reservoirs[reservoir].volume_hm3 - candidate.volumes_hm3[row, reservoir]
            for later in range(row, len(candidate.volumes_hm3)):
                candidate.volumes_hm3[later, reservoir] += drift_hm3


@inline
def _score_row(model: Model, out: Outcome, score: Floats) -> None:
    """The step's objective (Popa eq. 7 less eq. 11), and the breaches of the hard rules."""
    breach = 0.0
    for rule in range(len(model.rules)):
        if not model.rules[rule].is_soft:
            breach += breach_in_tolerances(model.rules[rule], out.breaches[rule])
    score[OBJECTIVE] = objective(out.money)
    score[BREACH] = breach
