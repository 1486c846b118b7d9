"""The choice of modes as a choice of curves in the dual problem, with its relaxation and the dive.

Each plant-step has two flow variables, released and pumped. To fix its mode is to give one of them that mode's curve,
and hold the other at 0. To leave it open is to give each the concave envelope over its direction's modes. At any
multipliers, the subproblem of an open step is then

    maximise over mode and flow    price × hours × power(mode, flow) − (the water's price) × flow

which picks the paper's "optimal number of aggregates". Where two modes tie, the water balance may call for a mix.
"""

import math
from collections.abc import Callable

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.simulation.modes import OFF

from .changes import ModeChange
from .compiled.curves import AMOUNT
from .compiled.subproblems import subproblem_earnings
from .dual import ProximalDual, ProximalSolution
from .end_stocks import end_stock_marginals
from .iterate import Iterate, Jacobians
from .local_curves import concave_curves
from .mode_curves import DIRECTIONS, GENERATING, PUMPING, ModeCurves

# These two are in the river's own scales.
_LEAST_GAIN = 1e-5
"""A change of modes that gains less is not worth making."""
_NO_FLOW = 1e-7
"""A flow this near to 0, or to a knot, counts as there."""
_NEWTON_STEPS_A_TRIAL = 100


class CommitmentProblem:
    """The dual problem at the heads of a plan, with the curves of every mode on offer.

    Throughout, `modes` are [step, plant], and `curves` give each variable the number of its curve in `dual`.

    Attributes:
        usable: As [step, mode], whether the mode can run at these heads.
        least_gain: In money.
    """

    def __init__(self, iterate: Iterate, estimate: Floats, weight: float, check_time: Callable[[], None]) -> None:
        constraints = iterate.constraints
        self.catalogue = iterate.catalogue
        self.least_gain = _LEAST_GAIN * constraints.scales.money_per_m3s * constraints.scales.flow_m3s
        self._no_flow_m3s = _NO_FLOW * constraints.scales.flow_m3s
        self._flow_columns = np.array([constraints.released[:, : constraints.plant_count], constraints.pumped])
        """As [direction, step, plant]."""

        mode_curves = ModeCurves(iterate, check_time)
        self.usable = mode_curves.usable
        open_places = [(direction, plant) for direction in DIRECTIONS for plant in range(constraints.plant_count)]
        envelopes = [mode_curves.fixed_curves(), *(mode_curves.open_curves(*place) for place in open_places)]
        blocks = [block.knots for block in envelopes]
        if constraints.end_stocks:
            stocks = end_stock_marginals(constraints, iterate.variables)
            blocks.append(concave_curves(stocks.grid, stocks.marginals))
        jacobians = self._chord_jacobians(iterate, mode_curves)
        self.dual = ProximalDual(iterate, jacobians, blocks, estimate, weight, check_time)

        # The dual's first knots are the two of each variable's straight line, which belong to no mode.
        line_modes = np.full(2 * constraints.variable_count, OFF)
        self._knot_modes = np.concatenate([line_modes, *(block.knot_modes.ravel() for block in envelopes)])
        self._number_curves(iterate, open_places)

    # Steps 1 and 2 of the algorithm.

    def relax(self, start: Floats) -> tuple[ProximalSolution, Ints]:
        """Solve with every step open, from some multipliers. A step that mixes two modes gets that with more flow."""
        solution = self.dual.solve(self._all_open, start)
        _, upper_modes = self._mixed_modes(solution)
        return solution, upper_modes

    def dive(self, solution: ProximalSolution) -> tuple[ProximalSolution, Ints]:
        """From a relaxed solution, fix the earliest mix to its better mode and solve again, until none is left."""
        curves = self._all_open
        while True:
            lower_modes, upper_modes = self._mixed_modes(solution)
            mixes = np.flatnonzero(lower_modes != upper_modes)
            if len(mixes) == 0:
                return solution, upper_modes
            step, plant = divmod(int(mixes[0]), lower_modes.shape[1])
            upper_curves = self.with_change(curves, ModeChange.in_step(step, plant, upper_modes[step, plant]))
            lower_curves = self.with_change(curves, ModeChange.in_step(step, plant, lower_modes[step, plant]))
            upper = self.dual.solve(upper_curves, solution.multipliers)
            lower = self.dual.solve(lower_curves, solution.multipliers, cutoff=upper.dual_value)
            if lower.dual_value > upper.dual_value:
                curves = lower_curves
                solution = lower
            else:
                curves = upper_curves
                solution = upper

    # For the searches of step 3.

    def curves_of(self, modes: Ints) -> Ints:
        """The curves that fix all these modes."""
        steps = np.arange(len(modes))[:, None]
        curves = self._all_open.copy()
        curves[self._flow_columns] = np.moveaxis(self._fixing_curves[steps, modes], 2, 0)
        return curves

    def with_change(self, curves: Ints, change: ModeChange) -> Ints:
        """A copy of the curves, with the change's modes fixed."""
        curves = curves.copy()
        for step, mode in change.new_modes:
            for direction in DIRECTIONS:
                curves[self._flow_columns[direction, step, change.plant]] = self._fixing_curves[step, mode, direction]
        return curves

    def with_open(self, curves: Ints, steps: Ints, plants: Ints) -> Ints:
        """A copy of the curves, with some plant-steps open."""
        columns = self._flow_columns[:, steps, plants]
        curves = curves.copy()
        curves[columns] = self._all_open[columns]
        return curves

    def try_to_beat(self, dual_value: float, curves: Ints, start: Floats) -> ProximalSolution | None:
        """The solution for some curves, or None if it is no better than `dual_value` or is slow to find."""
        trial = self.dual.solve(curves, start, dual_value, _NEWTON_STEPS_A_TRIAL)
        return trial if trial.solved else None

    def mode_earnings(self, solution: ProximalSolution) -> Floats:
        """What each mode earns over being off, after paying for its water, as [step, mode]; −inf if it cannot run."""
        catalogue = self.catalogue
        running = np.zeros(self.usable.size)
        off = np.zeros(self.usable.size)
        if len(catalogue) > 1:
            directions = np.where(catalogue.pumps, PUMPING, GENERATING)
            columns = self._flow_columns[directions, :, catalogue.plant].T.ravel()
            off_curves = self._mode_curves[:, OFF].repeat(len(catalogue))
            subproblem_earnings(self.dual.arrays, self._mode_curves.ravel(), columns, solution.prices, running)
            subproblem_earnings(self.dual.arrays, off_curves, columns, solution.prices, off)
        return np.where(self.usable, (running - off).reshape(self.usable.shape), -math.inf)

    def _chord_jacobians(self, iterate: Iterate, mode_curves: ModeCurves) -> Jacobians:
        """A rule on power must hold through a change of mode, so power is on a chord from 0 and not on a tangent.

        The chord goes through the plan's power where the plant runs, and elsewhere has the mean slope of its modes.
        """
        mw_per_m3s = mode_curves.mean_mw_per_m3s()
        flows_m3s = iterate.variables[self._flow_columns]
        power_mw = iterate.operation.power_mw.reshape(iterate.modes.shape)
        np.divide(power_mw, flows_m3s, out=mw_per_m3s, where=flows_m3s > self._no_flow_m3s)
        return iterate.jacobians_with(self._flow_columns, mw_per_m3s)

    def _number_curves(self, iterate: Iterate, open_places: list[tuple[int, int]]) -> None:
        """Look up the curves in the dual's blocks: the fixed modes, each open place, and then any end stocks."""
        constraints = iterate.constraints
        blocks = iter(self.dual.block_curves)
        self._mode_curves = next(blocks).reshape(self.usable.shape)
        """As [step, mode]."""

        modes = np.arange(len(self.catalogue))
        pumps = self.catalogue.pumps
        mode_by_direction = np.column_stack([np.where(pumps, OFF, modes), np.where(pumps, modes, OFF)])
        self._fixing_curves = self._mode_curves[:, mode_by_direction]
        """As [step, mode, direction]: the mode's own curve in its direction, and that of off in the other."""

        self._all_open = np.arange(constraints.variable_count)
        """The curves of the relaxation."""
        for direction, plant in open_places:
            self._all_open[self._flow_columns[direction, :, plant]] = next(blocks)
        if constraints.end_stocks:
            self._all_open[list(constraints.end_stocks.values())] = next(blocks)

    def _mixed_modes(self, solution: ProximalSolution) -> tuple[Ints, Ints]:
        """The two modes that each plant-step mixes, or twice the one that it runs.

        They are those of the knots on either side of its flow. If it both pumps and generates, it mixes those two.
        """
        knots = solution.knots[self._flow_columns]
        flows_m3s = solution.amounts[self._flow_columns]
        is_past_knot = flows_m3s > self.dual.arrays.knots[knots, AMOUNT] + self._no_flow_m3s
        before = self._knot_modes[knots]
        after = self._knot_modes[np.where(is_past_knot, knots + 1, knots)]
        generates, pumps = flows_m3s > self._no_flow_m3s
        lower_modes = np.where(pumps, before[PUMPING], before[GENERATING])
        upper_modes = np.where(pumps & ~generates, after[PUMPING], after[GENERATING])
        return lower_modes, upper_modes
