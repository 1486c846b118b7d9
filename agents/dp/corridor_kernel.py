"""Compiled: the forward recursion in a corridor around a plan.

The states near the plan are cut into cells. After each step, a cell holds one label: the best path found into it, with
the simulator's own state at its end.

    label[t+1][cell(s')] = best over labels (s, breach, value) of step t and choices u of
                           (s', breach + breach(s, u), value + earnings(s, u)),   where s' = step(s, u)

Less breach comes before more money. Paths into one cell leave different water, so they are compared by a score: the
value, plus what some steps ahead earn, plus a rough value of the water that is then left.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import entries
from hydrogym.kernel.jit import entry, inline
from hydrogym.kernel.layout import STEP, TRANSIT, VOLUME, Model, Outcome, Records, record
from hydrogym.kernel.money import earnings
from hydrogym.kernel.routing import transit_hm3
from hydrogym.simulation.simulator import Simulator

from .steering import MOVE, NONE, RESERVOIR_LIMITS, WATERWAY_LIMITS, SteeringLimits, set_requests

AXIS = record("state_at", "cell_size", signed="half_cells")
"""An entry of the state vector, cut into cells on either side of the plan. The outermost cells have no end."""
LABEL = record(floats="value breach score foreseen_breach")
"""The best path found into a cell. The last two include the steps ahead. An empty cell has an infinite breach."""

PLAN_CELL = 0
"""It holds the plan itself, so the best path is never worse than the plan."""
FOLLOW_PLAN = -1
"""The choice that changes nothing. Any other is a number whose digits are the reservoirs' moves."""
_FIRST_MOVES = 0
"""The choice that is taken in the steps ahead."""
_CENTRE_WIDTH_CELLS = 0.02
"""A path that ends this near to a cell's centre counts as on it."""

# The entries of `LabelStore.cursor`.
CURSOR_ROW, _CURSOR_PARENT, _CURSOR_CHOICE = range(3)


class SweepCorridor(NamedTuple):
    """The choices around a plan, and the cells into which their states fall. Arrays have a row for each step left."""

    flows_m3s: Floats
    running: Ints
    """These two are the plan."""
    moves: Records
    """[row, reservoir, move], with the open moves first."""
    move_counts: Ints
    """[row, reservoir]: how many are open."""
    running_by_mode: Ints
    """[mode, unit type]: the counts that a move's mode fixes."""
    limits: SteeringLimits
    axes: Records
    centres: Floats
    """[row, axis]: the middle of the central cell."""
    water_values_per_hm3: Floats
    """[row, reservoir]."""
    look_ahead: int
    """In steps, so that a choice is judged once its water has arrived."""
    counts_ahead: Bools
    """By rule: whether its breaches count in the steps ahead."""
    most_breach: float
    """A path that breaks the rules by more is dropped."""


class LabelStore(NamedTuple):
    """The recursion's memory, and its working space."""

    cursor: Ints
    """The row, parent cell and choice to try next."""
    labels: Records
    states: Floats
    """These two are kept for two steps, as [row % 2, cell]."""
    parents: NDArray[np.int32]
    choices: NDArray[np.int32]
    """[row, cell]: where that cell's path came from, and by which choice."""
    trial_state: Floats
    state_ahead: Floats
    arrivals_m3s: Floats
    requests_m3s: Floats
    fixed_running: Ints
    outcome: Outcome
    """The last three have one row, for `entries.run`."""


def new_label_store(simulator: Simulator, corridor: SweepCorridor, start: Floats) -> LabelStore:
    """A store whose only label is the start."""
    model = simulator.model
    rows = len(corridor.moves)
    # Each cell is doubled, as `_cell_of` says.
    cells = 1 + 2 * math.prod(2 * half_cells + 1 for half_cells in corridor.axes["half_cells"].tolist())
    labels = np.zeros((2, cells), LABEL)
    labels["breach"] = np.inf
    labels["foreseen_breach"] = np.inf
    labels["breach"][0, PLAN_CELL] = 0
    return LabelStore(
        cursor=np.array([0, PLAN_CELL, FOLLOW_PLAN]),
        labels=labels,
        states=np.tile(start, (2, cells, 1)),
        parents=np.zeros((rows, cells), np.int32),
        choices=np.zeros((rows, cells), np.int32),
        trial_state=np.zeros(len(start)),
        state_ahead=np.zeros(len(start)),
        arrivals_m3s=np.zeros(len(model.reservoirs)),
        requests_m3s=np.zeros((1, len(model.waterways))),
        fixed_running=np.zeros((1, len(model.units)), np.int64),
        outcome=simulator.new_outcomes(1),
    )


