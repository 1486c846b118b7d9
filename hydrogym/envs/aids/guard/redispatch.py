"""Move the plants' flows when a trial step breaks a rule on power: a least output, a cap, a reserve or a ramp.

Each plant is given one of its pieces. Let their generation g lie in [g_low, g_high] and their pumping p ≤ 0 in
[p_low, p_high], and let the running turbines give from L at least load to G at full load. The rules then ask

    least output ≤ g + p ≤ most output        L + room down ≤ g ≤ G − room up

which is a test of intervals. A local search changes the piece of one plant at a time, or of two, to pass that test with
the least change of power. Within their pieces the plants then share what is left in proportion to their room.

It first keeps to the flows that leave the rules on water within reach, and goes beyond them only as far as it must.
"""

import math
from typing import NamedTuple

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import as_index, called, inline
from hydrogym.kernel.layout import STEP, TOLERANCE, Model, Outcome
from hydrogym.kernel.quantities import net_power_mw, room_mw

from .corridors import HIGH, LOW, ROUNDING, clip
from .pieces import flow_for_power_m3s, last_room_mw, power_mw, ramped_power_mw
from .records import Operating, StepLimits, StepWorkspace

# What a piece offers, in MW: the last axis of `Operating.offers_mw`. `totals_mw` is their sum over the chosen pieces.
# Generation and pumping each have a block of three, whose NEAREST is the power nearest to the plant's present one.
NEAREST = 2
GENERATION = 0
PUMPING = 3
FULL_LOAD, LEAST_LOAD, MOVED, BREACH, LATER_MISS, OFFER_COLUMNS = range(6, 12)
# The places of `Operating.last_move_mw`.
_NET_BEFORE = 0
_NET_CHANGE = 1

_SLACKS = ((0.0, 0.0), (0.1, 0.0), (math.inf, 0.0), (math.inf, 0.05), (math.inf, 0.2), (math.inf, math.inf))
"""In turn: how far a flow may go below its floor, and above its ceiling, as shares of the plant's range."""
_MISS_PRECISION_MW = TOLERANCE / 2
_MOST_GAIN = 20.0


class PowerRules(NamedTuple):
    """What this step asks of the cascade, in MW."""

    least: float
    most: float
    room_up: float
    room_down: float


@called
def redispatch(model: Model, limits: StepLimits, operating: Operating, workspace: StepWorkspace, out: Outcome) -> bool:
    """Set the plants' wanted and pinned flows from the trial in `out`. Says whether any has moved."""
    step = as_index(operating.probe_state[STEP])
    held = operating.step_rules[step]
    net_mw = limits.net_power_mw[step]
    rules = PowerRules(net_mw[LOW], net_mw[HIGH], held.room_up_mw, held.room_down_mw)
    if not operating.has_machine_rules or _keeps(model, operating, out, rules, step):
        return False
    rules = _calibrate(model, operating, workspace, out, rules)

    # A plant below a junction follows the one above it, so the last move may have done more than it was meant to.
    last_move_mw = operating.last_move_mw
    net_now_mw = net_power_mw(model, out)
    gain = 1.0
    if abs(last_move_mw[_NET_CHANGE]) > ROUNDING:
        gain = clip((net_now_mw - last_move_mw[_NET_BEFORE]) / last_move_mw[_NET_CHANGE], 1.0, _MOST_GAIN)
    last_move_mw[_NET_BEFORE] = net_now_mw

    best_miss = (math.inf, math.inf)
    for below_floor, above_ceiling in _SLACKS:
        for plant in range(len(operating.chosen_pieces)):
            _set_offers(model, operating, workspace, out, plant, below_floor, above_ceiling)
        miss = _search(operating, workspace, rules)
        if miss < best_miss:
            best_miss = miss
            last_move_mw[_NET_CHANGE] = _share_out(model, operating, workspace, rules, gain) - net_now_mw
        if miss == (0.0, 0.0):
            break

    has_moved = False
    for plant in range(len(operating.chosen_pieces)):
        has_moved |= abs(operating.wanted_m3s[plant] - workspace.planned_m3s[plant]) > ROUNDING
    return has_moved


