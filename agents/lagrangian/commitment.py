"""The choice of units in each step: by the multipliers where they decide it, and by search where they leave a tie."""

import math
from collections.abc import Callable

import numpy as np

from hydrogym.arrays import Floats, Ints

from . import compiled
from .changes import Change, added_start_cost, promising_changes
from .dual import Answer, Dual
from .ladder import concave_curves
from .modes import OFF
from .point import Point
from .survey import Survey

_TRIALS_A_STEP, _MOST_TRIALS, _STEPS_A_TRIAL = 20, 2000, 100


class Commitment:
    """The dual problem with every mode of every plant on offer, at the heads of a plan.

    Arrays of `modes` are [step, plant]. An open step is on its plant's concave envelope over all modes: at given
    water values, that picks the unit count and the flow that earn most.
    """

    def __init__(self, point: Point, estimate: Floats, weight: float, check_time: Callable[[], None]) -> None:
        constraints, modes, (steps, plants) = point.constraints, point.all_modes, point.modes.shape
        self._modes, self._columns = modes, np.array([constraints.down[:, :plants], constraints.up])
        """The columns are [(generating, pumping), step, plant]."""
        self._least_gain = 1e-5 * constraints.worth * constraints.flow_scale_m3s
        self._tie_m3s = 1e-7 * constraints.flow_scale_m3s

        survey, sides = Survey(point, check_time), list(np.ndindex(2, plants))
        self._usable = survey.usable
        blocks, owners = zip(survey.mode_curves(), *(survey.open_curves(*side) for side in sides), strict=True)
        # A power cap must hold for large changes too, so it takes chords and no tangents.
        chords, flows_m3s = survey.mw_per_m3s(), point.variables[self._columns]
        np.divide(point.power_mw.reshape(steps, plants), flows_m3s, out=chords, where=flows_m3s > self._tie_m3s)
        tangents = point.linearise(self._columns, chords.reshape(2, -1))
        stocks, rungs, marginals = point.stock_marginals()
        stock_curves = [concave_curves(rungs, marginals)] if len(stocks) else []
        self.dual = Dual(point, tangents, [*blocks, *stock_curves], estimate, weight, check_time)

        at = self.dual.blocks_at
        self._knot_modes = np.concatenate([np.full(2 * constraints.size, OFF), *(part.ravel() for part in owners)])
        self._mode_curves = np.arange(at[0], at[1]).reshape(steps, -1)
        by_side = np.arange(len(modes))[:, None] * np.column_stack([~modes.pumps, modes.pumps])
        self._fixed = self._mode_curves[:, by_side]
        """The curves that fix a mode, as [step, mode, (generating, pumping)]."""
        self._open = np.arange(constraints.size)
        self._open[self._columns] = at[1 : len(blocks)].reshape(2, 1, plants) + np.arange(steps)[:, None]
        self._open[stocks] = np.arange(at[len(blocks)], at[-1])

    def relax(self, start: Floats) -> tuple[Answer, Ints]:
        """Leave every step open. Where two modes tie and the water calls for a mix, name the one with more flow."""
        answer = self.dual.solve(self._open, start)
        return answer, self._ties(answer)[1]

    def dive(self, answer: Answer) -> tuple[Ints, Floats]:
        """Settle the earliest tie for the mode with the higher dual value, and so on. Returns the multipliers too."""
        curves = self._open
        while True:
            lower, upper = self._ties(answer)
            if not (tied := np.flatnonzero(lower != upper)).size:
                return upper, answer.multipliers
            step, plant = divmod(int(tied[0]), lower.shape[1])
            one, other = (self._fix(curves, (plant, ((step, modes[step, plant]),))) for modes in (upper, lower))
            first = self.dual.solve(one, answer.multipliers)
            second = self.dual.solve(other, answer.multipliers, first.value)
            curves, answer = (other, second) if second.value > first.value else (one, first)

    def improve(self, modes: Ints, start: Floats) -> tuple[Answer, Ints]:
        """Try the changes of mode that would pay at the present multipliers, and keep those that pay at their own."""
        modes = np.where(np.take_along_axis(self._usable, modes, axis=1), modes, OFF)
        curves = self._open.copy()
        curves[self._columns] = np.moveaxis(self._fixed[np.arange(len(modes))[:, None], modes], 2, 0)
        answer, tried = self.dual.solve(curves, start), set[Change]()
        while True:
            changed = set[tuple[int, int]]()
            for change in promising_changes(self._modes, modes, self._earnings(answer), self._least_gain):
                plant, moves = change
                if change in tried or any((step, plant) in changed for step, _ in moves):
                    continue
                if len(tried) == min(_TRIALS_A_STEP * modes.size, _MOST_TRIALS):
                    return answer, modes
                tried.add(change)
                trial_curves = self._fix(curves, change)
                rival = answer.value + self._least_gain + added_start_cost(self._modes, modes, change)
                if (trial := self.dual.solve(trial_curves, answer.multipliers, rival, _STEPS_A_TRIAL)).solved:
                    answer, curves = trial, trial_curves
                    for step, mode in moves:
                        modes[step, plant] = mode
                        changed.add((step, plant))
            if not changed:
                return answer, modes

    def _fix(self, curves: Ints, change: Change) -> Ints:
        (plant, moves), curves = change, curves.copy()
        for step, mode in moves:
            for side in range(2):
                curves[self._columns[side, step, plant]] = self._fixed[step, mode, side]
        return curves

    def _ties(self, answer: Answer) -> tuple[Ints, Ints]:
        """The two modes that each step mixes, or twice the one that it runs."""
        knots, flows_m3s = answer.knots[self._columns], answer.amounts[self._columns]
        beyond = flows_m3s > self.dual.system.knots[knots, compiled.AMOUNT] + self._tie_m3s
        lower, upper = self._knot_modes[knots], self._knot_modes[knots + beyond]
        generates, pumps = flows_m3s > self._tie_m3s
        return np.where(pumps, lower[1], lower[0]), np.where(pumps & ~generates, upper[1], upper[0])

    def _earnings(self, answer: Answer) -> Floats:
        """The hourly subproblems: what each mode earns over being off after paying for its water, as [step, mode]."""
        modes, earned = self._modes, np.zeros((2, self._usable.size))
        if len(modes) > 1:
            columns = self._columns[modes.pumps.astype(int), :, modes.plant].T.ravel()
            off_curves = self._mode_curves[:, OFF].repeat(len(modes))
            for curves, found in zip((self._mode_curves.ravel(), off_curves), earned, strict=True):
                compiled.earnings(self.dual.system, curves, columns, answer.prices, found)
        return np.where(self._usable, (earned[0] - earned[1]).reshape(self._usable.shape), -math.inf)