def best_choices(store: LabelStore) -> Ints | None:
    """Once every row is done: the best path's choice in each row, or None if that path is the plan."""
    rows = len(store.choices)
    last_labels = store.labels[rows % 2]
    cell = int(np.lexsort((-last_labels["score"], last_labels["breach"]))[0])
    if cell == PLAN_CELL:
        return None
    choices = np.empty(rows, np.int64)
    for row in reversed(range(rows)):
        choices[row] = store.choices[row, cell]
        cell = store.parents[row, cell]
    return choices


def example_calls(simulator: Simulator) -> list[tuple[object, tuple[object, ...]]]:
    """The entry points with arguments of the right types, for `Simulator.compile`."""
    table = np.zeros((1, 1))
    counts = np.zeros((1, 1), np.int64)
    state = simulator.start_vector()
    corridor = SweepCorridor(
        flows_m3s=table,
        running=counts,
        moves=np.zeros((1, 1, 1), MOVE),
        move_counts=counts,
        running_by_mode=counts,
        limits=SteeringLimits(np.zeros((1, 1), RESERVOIR_LIMITS), np.zeros((1, 1), WATERWAY_LIMITS)),
        axes=np.zeros(0, AXIS),
        centres=table,
        water_values_per_hm3=table,
        look_ahead=0,
        counts_ahead=np.zeros(1, bool),
        most_breach=0.0,
    )
    shared = (simulator.model, table, corridor, new_label_store(simulator, corridor, state))
    return [(advance, (*shared, 0)), (retrace, (*shared, state, counts[0], table, counts))]


@entry
def advance(model: Model, week: Floats, corridor: SweepCorridor, store: LabelStore, most_trials: int) -> int:
    """Go on trying every choice from every label, up to `most_trials`, and return how many were tried."""
    row, parent, choice = store.cursor
    trials = 0
    while row < len(corridor.moves):
        labels = store.labels[row % 2]
        choice_count = 1
        for reservoir in range(len(model.reservoirs)):
            choice_count *= corridor.move_counts[row, reservoir]

        while parent < len(labels):
            while choice < choice_count and labels[parent].breach < math.inf:
                if trials == most_trials:
                    store.cursor[CURSOR_ROW] = row
                    store.cursor[_CURSOR_PARENT] = parent
                    store.cursor[_CURSOR_CHOICE] = choice
                    return trials
                _try_choice(model, week, corridor, store, row, parent, choice)
                choice += 1
                trials += 1
            # Empty the cell for the step after next.
            labels[parent].breach = math.inf
            labels[parent].foreseen_breach = math.inf
            parent += 1
            choice = 0

        row += 1
        parent = PLAN_CELL
        choice = FOLLOW_PLAN
    store.cursor[CURSOR_ROW] = row
    return trials


@entry
def retrace(
    model: Model,
    week: Floats,
    corridor: SweepCorridor,
    store: LabelStore,
    state: Floats,
    choices: Ints,
    flows_m3s: Floats,
    running: Ints,
) -> None:
    """Fill `flows_m3s` and `running` with the requests that a choice for each row makes from a state."""
    for row in range(len(choices)):
        _take_step(model, week, corridor, store, state, row, choices[row])
        _copy(store.requests_m3s[0], flows_m3s[row])
        _copy(store.fixed_running[0], running[row])


@inline
def _try_choice(
    model: Model, week: Floats, corridor: SweepCorridor, store: LabelStore, row: int, parent: int, choice: int
) -> None:
    """Extend a parent's path by a choice, and keep it if it is the best path into its cell."""
    before = row % 2
    after = 1 - before
    label = store.labels[before, parent]
    state = store.trial_state
    _copy(store.states[before, parent], state)
    value = label.value + _take_step(model, week, corridor, store, state, row, choice)
    breach = label.breach + _last_breach(model, corridor, store, False)
    if breach > corridor.most_breach and choice != FOLLOW_PLAN:
        return

    score = value
    foreseen_breach = breach
    last_row = min(row + corridor.look_ahead, len(corridor.moves) - 1)
    _copy(state, store.state_ahead)
    for later_row in range(row + 1, last_row + 1):
        score += _take_step(model, week, corridor, store, store.state_ahead, later_row, _FIRST_MOVES)
        foreseen_breach += _last_breach(model, corridor, store, True)
    score += _value_of_water(model, corridor.water_values_per_hm3[last_row], store.state_ahead)

    cell = PLAN_CELL if choice == FOLLOW_PLAN else _cell_of(corridor, row, state)
    held = store.labels[after, cell]
    if foreseen_breach < held.foreseen_breach or (foreseen_breach == held.foreseen_breach and score > held.score):
        held.value = value
        held.breach = breach
        held.score = score
        held.foreseen_breach = foreseen_breach
        store.parents[row, cell] = parent
        store.choices[row, cell] = choice
        _copy(state, store.states[after, cell])