@inline
def _keeps(model: Model, operating: Operating, out: Outcome, rules: PowerRules, step: int) -> bool:
    net_mw = net_power_mw(model, out)
    up_mw, down_mw = room_mw(model, out)
    miss_mw = max(rules.least - net_mw, net_mw - rules.most, rules.room_up - up_mw, rules.room_down - down_mw)
    for plant in range(len(operating.chosen_pieces)):
        least_mw, most_mw = ramped_power_mw(operating, plant, step)
        miss_mw = max(miss_mw, least_mw - out.waterways[plant].power_mw, out.waterways[plant].power_mw - most_mw)
    return bool(miss_mw <= TOLERANCE)


@inline
def _calibrate(
    model: Model, operating: Operating, workspace: StepWorkspace, out: Outcome, rules: PowerRules
) -> PowerRules:
    """Make the plants alone agree with the trial, whose heads are the real ones: by a factor each, and by the rooms."""
    up_error_mw, down_error_mw = room_mw(model, out)
    for plant in range(len(operating.chosen_pieces)):
        alone_mw = power_mw(model, operating.probe, operating.probe_state, plant, workspace.planned_m3s[plant])
        up_mw, down_mw = last_room_mw(model, operating.probe, plant)
        factor = clip(out.waterways[plant].power_mw / alone_mw, 0.5, 2.0) if abs(alone_mw) > ROUNDING else 1.0
        operating.outlets[plant].power_factor = factor
        up_error_mw -= factor * up_mw
        down_error_mw -= factor * down_mw
    return PowerRules(rules.least, rules.most, rules.room_up - up_error_mw, rules.room_down - down_error_mw)


@inline
def _set_offers(
    model: Model,
    operating: Operating,
    workspace: StepWorkspace,
    out: Outcome,
    plant: int,
    below_floor: float,
    above_ceiling: float,
) -> None:
    """Open the part of each of a plant's pieces that may be used, and set what it offers. The present flow may stay."""
    probe = operating.probe
    state = operating.probe_state
    outlet = operating.outlets[plant]
    ranges_m3s = workspace.ranges_m3s[plant, : workspace.range_counts[plant]]
    planned_m3s = workspace.planned_m3s[plant]
    least_mw, most_mw = ramped_power_mw(operating, plant, as_index(state[STEP]))
    size_m3s = TOLERANCE
    for index in range(len(ranges_m3s)):
        size_m3s = max(size_m3s, -ranges_m3s[index, LOW], ranges_m3s[index, HIGH])

    for index in range(len(ranges_m3s)):
        piece = operating.pieces[plant, index]
        low_m3s = max(ranges_m3s[index, LOW], outlet.window_low_m3s, piece.floor_m3s - below_floor * size_m3s)
        high_m3s = min(ranges_m3s[index, HIGH], outlet.window_high_m3s, piece.ceiling_m3s + above_ceiling * size_m3s)
        if index == outlet.piece:
            present_m3s = clip(planned_m3s, ranges_m3s[index, LOW], ranges_m3s[index, HIGH])
            low_m3s = min(low_m3s, present_m3s)
            high_m3s = max(high_m3s, present_m3s)
        piece.open_low_m3s = low_m3s
        piece.open_high_m3s = high_m3s
        if low_m3s > high_m3s:
            continue

        pumps = ranges_m3s[index, LOW] < 0
        factor = outlet.power_factor if pumps == (planned_m3s < 0) else 1.0
        piece.power_factor = factor
        piece.open_low_m3s = flow_for_power_m3s(model, probe, state, plant, low_m3s, high_m3s, least_mw / factor)
        low_m3s = piece.open_low_m3s
        piece.open_high_m3s = flow_for_power_m3s(model, probe, state, plant, low_m3s, high_m3s, most_mw / factor)
        piece.nearest_m3s = clip(planned_m3s, low_m3s, piece.open_high_m3s)
        low_mw = factor * power_mw(model, probe, state, plant, low_m3s)
        high_mw = factor * power_mw(model, probe, state, plant, piece.open_high_m3s)
        nearest_mw = factor * power_mw(model, probe, state, plant, piece.nearest_m3s)
        up_mw, down_mw = last_room_mw(model, probe, plant)

        offer_mw = operating.offers_mw[plant, index]
        offer_mw[:] = 0.0
        block = PUMPING if pumps else GENERATION
        offer_mw[block + LOW] = min(low_mw, nearest_mw)
        offer_mw[block + HIGH] = max(high_mw, nearest_mw)
        offer_mw[block + NEAREST] = nearest_mw
        if not pumps:
            offer_mw[FULL_LOAD] = nearest_mw + factor * up_mw
            offer_mw[LEAST_LOAD] = nearest_mw - factor * down_mw
        offer_mw[MOVED] = abs(nearest_mw - out.waterways[plant].power_mw)
        offer_mw[BREACH] = piece.early_units + max(least_mw - nearest_mw, nearest_mw - most_mw, 0.0)
        offer_mw[LATER_MISS] = piece.later_miss_mw


