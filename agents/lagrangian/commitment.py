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
_WINDOW_STEPS, _WHOLE_SIZE = 8, 16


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

    def dive(self, answer: Answer) -> tuple[Answer, Ints]:
        """Settle the earliest tie for the mode with the higher dual value, and so on until none is left."""
        curves = self._open
        while True:
            lower, upper = self._ties(answer)
            if not (tied := np.flatnonzero(lower != upper)).size:
                return answer, upper
            step, plant = divmod(int(tied[0]), lower.shape[1])
            one, other = (self._fix(curves, (plant, ((step, modes[step, plant]),))) for modes in (upper, lower))
            first = self.dual.solve(one, answer.multipliers)
            second = self.dual.solve(other, answer.multipliers, first.value)
            curves, answer = (other, second) if second.value > first.value else (one, first)

    def improve(self, modes: Ints, start: Floats, must_hurry: Callable[[], bool]) -> tuple[Answer, Ints]:
        """Try the changes of mode that would pay at the present multipliers, and keep those that pay at their own."""
        modes = np.where(np.take_along_axis(self._usable, modes, axis=1), modes, OFF)
        curves = self._curves(modes)
        answer, tried = self.dual.solve(curves, start), set[Change]()
        while True:
            changed = set[tuple[int, int]]()
            earned, stuck = self._earnings(answer), self.dual.conflicts(answer)
            for change in promising_changes(self._modes, modes, earned, self._least_gain, stuck):
                plant, moves = change
                if change in tried or any((step, plant) in changed for step, _ in moves):
                    continue
                if len(tried) == min(_TRIALS_A_STEP * modes.size, _MOST_TRIALS) or must_hurry():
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

    def branch(self, answer: Answer, modes: Ints, must_hurry: Callable[[], bool]) -> tuple[Answer, Ints]:
        """Branch and bound on the dual value, in one window of steps after another, with the rest held.

        It finds what takes many changes at once, which start costs, a breach or a short horizon often do.
        """
        steps, plants = modes.shape
        if 0 < modes.size <= _WHOLE_SIZE:
            windows = [list(np.ndindex(steps, plants))]
        elif self._modes.has_start_costs or self.dual.conflicts(answer):
            spans = [range(first, min(first + _WINDOW_STEPS, steps)) for first in range(0, steps, _WINDOW_STEPS // 2)]
            windows = [[(step, plant) for step in span] for span in spans for plant in range(plants)]
        else:
            windows = []
        for window in windows:
            if must_hurry():
                break
            answer, modes = self._best_in(window, modes, answer, max(_MOST_TRIALS // len(windows), 2 * len(window)))
        return answer, modes

    def _best_in(self, window: list[tuple[int, int]], modes: Ints, answer: Answer, trials: int) -> tuple[Answer, Ints]:
        rows, plants = np.array(window).T
        curves, cells = self._curves(modes), self._columns[:, rows, plants]
        curves[cells] = self._open[cells]
        paid = self._modes.start_costs(modes)
        to_beat = answer.value - paid.sum() + self._least_gain
        paid[rows, plants] = paid[rows + 1, plants] = 0
        # A node is how many cells it fixes, its modes and curves, its parent's multipliers, and the starts it knows of.
        nodes = [(0, modes, curves, answer.multipliers, paid.sum())]
        while nodes and (trials := trials - 1) >= 0:
            depth, chosen, curves, start, cost = nodes.pop()
            if depth == len(window):
                cost = self._modes.start_costs(chosen).sum()
            if not (trial := self.dual.solve(curves, start, to_beat + cost, _STEPS_A_TRIAL)).solved:
                continue
            if depth == len(window):
                answer, modes, to_beat = trial, chosen, trial.value - cost + self._least_gain
                continue
            step, plant = window[depth]
            own = self._modes.by_size[plant]
            starts = self._modes.switch_cost(chosen[step - 1, plant], own) if step else self._modes.first_cost[own]
            for index in np.argsort(self._earnings(trial)[step, own] - starts):
                if self._usable[step, own[index]]:
                    child = chosen.copy()
                    child[step, plant] = own[index]
                    fixed = self._fix(curves, (plant, ((step, own[index]),)))
                    nodes.append((depth + 1, child, fixed, trial.multipliers, cost + starts[index]))
        return answer, modes

    def _curves(self, modes: Ints) -> Ints:
        curves = self._open.copy()
        curves[self._columns] = np.moveaxis(self._fixed[np.arange(len(modes))[:, None], modes], 2, 0)
        return curves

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