@inline
def _take_step(
    model: Model, week: Floats, corridor: SweepCorridor, store: LabelStore, state: Floats, row: int, choice: int
) -> float:
    """Take a choice through the simulator's own step, in place, and return its earnings."""
    _copy(corridor.flows_m3s[row], store.requests_m3s[0])
    _copy(corridor.running[row], store.fixed_running[0])
    if choice != FOLLOW_PLAN:
        _apply_moves(model, week, corridor, store, state, row, choice)
    out = store.outcome
    entries.run(
        model,
        week,
        state,
        store.requests_m3s,
        store.fixed_running,
        out.reservoirs,
        out.waterways,
        out.units,
        out.money,
        out.breaches,
        out.combinations,
    )
    return earnings(out.money[0])


@inline
def _apply_moves(
    model: Model, week: Floats, corridor: SweepCorridor, store: LabelStore, state: Floats, row: int, choice: int
) -> None:
    """Change the plan's requests by each reservoir's move, upstream first."""
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        store.arrivals_m3s[index] = state[reservoir.state_at + TRANSIT] if reservoir.transit_steps else 0.0

    digits = np.uint32(choice)
    for turn in range(len(model.reservoirs)):
        index = model.reservoirs[turn].nth_upstream
        move_count = np.uint32(corridor.move_counts[row, index])
        move = corridor.moves[row, index, digits % move_count]
        digits = np.uint32(digits // move_count)
        if move.mode != NONE:
            plant = model.waterways[move.waterway]
            for unit_type in range(plant.units_at, plant.units_end):
                store.fixed_running[0, unit_type] = corridor.running_by_mode[move.mode, unit_type]
        set_requests(model, week, state, corridor.limits, row, index, move, store.requests_m3s[0], store.arrivals_m3s)


@inline
def _last_breach(model: Model, corridor: SweepCorridor, store: LabelStore, is_ahead: bool) -> float:
    """The breaches of the step just taken, in whole tolerances."""
    total = 0.0
    for rule in range(len(model.rules)):
        breach = store.outcome.breaches[0, rule]
        if breach != 0 and (corridor.counts_ahead[rule] or not is_ahead):
            total += np.ceil(abs(breach) / model.rules[rule].tolerance)
    return total


@inline
def _value_of_water(model: Model, values_per_hm3: Floats, state: Floats) -> float:
    # Water that is in transit after the last step never arrives.
    arriving_share = 1.0 if state[STEP] < model.river[0].steps else 0.0
    total = 0.0
    for index in range(len(model.reservoirs)):
        reservoir = model.reservoirs[index]
        water_hm3 = state[reservoir.state_at + VOLUME] + arriving_share * transit_hm3(model, reservoir, state)
        total += values_per_hm3[index] * water_hm3
    return total


@inline
def _cell_of(corridor: SweepCorridor, row: int, state: Floats) -> int:
    """Paths that end on a cell's centre are kept apart from the rest, so that no rough comparison can lose them."""
    cell = 0
    is_centred = True
    for index in range(len(corridor.axes)):
        axis = corridor.axes[index]
        half_cells = axis.half_cells
        offset_cells = (state[axis.state_at] - corridor.centres[row, index]) / axis.cell_size
        nearest = int(min(max(offset_cells, -half_cells), half_cells) + half_cells + 0.5)
        cell = cell * (2 * half_cells + 1) + nearest
        is_centred = is_centred and abs(offset_cells + half_cells - nearest) < _CENTRE_WIDTH_CELLS
    first_of_pair = 1 + 2 * cell
    return first_of_pair + 1 if is_centred else first_of_pair


@inline
def _copy(source: Floats | Ints, target: Floats | Ints) -> None:
    """A slice assignment could allocate, which code without reference counting must not."""
    for index in range(len(source)):
        target[index] = source[index]
