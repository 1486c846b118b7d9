"""Steer a whole cascade for one step: find the corridors, decide the reservoirs from the top, and try the result."""

import math

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.entries import run
from hydrogym.kernel.jit import as_index, entry, inline
from hydrogym.kernel.layout import STEP, TOLERANCE, TRANSIT, Model, Outcome
from hydrogym.kernel.quantities import net_power_mw

from .choice import HEAD_MARGIN, correct_range, find_ranges, is_at_full_pumping
from .corridors import HIGH, ROUNDING, book_flow, close_step, narrow, set_own_bounds, set_releases
from .days import narrow_by_days, narrow_by_level_ranges, narrow_level_windows
from .levels import bound_volume_changes
from .operated import begin_step, least_flows_m3s
from .outlets import steer_reservoir
from .rates import book_arrivals, bound_flows, narrow_by_ramps, set_limited_releases
from .records import Corridors, Operating, Periods, RateBounds, Routes, StepLimits, StepWorkspace
from .redispatch import redispatch
from .run_times import NO_PIECE

_MOST_TRIALS = 8
"""Of one step on the kernel. After so many, the flows stand as they are."""
_MOST_OPERATING_TRIALS = 14
"""The same where a load may have to be met exactly."""
_MOST_CORRECTIONS = 5
"""Of those trials, how many may lead to corrected ranges. The rest are left for spill to make up."""


def _steer_all(
    model: Model,
    trial: Outcome,
    routes: Routes,
    limits: StepLimits,
    rates: RateBounds | None,
    operating: Operating | None,
    periods: Periods,
    corridors: Corridors,
    workspace: StepWorkspace,
    needs_trial: bool,
    episodes: Ints,
    weeks: Floats,
    volumes_hm3: Floats,
    states: Floats,
    requests_m3s: Floats,
    flows_m3s: Floats,
    has_acted: Bools,
) -> None:
    """Fill in `flows_m3s` and `has_acted` for the `episodes`. `trial` has room for the outcome of one step.

    `rates` is None on a river without rate limits, and `operating` on one without rules by the day or on the machines.
    Numba then leaves out the code for them, which is slow to compile. A river with `operating` has `rates` too.
    """
    most_trials = _MOST_TRIALS if operating is None else _MOST_OPERATING_TRIALS
    reservoirs, waterways, units, money, breaches, combinations = trial
    out = Outcome(reservoirs[0], waterways[0], units[0], money[0], breaches[0], combinations)
    for episode in episodes:
        state = states[episode]
        week = weeks[episode]
        flows = flows_m3s[episode]
        requests = requests_m3s[episode]
        allowed_hm3 = volumes_hm3[episode]
        step = as_index(state[STEP])
        for waterway in range(model.river[0].first_spillway):
            find_ranges(model, out, workspace, state, step, waterway)
            workspace.power_caps_m3s[waterway] = math.inf
        if operating is not None:
            begin_step(model, limits, operating, workspace, state, requests)
            narrow_by_level_ranges(limits, operating, allowed_hm3, state)
            requests = operating.wanted_m3s
            allowed_hm3 = operating.allowed_hm3

        has_acted[episode] = False
        must_steer = True
        for trials in range(most_trials + 1):
            if must_steer:
                _find_corridors(
                    model, routes, limits, periods, corridors, rates, operating, workspace, week, allowed_hm3, state
                )
                has_acted[episode] |= _steer_cascade(
                    model, routes, limits, periods, corridors, rates, operating, workspace, week, state, requests, flows
                )
            if not needs_trial or trials == most_trials:
                break
            if not _breaks_a_rule(model, trial, workspace, week, state, flows_m3s[episode : episode + 1]):
                break
            has_acted[episode] = True
            if operating is None:
                must_steer = _cap_net_power(model, limits, out, rates, workspace, step, trials)
            else:
                must_steer = redispatch(model, limits, operating, workspace, out)
            if rates is not None and trials < _MOST_CORRECTIONS:
                must_steer |= _correct_ranges(model, limits, out, workspace)
            if not must_steer:
                _spill_what_stayed(model, out, workspace, flows)
                if operating is not None:  # another search would find no more
                    break


# An entry point holds the code for one set of argument types.
steer_all = entry(_steer_all)
steer_all_with_rate_limits = entry(_steer_all)
steer_all_with_operating_rules = entry(_steer_all)


