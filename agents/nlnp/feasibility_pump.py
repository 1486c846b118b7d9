"""From a replay that breaks rules to running units that keep them, by a feasibility pump.

Two problems pull towards each other in turn:

    1. The programme of `linearised` keeps every rule with any mix of modes, and pays for leaving the chosen ones.
    2. `mode_sequence` chooses for each plant the whole modes that are nearest to that mix.

Where they disagree, the price rises on both sides, until one gives way. This is the penalty alternating direction
method of Geißler, Morsi, Schewe and Schmidt (2017).
"""

from itertools import compress

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.planning.planner import Task
from hydrogym.rules import measures

from ..linear.breaches import NO_PROFIT_PRICE
from ..linear.programme import Solution
from .linearised import Linearised, ProposedSchedule
from .mode_sequence import ModeSequence

_MOST_ROUNDS = 25
_PATIENCE_ROUNDS = 6
"""It ends when so many rounds have not brought the fewest disagreements yet."""
_LEAVING_PRICE = 5 * NO_PROFIT_PRICE
"""For each m³/s outside the chosen mode. No saving of water or of a start repays it."""
_GROWTH = 3.0
"""Of the price of a disagreement in one step."""
_GROWTH_OF_A_MODE = 1.5
"""Of the price of a mode that the mix asked for in vain, in all steps: a ramp may never let the plant get there."""
_MOST_GROWTH = 100.0
"""Beyond it, the mix would rather break a rule."""
_LAST_GROWTH = 100 * _MOST_GROWTH
_NO_WEIGHT = 1e-6


def pump(task: Task, model: Linearised, holds_heads: bool) -> ProposedSchedule | None:
    """From the replay that the model is centred on. The schedule may still break rules; None if a solve fails."""
    points, columns = model.allow_all_points(is_rough=True, holds_heads=holds_heads)
    programme = model.programme
    gains = programme.matrix().gain
    plants = [
        _PumpedPlant(ModeSequence(model.horizon, operation.modes, own_points), operation.mode, own_columns)
        for operation, own_points, own_columns in zip(model.operations, points, columns, strict=True)
    ]

    disagreements: list[int] = []
    for _ in range(_MOST_ROUNDS):
        for plant in plants:
            programme.set_gains(plant.columns, gains[plant.columns] - plant.prices())
        solution = programme.solve(task.seconds_left)
        if solution is None:
            return None
        task.report()
        by_plant = [len(plant.disagreeing_steps(solution)) for plant in plants]
        if not any(by_plant):
            return model.schedule_of(solution)
        disagreements.append(sum(by_plant))
        spare_room_mw = _spare_room_mw(model, plants, solution)
        for plant in compress(plants, by_plant):
            plant.choose_again(solution, spare_room_mw)
        if np.argmin(disagreements) + _PATIENCE_ROUNDS < len(disagreements):
            break

    # To close the other modes instead could leave no solution at all, as when there is no water for a least flow.
    for plant in plants:
        programme.set_gains(plant.columns, gains[plant.columns] - plant.last_prices())
    solution = programme.solve(task.seconds_left) or solution
    return None if solution is None else model.schedule_of(solution)


class _PumpedPlant:
    """A plant's chosen modes, and what it costs to disagree with them."""

    def __init__(self, sequence: ModeSequence, modes: Ints, columns: Ints) -> None:
        self.sequence = sequence
        self.columns = columns
        """Of its points' weights."""
        self._chosen = modes
        mode_count = len(sequence.modes.counts)
        self._growth = np.ones((len(modes), mode_count))
        """As [step, mode], for when that mode is the chosen one."""
        self._growth_of_mode = np.ones(mode_count)
        """For when it is not."""

    @property
    def _is_chosen(self) -> Bools:
        """By point."""
        points = self.sequence.points
        return np.asarray(points.mode == self._chosen[points.row])

    def prices(self) -> Floats:
        """For the weight on each point."""
        points = self.sequence.points
        growth = self._growth[points.row, self._chosen[points.row]] * self._growth_of_mode[points.mode]
        return np.asarray(_LEAVING_PRICE * growth.clip(max=_MOST_GROWTH) * self.sequence.distances_m3s(self._chosen))

    def last_prices(self) -> Floats:
        """So high that the mix breaks rules before it leaves the chosen modes."""
        return np.asarray(_LEAVING_PRICE * _LAST_GROWTH * self.sequence.distances_m3s(self._chosen))

    def disagreeing_steps(self, solution: Solution) -> Ints:
        """Those in which some of the mix lies outside the chosen mode."""
        weights = solution.values[self.columns] * ~self._is_chosen
        return np.flatnonzero(np.bincount(self.sequence.points.row, weights) > _NO_WEIGHT)

    def choose_again(self, solution: Solution, spare_room_mw: Floats) -> None:
        weights = solution.values[self.columns]
        nearest = self.sequence.nearest(weights, spare_room_mw, self._growth)
        if nearest is not None:
            self._chosen = nearest
        steps = self.disagreeing_steps(solution)
        self._growth[steps, self._chosen[steps]] *= _GROWTH
        self._growth.clip(max=_MOST_GROWTH, out=self._growth)

        asked_for = np.unique(self.sequence.points.mode[weights > _NO_WEIGHT])
        self._growth_of_mode[np.setdiff1d(asked_for, self._chosen)] *= _GROWTH_OF_A_MODE


def _spare_room_mw(model: Linearised, plants: list[_PumpedPlant], solution: Solution) -> Floats:
    """The cascade's room beyond its obligations, as [step, (up, down)]. It is infinite where there is none to meet."""
    obligations_mw = [model.horizon.limits(measure)[0] for measure in (measures.ROOM_UP, measures.ROOM_DOWN)]
    spare_mw = -np.column_stack(obligations_mw)
    for plant in plants:
        points = plant.sequence.points
        np.add.at(spare_mw, points.row, solution.values[plant.columns, None] * points.room_mw)
    return spare_mw