@inline
def _generation_wanted_mw(
    totals_mw: Floats, rules: PowerRules, pumps_low: float, pumps_high: float
) -> tuple[float, float]:
    """The least and the most generation that keep the rules, with pumping in this range."""
    least_mw = max(totals_mw[LEAST_LOAD] + rules.room_down, rules.least - pumps_high)
    most_mw = min(totals_mw[FULL_LOAD] - rules.room_up, rules.most - pumps_low)
    return least_mw, most_mw


@inline
def _cost(totals_mw: Floats, rules: PowerRules) -> tuple[float, float, float]:
    """Of the chosen pieces: what they miss now, what they miss later, and how far they move the plants."""
    least_mw, most_mw = _generation_wanted_mw(totals_mw, rules, totals_mw[PUMPING + LOW], totals_mw[PUMPING + HIGH])
    miss_mw = totals_mw[BREACH] + max(least_mw - most_mw, 0.0)
    miss_mw += max(least_mw - totals_mw[GENERATION + HIGH], 0.0) + max(totals_mw[GENERATION + LOW] - most_mw, 0.0)
    pumping_mw = totals_mw[PUMPING + NEAREST]
    least_mw, most_mw = _generation_wanted_mw(totals_mw, rules, pumping_mw, pumping_mw)
    generation_mw = totals_mw[GENERATION + NEAREST]
    moved_mw = totals_mw[MOVED] + max(least_mw - generation_mw, generation_mw - most_mw, 0.0)
    return _in_steps(miss_mw), _in_steps(totals_mw[LATER_MISS]), _in_steps(moved_mw)


@inline
def _in_steps(amount_mw: float) -> float:
    """So that rounding decides no comparison."""
    return (amount_mw / _MISS_PRECISION_MW + 0.5) // 1


@inline
def _choose(operating: Operating, plant: int, piece: int) -> None:
    before = operating.chosen_pieces[plant]
    for column in range(OFFER_COLUMNS):
        change_mw = operating.offers_mw[plant, piece, column] - operating.offers_mw[plant, before, column]
        operating.totals_mw[column] += change_mw
    operating.chosen_pieces[plant] = piece


@inline
def _is_open(operating: Operating, plant: int, piece: int) -> bool:
    return bool(operating.pieces[plant, piece].open_low_m3s <= operating.pieces[plant, piece].open_high_m3s)


@inline
def _search(operating: Operating, workspace: StepWorkspace, rules: PowerRules) -> tuple[float, float]:
    """Set `chosen_pieces` and their `totals_mw`, starting from the present ones. Gives what they miss now and later."""
    chosen = operating.chosen_pieces
    operating.totals_mw[:] = 0.0
    for plant in range(len(chosen)):
        chosen[plant] = operating.outlets[plant].piece
        for column in range(OFFER_COLUMNS):
            operating.totals_mw[column] += operating.offers_mw[plant, chosen[plant], column]

    cost = _cost(operating.totals_mw, rules)
    for _ in range(2 * len(chosen)):
        best_cost, plant, piece = _best_change(operating, workspace, rules, as_index(0))
        if best_cost < cost:
            _choose(operating, plant, piece)
        elif cost[0] == 0 or not _change_two(operating, workspace, rules, cost):
            break
        cost = _cost(operating.totals_mw, rules)
    return cost[0], cost[1]


