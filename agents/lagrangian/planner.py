"""The method of multipliers, from water values to a plan."""

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats, Ints
from hydrogym.model.table import Number, Whole
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.schedule import running_columns
from hydrogym.simulation.simulator import Simulator, Trace

from ..common.deadline import OutOfTimeError, check_time
from ..common.horizon import RemainingHorizon
from ..common.memory import check_multipliers
from . import compiled
from .commitment import Commitment
from .constraints import Constraints
from .dual import Answer, Dual
from .modes import OFF, Modes
from .point import Point
from .stationarity import approach
from .survey import samples_a_mode

_RELAXED_WEIGHTS = (0.1, 0.02)
_SEARCH_WEIGHTS = (1e-5, 3e-3)
_WORTH_A_ROUND = 1e-4
"""The share of the objective that a round must gain for another to follow."""
_MOST_SETBACKS = 3
_SEARCH_SHARE = 0.8
"""Of a time limit. The rest is for making the plan stationary."""


class Lagrangian(Planner):
    """Lagrange multipliers on the water constraints, with the unit count chosen each step."""

    rounds: Whole = Field(8, ge=1, le=1000, description="The most searches for better unit counts.")
    tolerance: Number = Field(1e-5, gt=0, le=0.01, description="The residual at which a plan counts as stationary.")

    def load_kernels(self, simulator: Simulator) -> None:
        simulator.compile(*compiled.example_calls())

    def plan(self, task: Task) -> None:
        check_multipliers(task, samples_a_mode(len(task.river.plants), 1 + len(task.simulator.model.combinations)))
        run = _Run(task, self.tolerance)
        try:
            run.offer()
            run.choose_units(self.rounds)
            run.settle()
        except OutOfTimeError:
            run.offer()
        except KeyboardInterrupt:
            run.offer()
            raise
        finally:
            run.publish()
        task.report(1.0, residual=task.details["residual"])


class _Run:
    """The plan in hand and its multipliers, which start with every plant off and water worth nothing."""

    def __init__(self, task: Task, tolerance: float) -> None:
        horizon, self._tolerance = RemainingHorizon(task), tolerance
        self._task, self._constraints, self._modes = task, Constraints(horizon), Modes(task.simulator, task.start)
        variables = np.zeros(self._constraints.size)
        variables[self._constraints.volume] = horizon.volume_hm3 / horizon.hm3_per_m3s
        self._point = Point(self._constraints, self._modes, variables, np.full(self._constraints.up.shape, OFF))
        self._multipliers = np.zeros(len(self._constraints.target))
        self._kept = self._point, self._multipliers
        """Those of the task's best schedule."""

    def choose_units(self, rounds: int) -> None:
        """Each round searches at the heads of the plan before. After a setback it keeps nearer to them."""
        setbacks, afresh = 0, True
        for _ in range(rounds):
            if afresh:
                commitment, modes, start = self._relax_and_dive()
            else:
                weight = self._search_weight() * 10**setbacks
                commitment = Commitment(self._point, self._multipliers, weight, self._check_time)
                modes, start = self._point.modes, self._multipliers
            answer, better = commitment.improve(modes, start, self._must_hurry)
            answer, better = commitment.branch(answer, better, self._must_hurry)
            before = self._best
            if before.feasible and not afresh and np.array_equal(better, modes):
                break
            self._adopt(commitment.dual, answer, better)
            self.settle(rough=True)
            best = self._best
            if best.feasible:
                self._point, self._multipliers = self._kept
            gain = best.objective - before.objective
            if afresh or best.feasible > before.feasible or gain > _WORTH_A_ROUND * abs(best.objective):
                afresh = False
                continue
            setbacks, afresh = setbacks + 1, not best.feasible
            if setbacks == _MOST_SETBACKS or (best.feasible and gain > 0):
                break

    def settle(self, rough: bool = False) -> None:
        """With the units fixed, solve for stationarity and offer the plan."""
        steps = approach(self._point, self._multipliers, self._tolerance, rough, self._check_time)
        for point, multipliers, residual in steps:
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
            constraints.horizon.hm3_per_m3s,
        )
        variables[constraints.down], variables[constraints.up] = flows_m3s, -flows_m3s[:, : point.modes.shape[1]]
        variables[constraints.volume] = task.best.reservoirs["volume_hm3"] / unit_hm3
        replayed = Point(constraints, self._modes, variables, point.modes)
        # The last steps may have sharpened the multipliers without finding a better schedule.
        multipliers = min(kept_multipliers, self._multipliers, key=replayed.residual)
        task.water_value_per_hm3 = values = multipliers[constraints.balance] / unit_hm3
        names = [reservoir.spec.name for reservoir in task.river.reservoirs]
        task.details["water_value_per_hm3"] = dict(zip(names, values[0].tolist(), strict=True))
        task.details["residual"] = replayed.residual(multipliers)

    @property
    def _best(self) -> Trace:
        assert self._task.best is not None
        return self._task.best

    def _search_weight(self) -> float:
        """The more the heads matter, the less far their slopes can be trusted."""
        if not self._constraints.is_linear:
            return max(_SEARCH_WEIGHTS)
        return float(np.clip(np.abs(self._point.head_gains).max() / self._constraints.worth, *_SEARCH_WEIGHTS))

    def _relax_and_dive(self) -> tuple[Commitment, Ints, Floats]:
        """Find the multipliers and heads with every step's units open, and then settle the ties."""
        for weight in _RELAXED_WEIGHTS:
            commitment = Commitment(self._point, self._multipliers, weight, self._check_time)
            answer, modes = commitment.relax(self._multipliers)
            self._adopt(commitment.dual, answer, modes, mixed=True)
            self._task.report()
        answer, modes = commitment.dive(answer)
        self._adopt(commitment.dual, answer, modes)  # to be offered if the search is cut short
        return commitment, modes, answer.multipliers

    def _adopt(self, dual: Dual, answer: Answer, modes: Ints, mixed: bool = False) -> None:
        self._point = Point(self._constraints, self._modes, dual.variables(answer), modes, mixed)
        self._multipliers = dual.next_estimate(answer)

    def _must_hurry(self) -> bool:
        return self._task.seconds_used > _SEARCH_SHARE * self._task.time_limit_s

    def _check_time(self) -> None:
        check_time(self._task)
