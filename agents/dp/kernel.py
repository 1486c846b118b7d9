"""The compiled loops: a stage of the backward recursion on a grid, and the forward recursion in a corridor."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import entries, layout
from hydrogym.kernel.jit import entry, inline
from hydrogym.kernel.layout import MAX_HM3, MIN_HM3, STEP, TRANSIT, VOLUME, Model, Record, Records, record
from hydrogym.kernel.money import earnings
from hydrogym.kernel.routing import transit_hm3

_ROUNDING_M3S = 1e-7
_CENTRED = 0.02
"""In cells."""


class Stage(NamedTuple):
    """One step of one lake. Volumes rise, and are in m³/s for a step. A place is a level, in rows of `power_mw`."""

    volumes: Floats
    """Before the step, with what the lake gains in it."""
    places: Floats
    next_volumes: Floats
    next_places: Floats
    """Each of the two places is weighted already, so their sum is the place of the step's head."""
    ranges_m3s: Floats
    power_mw: Floats
    """These two are one combination's, as in a `PowerTable`."""
    money_per_mw: float
    min_release_m3s: float
    max_spill_m3s: float


@inline
def _between(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@entry
def best_landings(stage: Stage, later: Floats, ceilings: Floats, values: Floats, landings: Ints, flows: Floats) -> None:
    """Bellman's equation for Catalão eq. 3: from each volume, the best next one for a combination of units.

    `later` is the value of each next volume. `ceilings` bounds what lower ones can offer, which ends the search
    through ever more spill: its rows are the running maxima of `later`, of the next places and of the step's earnings.
    """
    ranges, power_mw, top = stage.ranges_m3s, stage.power_mw, -1
    last_row, last_column = power_mw.shape[0] - 2, power_mw.shape[1] - 2
    least_m3s, most_m3s = math.inf, -math.inf
    for level in range(len(ranges)):
        if not math.isnan(ranges[level, 0]):
            least_m3s, most_m3s = min(least_m3s, ranges[level, 0]), max(most_m3s, ranges[level, 1])
    for start in range(len(stage.volumes)):
        volume, place = stage.volumes[start], stage.places[start]
        while top + 1 < len(later) and volume - stage.next_volumes[top + 1] >= least_m3s - _ROUNDING_M3S:
            top += 1
        best, best_end, best_m3s = -math.inf, 0, 0.0
        for back in range(top + 1):
            end = np.uint32(top - back)
            release_m3s, head = volume - stage.next_volumes[end], place + stage.next_places[end]
            row = np.uint32(min(int(head), last_row))
            above, up = np.uint32(row + 1), head - row
            low, high = _between(ranges[row, 0], ranges[above, 0], up), _between(ranges[row, 1], ranges[above, 1], up)
            if release_m3s > most_m3s + stage.max_spill_m3s + _ROUNDING_M3S:
                break
            if release_m3s > high:
                highest = place + ceilings[1, end]
                at = min(int(highest), last_row)
                if ceilings[0, end] + _between(ceilings[2, at], ceilings[2, at + 1], highest - at) <= best:
                    break
            least, most = max(low, release_m3s - stage.max_spill_m3s), min(high, release_m3s)
            # A pump's flow is no release, so beside one the spillway has to pass the whole minimum.
            if low < 0:
                most = min(most, release_m3s - stage.min_release_m3s)
            elif release_m3s < stage.min_release_m3s - _ROUNDING_M3S:
                continue
            if math.isnan(low) or least > most + _ROUNDING_M3S:
                continue
            flow_m3s = most if stage.money_per_mw >= 0 else least
            along = min(max((flow_m3s - low) / max(high - low, _ROUNDING_M3S), 0.0), 1.0) * (last_column + 1)
            column = np.uint32(min(int(along), last_column))
            right, over = np.uint32(column + 1), along - column
            lower_mw = _between(power_mw[row, column], power_mw[row, right], over)
            upper_mw = _between(power_mw[above, column], power_mw[above, right], over)
            value = stage.money_per_mw * _between(lower_mw, upper_mw, up) + later[end]
            if value > best:
                best, best_end, best_m3s = value, top - back, flow_m3s
        values[start], landings[start], flows[start] = best, best_end, best_m3s


NONE = -1
OPTION = record(floats="flow_m3s spill_m3s aim_hm3", signed="waterway combination aim_waterway spills_rest")
"""What one lake may do in a step: set one outlet and the spill, then let `aim_way` steer to the volume `aim_hm3`."""
AXIS = record("state_at", "cell_size", signed="half_cells")
"""An entry of the state vector, cut into cells on either side of the plan. The outermost cells have no end."""
LABEL = record(floats="value breach score foreseen_breach")
"""The best way found into a cell. Less breach comes before more money; the last two look past the travel time."""


class Corridor(NamedTuple):
    """The choices around a plan. Arrays have a row for each step left."""

    flows_m3s: Floats
    running: Ints
    options: Records
    """[row, lake, option]. A lake's first option is the one that it takes while the search looks ahead."""
    option_counts: Ints
    combinations: Ints
    """The count of each kind of unit."""
    limits_m3s: Floats
    """[row, waterway, (least, most)] for an outlet that steers."""
    ramps_m3s: Floats
    axes: Records
    centres: Floats
    worth_per_hm3: Floats
    """[row, lake]: what makes ways into one cell comparable, though they leave different water."""
    look_ahead: int
    foreseeable: Bools
    """The rules that count in a look ahead: all but those that a moving lake could still steer to meet."""
    most_breach: float
    """That of the plan: a way that breaks the rules by more is dropped."""


class Search(NamedTuple):
    """The recursion's memory. Cell 0 holds the plan itself, so the best way is never worse."""

    cursor: Ints
    """The row, label and choice to try next. The choice NONE follows the plan."""
    states: Floats
    labels: Records
    """These two are kept for two steps, as [row % 2, cell]."""
    parents: NDArray[np.int32]
    choices: NDArray[np.int32]
    trial_states: Floats
    arrivals_m3s: Floats
    requests: Floats
    fixed: Ints
    reservoirs: Records
    waterways: Records
    units: Records
    money: Floats
    breaches: Floats
    combinations: Records
    """From `requests` on: the arguments of `entries.run` for one step."""


@entry
def advance(model: Model, week: Floats, corridor: Corridor, search: Search, most_trials: int) -> int:
    """Go on trying every choice from every label, up to `most_trials`, and return how many were tried."""
    (row, parent, choice), trials = search.cursor, 0
    while row < len(corridor.options):
        labels, choices = search.labels[row % 2], 1
        for reservoir in range(len(model.reservoirs)):
            choices *= corridor.option_counts[row, reservoir]
        while parent < len(labels):
            while choice < choices and labels[parent].breach < math.inf:
                if trials == most_trials:
                    search.cursor[0], search.cursor[1], search.cursor[2] = row, parent, choice
                    return trials
                _try(model, week, corridor, search, row, parent, choice)
                choice, trials = choice + 1, trials + 1
            labels[parent].breach = labels[parent].foreseen_breach = math.inf  # free for the step after next
            parent, choice = parent + 1, 0
        row, parent, choice = row + 1, 0, NONE
    search.cursor[0] = row
    return trials


@inline
def _try(model: Model, week: Floats, corridor: Corridor, search: Search, row: int, parent: int, choice: int) -> None:
    """Take a choice through the simulator's own step, and keep it if it is the best way into its cell."""
    state, ahead, label = search.trial_states[0], search.trial_states[1], search.labels[row % 2, parent]
    value, breach, score, foreseen = label.value, label.breach, label.value, label.breach
    last = min(row + corridor.look_ahead, len(corridor.options) - 1)
    _copy(search.states[row % 2, parent], ahead)
    for later in range(row, last + 1):
        score += _take(model, week, corridor, search, ahead, later, choice if later == row else 0)
        foreseen += _breach(model, corridor, search, later > row)
        if later == row:
            value, breach = score, foreseen
            _copy(ahead, state)
            if breach > corridor.most_breach and choice != NONE:
                return
    score += _worth(model, corridor.worth_per_hm3[last], ahead)
    cell = 0 if choice == NONE else _cell(corridor, row, state)
    held = search.labels[1 - row % 2, cell]
    if foreseen < held.foreseen_breach or (foreseen == held.foreseen_breach and score > held.score):
        held.value, held.breach, held.score, held.foreseen_breach = value, breach, score, foreseen
        search.parents[row, cell], search.choices[row, cell] = parent, choice
        _copy(state, search.states[1 - row % 2, cell])


@entry
def retrace(
    model: Model,
    week: Floats,
    corridor: Corridor,
    search: Search,
    state: Floats,
    choices: Ints,
    flows_m3s: Floats,
    running: Ints,
) -> None:
    """Write down the requests that a row of choices makes from a state."""
    for row in range(len(choices)):
        _take(model, week, corridor, search, state, row, choices[row])
        _copy(search.requests[0], flows_m3s[row])
        _copy(search.fixed[0], running[row])


@inline
def _copy(source: Floats | Ints, target: Floats | Ints) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inline
def _cell(corridor: Corridor, row: int, state: Floats) -> int:
    """Ways that end on a cell's centre are kept apart from the rest, so that no rough comparison can lose them."""
    cell, centred = 0, True
    for index in range(len(corridor.axes)):
        axis = corridor.axes[index]
        half, offset = axis.half_cells, (state[axis.state_at] - corridor.centres[row, index]) / axis.cell_size
        place = int(min(max(offset, -half), half) + half + 0.5)
        cell, centred = cell * (2 * half + 1) + place, centred and abs(offset + half - place) < _CENTRED
    return 1 + 2 * cell + centred


@inline
def _worth(model: Model, per_hm3: Floats, state: Floats) -> float:
    total, arrives = 0.0, state[STEP] < model.river[0].steps
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        total += per_hm3[index] * (state[reservoir.state_at + VOLUME] + arrives * transit_hm3(model, reservoir, state))
    return total


@inline
def _breach(model: Model, corridor: Corridor, search: Search, looking_ahead: bool) -> float:
    """The last step's breaches, in whole tolerances."""
    total = 0.0
    for index in range(len(model.rules)):
        if search.breaches[0, index] != 0 and (corridor.foreseeable[index] or not looking_ahead):
            total += np.ceil(abs(search.breaches[0, index]) / model.rules[index].tolerance)
    return total


@inline
def _take(
    model: Model, week: Floats, corridor: Corridor, search: Search, state: Floats, row: int, choice: int
) -> float:
    """Take a step, with an option for each lake as the digits of `choice`, and return its earnings."""
    _copy(corridor.flows_m3s[row], search.requests[0])
    _copy(corridor.running[row], search.fixed[0])
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        search.arrivals_m3s[index] = state[reservoir.state_at + TRANSIT] if reservoir.transit_steps else 0.0
    digits = np.uint32(choice)
    for turn in range(len(model.reservoirs) if choice != NONE else 0):
        index = model.reservoirs[turn].nth_upstream
        count = np.uint32(corridor.option_counts[row, index])
        option, digits = corridor.options[row, index, digits % count], np.uint32(digits // count)
        _request(model, week, corridor, search, state, row, index, option)
    entries.run(
        model,
        week,
        state,
        search.requests,
        search.fixed,
        search.reservoirs,
        search.waterways,
        search.units,
        search.money,
        search.breaches,
        search.combinations,
    )
    return earnings(search.money[0])


@inline
def _request(
    model: Model, week: Floats, corridor: Corridor, search: Search, state: Floats, row: int, index: int, option: Record
) -> None:
    """Fill in a lake's requests, and tell the lakes below what to expect. The simulator has the last word."""
    river, reservoir, request, step = model.river[0], model.reservoirs[index], search.requests[0], int(state[STEP])
    now, spillway = model.series[step], river.first_spillway + index
    request[option.waterway], request[spillway] = option.flow_m3s, option.spill_m3s
    if option.combination != NONE:
        for unit in range(model.waterways[option.waterway].units_at, model.waterways[option.waterway].units_end):
            search.fixed[0, unit] = corridor.combinations[option.combination, unit]
    # What the lake would hold with its outlets shut, in m³/s for a step.
    water = state[reservoir.state_at + VOLUME] * river.m3s_per_hm3 + search.arrivals_m3s[index]
    water += week[river.inflows_at + index, step] - now[reservoir.series_at + layout.WITHDRAWAL_M3S]
    if option.aim_waterway != NONE:
        excess_m3s = water - option.aim_hm3 * river.m3s_per_hm3 - request[spillway]
        for position in range(reservoir.outlets_at, reservoir.outlets_end):
            excess_m3s -= request[model.outlets[position]]
        if abs(excess_m3s) > _ROUNDING_M3S:
            unspilled_m3s = min(max(-excess_m3s, 0.0), request[spillway])
            request[spillway] -= unspilled_m3s
            least, most = corridor.limits_m3s[row, option.aim_waterway]
            wanted_m3s = request[option.aim_waterway] + excess_m3s + unspilled_m3s
            request[option.aim_waterway] = min(max(wanted_m3s, least), most)
            request[spillway] += option.spills_rest * max(wanted_m3s - most, 0.0)
    released_m3s = 0.0
    for position in range(reservoir.outlets_at, reservoir.outlets_end):
        link = model.outlets[position]
        if step > 0 or model.waterways[link].has_past:
            last_m3s, ramp_m3s = state[model.waterways[link].state_at], corridor.ramps_m3s[link]
            request[link] = min(max(request[link], last_m3s - ramp_m3s), last_m3s + ramp_m3s)
        flow_m3s = min(request[link], max(water - now[reservoir.series_at + MIN_HM3] * river.m3s_per_hm3, 0.0))
        water, released_m3s = water - flow_m3s, released_m3s + max(flow_m3s, 0.0)
        _expect(search, model.waterways[link], flow_m3s)
    request[spillway] = max(request[spillway], now[reservoir.series_at + layout.MIN_RELEASE_M3S] - released_m3s)
    overflow_m3s = water - now[reservoir.series_at + MAX_HM3] * river.m3s_per_hm3
    _expect(search, model.waterways[spillway], max(request[spillway], overflow_m3s))


@inline
def _expect(search: Search, waterway: Record, flow_m3s: float) -> None:
    if waterway.target >= 0:
        search.arrivals_m3s[waterway.target] += flow_m3s * (waterway.instant_share if flow_m3s > 0 else 1.0)
