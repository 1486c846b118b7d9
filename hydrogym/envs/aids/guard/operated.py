"""One plant's or gate's flow on a river with rules by the day or on the machines: the best of all its pieces."""

import math

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import STEP, TOLERANCE, Model

from .choice import OutletLimits, flow_and_cost, positive_part
from .corridors import HIGH, LOW, clip
from .paths import flows_in_todays_range_m3s, flows_with_a_path_m3s, trace_paths
from .pieces import flow_for_power_m3s, power_mw, ramped_power_mw, split_into_pieces
from .ramps import furthest_m3s
from .records import Corridors, Operating, Periods, RateBounds, StepLimits, StepWorkspace
from .run_times import hold_flows, later_miss_mw, lock_units


@called
def begin_step(
    model: Model, limits: StepLimits, operating: Operating, workspace: StepWorkspace, state: Floats, requests: Floats
) -> None:
    """Take up an episode whose ranges have been found: split them into pieces, and set each outlet's reach."""
    for index in range(len(state)):
        operating.probe_state[index] = state[index]
    lock_units(model, operating, state)
    operating.last_move_mw[:] = 0.0
    for waterway in range(len(operating.outlets)):
        outlet = operating.outlets[waterway]
        operating.wanted_m3s[waterway] = requests[waterway]
        outlet.pinned_m3s = math.nan
        has_pieces = operating.has_machine_rules and waterway < model.river[0].plant_count
        if has_pieces:
            split_into_pieces(model, operating, workspace, waterway)
        if outlet.drift_margin > 0:
            least_m3s = least_flows_m3s(workspace, waterway)[0]
            limits.least_running_m3s[waterway] = least_m3s
            limits.leaps_m3s[waterway, HIGH] = least_m3s

        outlet.reach_low_m3s, outlet.reach_high_m3s = _ramped_flows_m3s(model, operating, workspace, waterway)
        least_m3s, most_m3s = flows_in_todays_range_m3s(operating, waterway, as_index(state[STEP]))
        _narrow_reach(operating, waterway, least_m3s, most_m3s)
        if has_pieces:
            _narrow_reach_by_machines(model, operating, workspace, waterway)


@inline
def _ramped_flows_m3s(
    model: Model, operating: Operating, workspace: StepWorkspace, waterway: int
) -> tuple[float, float]:
    """The least and the most flow that the ramps of flow allow."""
    state = operating.probe_state
    rules = operating.outlet_rules[as_index(state[STEP]), waterway]
    last_m3s = state[model.waterways[waterway].state_at]
    least_flow_at = operating.outlets[waterway].least_flow_at
    start_m3s = 0.0
    pump_start_m3s = 0.0
    stop_m3s = 0.0
    if least_flow_at and last_m3s == 0:
        start_m3s, pump_start_m3s = least_flows_m3s(workspace, waterway)
    elif least_flow_at:
        stop_m3s = state[least_flow_at]
    lowest_m3s = -furthest_m3s(-last_m3s, rules.fall_m3s, pump_start_m3s, stop_m3s)
    return lowest_m3s, furthest_m3s(last_m3s, rules.rise_m3s, start_m3s, stop_m3s)


@inline
def least_flows_m3s(workspace: StepWorkspace, plant: int) -> tuple[float, float]:
    """Of one turbine and of one pump in this step, unsigned; 0 where none can run."""
    generating_m3s = math.inf
    pumping_m3s = math.inf
    for index in range(1, workspace.range_counts[plant]):
        flow_range = workspace.ranges_m3s[plant, index]
        if flow_range[LOW] < 0:
            pumping_m3s = min(pumping_m3s, -flow_range[HIGH])
        else:
            generating_m3s = min(generating_m3s, flow_range[LOW])
    return (generating_m3s if generating_m3s < math.inf else 0.0), (pumping_m3s if pumping_m3s < math.inf else 0.0)


@inline
def _narrow_reach(operating: Operating, waterway: int, least_m3s: float, most_m3s: float) -> None:
    """As far towards these limits as the reach allows."""
    outlet = operating.outlets[waterway]
    outlet.reach_low_m3s = clip(least_m3s, outlet.reach_low_m3s, outlet.reach_high_m3s)
    outlet.reach_high_m3s = clip(most_m3s, outlet.reach_low_m3s, outlet.reach_high_m3s)


