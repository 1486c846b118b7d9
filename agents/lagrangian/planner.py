"""The method of multipliers, from water values to a plan."""

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats, Ints
from hydrogym.model.table import Number, Whole
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.schedule import running_columns
from hydrogym.simulation.simulator import Simulator

from ..outlook import Outlook
from . import compiled
from .commitment import Commitment
from .constraints import Constraints
from .modes import OFF, Modes
from .point import Point
from .stationarity import approach

_RELAXED_WEIGHTS = (0.1, 0.02)
_SEARCH_WEIGHT = 3e-3
_ROUGH_TOLERANCE = 1e-2
"""Enough to compare two choices of units, as the objective's error is about its square."""
_WORTH_A_ROUND = 1e-4
"""The share of the objective that a round must gain for another to follow."""
_MOST_SETBACKS = 3


class Lagrangian(Planner):
    """Lagrange multipliers on the water constraints, with the unit count chosen each step."""

    rounds: Whole = Field(8, ge=1, le=1000, description="The most searches for better unit counts.")
    tolerance: Number = Field(1e-5, gt=0, le=0.01, description="The residual at which a plan counts as stationary.")

    def load_kernels(self, simulator: Simulator) -> None:
        simulator.compile(*compiled.example_calls())

    def plan(self, task: Task) -> None:
        run = _Run(task)
        try:
            run.offer()
            run.choose_units(self.rounds)
            run.settle(self.tolerance)
        except _OutOfTimeError:
            run.offer()
        except KeyboardInterrupt:
            run.offer()
            raise
        finally:
            run.publish()


class _OutOfTimeError(Exception):
    pass


class _Run:
    """The plan in hand and its multipliers, which start with every plant off and water worth nothing."""

    def __init__(self, task: Task) -> None:
        outlook = Outlook(task)
        self._task, self._constraints, self._modes = task, Constraints(outlook), Modes(task.simulator, task.start)
        variables = np.zeros(self._constraints.size)
        variables[self._constraints.volume] = outlook.volume_hm3 / outlook.hm3_per_m3s
        self._point = Point(self._constraints, self._modes, variables, np.full(self._constraints.up.shape, OFF))
        self._multipliers = np.zeros(len(self._constraints.target))
        self._kept = self._point, self._multipliers
        """Those of the task's best schedule."""

    def choose_units(self, rounds: int) -> None:
        """Each round searches at the heads of the plan before. After a setback it keeps nearer to them."""
        task, weight, setbacks = self._task, _SEARCH_WEIGHT, 0
        afresh = True
        for _ in range(rounds):
            if afresh:
                commitment, modes, start = self._relax_and_dive()
            else:
                commitment = Commitment(self._point, self._multipliers, weight, self._check_time)
                modes, start = self._point.modes, self._multipliers
            answer, better = commitment.improve(modes, start)
            before = task.best
            assert before is not None
            if before.feasible and not afresh and np.array_equal(better, modes):
                break
            self._multipliers = commitment.dual.next_estimate(answer)
            self._point = Point(self._constraints, self._modes, commitment.dual.variables(answer), better)
            self.settle(_ROUGH_TOLERANCE)
            best = task.best
            assert best is not None
            gained = best.feasible > before.feasible or (
                best.objective - before.objective > _WORTH_A_ROUND * abs(best.objective)
            )
            if not gained and not afresh:
                setbacks += 1
                if setbacks == _MOST_SETBACKS or (best.feasible and best is not before):
                    break
                if best.feasible:
                    (self._point, self._multipliers), weight = self._kept, weight * 10
            afresh = not (gained or afresh or best.feasible)
        if task.best is not None and task.best.feasible:
            self._point, self._multipliers = self._kept

    def settle(self, tolerance: float) -> None:
        """With the units fixed, solve for stationarity and offer the plan."""
        for point, multipliers, residual in approach(self._point, self._multipliers, tolerance, self._check_time):
            self._point, self._multipliers = point, multipliers
            self._task.report(residual=residual)
        self.offer()

    def offer(self) -> None:
        task, point, constraints = self._task, self._point, self._constraints
        flows_m3s = point.variables[constraints.down]
        flows_m3s[:, : point.modes.shape[1]] -= point.variables[constraints.up]
        counts = self._modes.counts[point.modes].sum(axis=1)
        names, best = [*task.river.columns, *running_columns(task.river)], task.best
        try:
            task.offer(dict(zip(names, [*flows_m3s.T, *counts.T], strict=True)))
        finally:  # Ctrl-C may come while the task shows its progress
            if task.best is not best:
                self._kept = point, self._multipliers

    def publish(self) -> None:
        """Measure the residual at the simulator's replay of the best schedule, and report its water values."""
        task, constraints, (point, kept_multipliers) = self._task, self._constraints, self._kept
        if task.best is None:
            return
        variables, flows_m3s, unit_hm3 = (
            np.zeros(constraints.size),
            task.best.flows_m3s,
            constraints.outlook.hm3_per_m3s,
        )
        variables[constraints.down], variables[constraints.up] = flows_m3s, -flows_m3s[:, : point.modes.shape[1]]
        variables[constraints.volume] = task.best.lakes["volume_hm3"] / unit_hm3
        replayed = Point(constraints, self._modes, variables, point.modes)
        # The last steps may have sharpened the multipliers without finding a better schedule.
        multipliers = min(kept_multipliers, self._multipliers, key=replayed.residual)
        task.water_value_per_hm3 = values = multipliers[constraints.balance] / unit_hm3
        names = [lake.spec.name for lake in task.river.lakes]
        task.details["water_value_per_hm3"] = dict(zip(names, values[0].tolist(), strict=True))
        task.details["residual"] = residual = replayed.residual(multipliers)
        task.report(1.0, residual=residual)

    def _relax_and_dive(self) -> tuple[Commitment, Ints, Floats]:
        """Find the multipliers and heads with every step's units open, and then settle the ties."""
        for weight in _RELAXED_WEIGHTS:
            commitment = Commitment(self._point, self._multipliers, weight, self._check_time)
            answer, modes = commitment.relax(self._multipliers)
            self._multipliers = commitment.dual.next_estimate(answer)
            self._point = Point(self._constraints, self._modes, commitment.dual.variables(answer), modes, mixed=True)
            self._task.report()
        return commitment, *commitment.dive(answer)

    def _check_time(self) -> None:
        if self._task.seconds_left <= 0:
            raise _OutOfTimeError