@inline
def _find_corridors(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds | None,
    operating: Operating | None,
    workspace: StepWorkspace,
    week: Floats,
    volumes_hm3: Floats,
    state: Floats,
) -> None:
    """Without spill if the guard avoids it and the rules can be met so, and else with it."""
    step = as_index(state[STEP])
    set_own_bounds(model, periods, corridors, week, volumes_hm3, state, step)
    if rates is not None:
        exchange = workspace.exchange
        bound_volume_changes(model, routes, limits, periods, corridors, rates, week, volumes_hm3, state, exchange)
        if operating is not None:
            narrow_level_windows(model, rates, operating, state)
        bound_flows(model, routes, limits, periods, rates, operating, workspace, state)

    lowest = len(model.reservoirs) - 1
    for attempt in range(0 if limits.avoids_spill else 1, 2):
        spills = attempt > 0
        if rates is not None:
            set_limited_releases(model, routes, corridors, rates, spills)
        else:
            set_releases(model, routes, limits, periods, corridors, state, spills)
        is_open = True
        for turn in range(2 * lowest + 1):  # down the river, and back up
            reservoir = as_index(model.reservoirs[min(turn, 2 * lowest - turn)].nth_upstream)
            is_open &= narrow(routes, corridors, reservoir, turn >= lowest, workspace.exchange)
            if rates is not None:
                if operating is not None:
                    is_open &= narrow_by_days(model, periods, corridors, rates, operating, reservoir, state)
                is_open &= narrow_by_ramps(model, limits, corridors, rates, reservoir, step)
            if not (is_open or spills):
                break
        if is_open:
            break


@inline
def _steer_cascade(
    model: Model,
    routes: Routes,
    limits: StepLimits,
    periods: Periods,
    corridors: Corridors,
    rates: RateBounds | None,
    operating: Operating | None,
    workspace: StepWorkspace,
    week: Floats,
    state: Floats,
    requests_m3s: Floats,
    flows_m3s: Floats,
) -> bool:
    """Decide the reservoirs from the top, each knowing what those above have sent. Says if a request was changed."""
    for reservoir in range(len(model.reservoirs)):
        record = model.reservoirs[reservoir]
        workspace.arriving_m3s[reservoir] = state[record.state_at + TRANSIT] if record.transit_steps else 0.0
    if operating is not None:
        for waterway in range(len(operating.outlets)):
            operating.outlets[waterway].piece = NO_PIECE

    has_acted = False
    for turn in range(len(model.reservoirs)):
        reservoir = as_index(model.reservoirs[turn].nth_upstream)
        # With a literal True, Numba would compile `narrow` a second time.
        narrow(routes, corridors, reservoir, turn >= 0, workspace.exchange)
        if rates is not None:
            if operating is not None:
                narrow_by_days(model, periods, corridors, rates, operating, reservoir, state)
            narrow_by_ramps(model, limits, corridors, rates, reservoir, as_index(state[STEP]))
        has_acted |= steer_reservoir(
            model,
            routes,
            limits,
            periods,
            corridors,
            rates,
            operating,
            workspace,
            week,
            state,
            reservoir,
            requests_m3s,
            flows_m3s,
        )
        _book_reservoir(model, routes, corridors, rates, workspace, reservoir, flows_m3s)

    for waterway in range(len(flows_m3s)):
        workspace.planned_m3s[waterway] = flows_m3s[waterway]
        if model.waterways[waterway].limits_need_head:
            flows_m3s[waterway] = _request_m3s(limits, workspace, waterway, flows_m3s[waterway])
    return has_acted


@inline
def _request_m3s(limits: StepLimits, workspace: StepWorkspace, plant: int, planned_m3s: float) -> float:
    """What to ask of a plant whose limits move with the head, so that it runs at the same limit at the real head."""
    if is_at_full_pumping(workspace, plant, planned_m3s):
        return planned_m3s / (1 - HEAD_MARGIN)
    if limits.leaps_m3s[plant, HIGH] > 0 and 0 < planned_m3s <= least_flows_m3s(workspace, plant)[0]:
        return planned_m3s * (1 - 2 * HEAD_MARGIN)  # only its very least flow may start or stop at once
    return planned_m3s