@inline
def _narrow_reach_by_machines(model: Model, operating: Operating, workspace: StepWorkspace, plant: int) -> None:
    """To the span of the flows that keep the run times and the ramp of power, if any do."""
    probe = operating.probe
    state = operating.probe_state
    least_mw, most_mw = ramped_power_mw(operating, plant, as_index(state[STEP]))
    least_m3s = math.inf
    most_m3s = -math.inf
    for piece in range(workspace.range_counts[plant]):
        if operating.pieces[plant, piece].early_units > 0:
            continue
        low_m3s = workspace.ranges_m3s[plant, piece, LOW]
        high_m3s = workspace.ranges_m3s[plant, piece, HIGH]
        if most_mw < math.inf:
            low_m3s = flow_for_power_m3s(model, probe, state, plant, low_m3s, high_m3s, least_mw)
            high_m3s = flow_for_power_m3s(model, probe, state, plant, low_m3s, high_m3s, most_mw)
            if not least_mw - TOLERANCE <= power_mw(model, probe, state, plant, low_m3s) <= most_mw + TOLERANCE:
                continue
        least_m3s = min(least_m3s, low_m3s)
        most_m3s = max(most_m3s, high_m3s)
    if least_m3s <= most_m3s:
        _narrow_reach(operating, plant, least_m3s, most_m3s)


@called
def choose_piece_flow_m3s(
    model: Model,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds,
    operating: Operating,
    workspace: StepWorkspace,
    waterway: int,
    flows_m3s: Floats,
    shared: OutletLimits,
) -> float:
    """As `choose_flow_m3s`, from the request in `flows_m3s`. Each piece narrows the `shared` limits by its own paths.

    Run times rank with the flow's own rules, and the cascade's power in the steps ahead comes next.
    """
    step = as_index(operating.probe_state[STEP])
    outlet = operating.outlets[waterway]
    source = model.reservoirs[model.waterways[waterway].source]
    for position in range(source.outlets_at, source.outlets_end):
        other = as_index(model.outlets[position])
        if outlet.has_inertia and other != waterway:
            trace_paths(limits, rates, operating, other, flows_m3s[other], step, as_index(0))

    is_pinned = not math.isnan(outlet.pinned_m3s)
    best_m3s = 0.0
    best_piece = 0
    best_cost = (math.inf, 0.0, 0.0, 0.0, 0.0)
    for index in range(workspace.range_counts[waterway]):
        piece = operating.pieces[waterway, index]
        low_m3s = workspace.ranges_m3s[waterway, index, LOW]
        high_m3s = workspace.ranges_m3s[waterway, index, HIGH]
        floor_m3s = shared.floor
        ceiling_m3s = shared.ceiling
        if outlet.has_inertia:
            hold_flows(model, periods, operating, waterway, index, step)
            least_m3s = clip(outlet.window_low_m3s, low_m3s, high_m3s)
            most_m3s = clip(outlet.window_high_m3s, least_m3s, high_m3s)
            path_floor_m3s, path_ceiling_m3s = flows_with_a_path_m3s(
                model, limits, periods, corridors, rates, operating, waterway, least_m3s, most_m3s
            )
            floor_m3s = max(floor_m3s, path_floor_m3s)
            ceiling_m3s = min(ceiling_m3s, max(path_ceiling_m3s, outlet.window_low_m3s))
        piece.floor_m3s = max(floor_m3s, shared.release_due)
        piece.ceiling_m3s = ceiling_m3s
        piece.later_miss_mw = positive_part(later_miss_mw(model, limits, operating, waterway, index, step))

        own = OutletLimits(shared.allowed_low, shared.allowed_high, ceiling_m3s, floor_m3s, shared.release_due)
        flow_m3s, (breach, excess, spill, distance) = flow_and_cost(low_m3s, high_m3s, flows_m3s[waterway], own)
        cost = (breach + piece.early_units, piece.later_miss_mw, excess, spill, distance)
        if is_pinned:
            flow_m3s = clip(outlet.pinned_m3s, low_m3s, high_m3s)
            cost = (abs(flow_m3s - outlet.pinned_m3s), 0.0, 0.0, 0.0, 0.0)
        if cost < best_cost:
            best_m3s = flow_m3s
            best_piece = index
            best_cost = cost
    outlet.piece = best_piece
    return best_m3s