@called
def _best_change(
    operating: Operating, workspace: StepWorkspace, rules: PowerRules, first_plant: int
) -> tuple[tuple[float, float, float], int, int]:
    """The least cost that another piece for one plant gives, from `first_plant` on, with that plant and piece."""
    best_cost = (math.inf, 0.0, 0.0)
    best_plant = 0
    best_piece = 0
    for plant in range(first_plant, len(operating.chosen_pieces)):
        present = operating.chosen_pieces[plant]
        for piece in range(workspace.range_counts[plant]):
            if piece == present or not _is_open(operating, plant, piece):
                continue
            _choose(operating, plant, piece)
            cost = _cost(operating.totals_mw, rules)
            if cost < best_cost:
                best_cost = cost
                best_plant = plant
                best_piece = piece
        _choose(operating, plant, present)
    return best_cost, best_plant, best_piece


@inline
def _change_two(
    operating: Operating, workspace: StepWorkspace, rules: PowerRules, cost: tuple[float, float, float]
) -> bool:
    """Make the best change of two plants at once, if it costs less than this. Says whether there is one."""
    best = (-1, 0, 0, 0)
    for plant in range(len(operating.chosen_pieces) - 1):
        present = operating.chosen_pieces[plant]
        for piece in range(workspace.range_counts[plant]):
            if piece == present or not _is_open(operating, plant, piece):
                continue
            _choose(operating, plant, piece)
            pair_cost, other, other_piece = _best_change(operating, workspace, rules, plant + 1)
            if pair_cost < cost:
                cost = pair_cost
                best = (plant, piece, other, other_piece)
        _choose(operating, plant, present)
    plant, piece, other, other_piece = best
    if plant >= 0:
        _choose(operating, plant, piece)
        _choose(operating, other, other_piece)
    return plant >= 0


@inline
def _share_out(model: Model, operating: Operating, workspace: StepWorkspace, rules: PowerRules, gain: float) -> float:
    """Give each plant its flow within its chosen piece, and return the net power that this aims at."""
    totals_mw = operating.totals_mw
    pumping_mw = totals_mw[PUMPING + NEAREST]
    least_mw, most_mw = _generation_wanted_mw(totals_mw, rules, pumping_mw, pumping_mw)
    generation_mw = clip(totals_mw[GENERATION + NEAREST], least_mw, most_mw)
    least_mw, most_mw = _generation_wanted_mw(totals_mw, rules, totals_mw[PUMPING + LOW], totals_mw[PUMPING + HIGH])
    generation_mw = clip(generation_mw, least_mw, most_mw)
    generation_mw = clip(generation_mw, totals_mw[GENERATION + LOW], totals_mw[GENERATION + HIGH])
    pumping_mw = clip(pumping_mw, rules.least - generation_mw, rules.most - generation_mw)

    net_mw = 0.0
    for plant in range(len(operating.chosen_pieces)):
        index = operating.chosen_pieces[plant]
        piece = operating.pieces[plant, index]
        offer_mw = operating.offers_mw[plant, index]
        block = PUMPING if workspace.ranges_m3s[plant, index, LOW] < 0 else GENERATION
        change_mw = ((pumping_mw if block == PUMPING else generation_mw) - totals_mw[block + NEAREST]) / gain
        end = block + (HIGH if change_mw > 0 else LOW)
        all_room_mw = totals_mw[end] - totals_mw[block + NEAREST]

        aim_mw = offer_mw[block + NEAREST]
        flow_m3s = piece.nearest_m3s
        if min(abs(change_mw), abs(all_room_mw)) > ROUNDING:
            aim_mw += min(change_mw / all_room_mw, 1.0) * (offer_mw[end] - aim_mw)
            low_m3s = piece.nearest_m3s if change_mw > 0 else piece.open_low_m3s
            high_m3s = piece.open_high_m3s if change_mw > 0 else piece.nearest_m3s
            alone_mw = aim_mw / piece.power_factor
            flow_m3s = flow_for_power_m3s(
                model, operating.probe, operating.probe_state, plant, low_m3s, high_m3s, alone_mw
            )
        net_mw += aim_mw

        # A flow that suits its corridor stays free, so that it can follow what the plants above it change.
        suits_corridor = piece.floor_m3s - ROUNDING <= flow_m3s <= piece.ceiling_m3s + ROUNDING
        operating.wanted_m3s[plant] = flow_m3s
        operating.outlets[plant].pinned_m3s = math.nan if suits_corridor and piece.later_miss_mw == 0 else flow_m3s
    return net_mw