@inline
def _book_reservoir(
    model: Model,
    routes: Routes,
    corridors: Corridors,
    rates: RateBounds | None,
    workspace: StepWorkspace,
    reservoir: int,
    flows_m3s: Floats,
) -> None:
    record = model.reservoirs[reservoir]
    for position in range(record.outlets_at, record.outlets_end):
        waterway = as_index(model.outlets[position])
        book_flow(model, routes, corridors, waterway, flows_m3s[waterway], workspace.arriving_m3s)
    spillway = model.river[0].first_spillway + reservoir
    book_flow(model, routes, corridors, spillway, flows_m3s[spillway], workspace.arriving_m3s)
    close_step(corridors, reservoir)
    if rates is not None:
        book_arrivals(model, routes, rates, reservoir, flows_m3s, corridors.low.shape[1])


@inline
def _breaks_a_rule(
    model: Model, trial: Outcome, workspace: StepWorkspace, week: Floats, state: Floats, request_m3s: Floats
) -> bool:
    """Take the step on a copy of the state, and leave its outcome in `trial`. Only a hard rule counts."""
    for index in range(len(state)):
        workspace.trial_state[index] = state[index]
    reservoirs, waterways, units, money, breaches, combinations = trial
    counts = workspace.no_fixed_counts
    run(
        model,
        week,
        workspace.trial_state,
        request_m3s,
        counts,
        reservoirs,
        waterways,
        units,
        money,
        breaches,
        combinations,
    )
    is_broken = False
    for index in range(len(model.rules)):
        is_broken |= breaches[0, index] != 0 and not model.rules[index].is_soft
    return is_broken


@inline
def _cap_net_power(
    model: Model,
    limits: StepLimits,
    out: Outcome,
    rates: RateBounds | None,
    workspace: StepWorkspace,
    step: int,
    trials: int,
) -> bool:
    """If the trial's net power was above its cap, cut all generating flows alike. Says if it was."""
    excess_mw = net_power_mw(model, out) - limits.net_power_mw[step, HIGH]
    if excess_mw <= TOLERANCE:
        return False

    generated_mw = 0.0
    for plant in range(model.river[0].plant_count):
        generated_mw += max(out.waterways[plant].power_mw, 0.0)
    boldness = 1 + trials  # power is not in proportion to flow
    for plant in range(model.river[0].plant_count):
        flow_m3s = max(out.waterways[plant].flow_m3s, 0.0)
        cap_m3s = max(1 - excess_mw / generated_mw * boldness, 0.0) * flow_m3s
        if rates is not None:  # a plant that cannot go lower leaves it to the others
            cap_m3s = max(cap_m3s, rates.flow_low[plant, 0])
        workspace.power_caps_m3s[plant] = cap_m3s
    return True


@inline
def _correct_ranges(model: Model, limits: StepLimits, out: Outcome, workspace: StepWorkspace) -> bool:
    """Take up the flows that the real heads gave, as spill cannot always make up for them. Says if any differed."""
    has_differed = False
    for plant in range(model.river[0].plant_count):
        planned_m3s = workspace.planned_m3s[plant]
        real_m3s = out.waterways[plant].flow_m3s
        if model.waterways[plant].limits_need_head and abs(real_m3s - planned_m3s) > ROUNDING:
            ranges_m3s = workspace.ranges_m3s[plant, : workspace.range_counts[plant]]
            correct_range(ranges_m3s, planned_m3s, real_m3s, limits.leaps_m3s[plant, HIGH] > 0)
            has_differed = True
    return has_differed


@inline
def _spill_what_stayed(model: Model, out: Outcome, workspace: StepWorkspace, flows_m3s: Floats) -> None:
    """Let each spillway make up what its reservoir's plants and gates passed less than was planned."""
    first_spillway = model.river[0].first_spillway
    for spillway in range(first_spillway, len(flows_m3s)):
        flows_m3s[spillway] = workspace.planned_m3s[spillway]
    for waterway in range(first_spillway):
        stayed_m3s = workspace.planned_m3s[waterway] - out.waterways[waterway].flow_m3s
        flows_m3s[first_spillway + model.waterways[waterway].source] += stayed_m3s
    for spillway in range(first_spillway, len(flows_m3s)):
        flows_m3s[spillway] = max(flows_m3s[spillway], 0.0)
