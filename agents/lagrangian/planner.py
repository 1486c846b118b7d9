"""The planner, and the order of its steps. The package's docstring explains the method and numbers those steps."""

from contextlib import suppress

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats, Ints
from hydrogym.features import Feature
from hydrogym.model.table import Number, Whole
from hydrogym.money import END_VALUE, PUMPING_COST, SALES, START_COST, STOP_COST
from hydrogym.planning.planner import Task
from hydrogym.simulation.modes import OFF
from hydrogym.simulation.schedule import running_columns
from hydrogym.simulation.simulator import Simulator, Trace

from ..common.deadline import OutOfTimeError, check_time
from ..common.horizon import RemainingHorizon
from ..common.memory import check_multipliers
from ..optimiser import Optimiser
from .branching import branch_and_bound
from .commitment import CommitmentProblem
from .compiled import example_calls
from .constraints import Constraints
from .dual import ProximalDual, ProximalSolution
from .iterate import Iterate
from .local_search import improve_modes
from .mode_curves import samples_a_mode
from .modes import ModeCatalogue
from .stationarity import approach_stationarity

# Proximal weights, in the river's own scales. A larger one keeps a solution nearer to the plan that it starts from.
_RELAXATION_WEIGHTS = (0.1, 0.02)
"""One for each pass. The first is held tighter, as its heads are only those of the start."""
_LEAST_SEARCH_WEIGHT = 1e-5
_MOST_SEARCH_WEIGHT = 3e-3
_WEIGHT_RISE_A_SETBACK = 10

_LEAST_GAIN_A_ROUND = 1e-4
"""As a share of the objective. A round that gains less is a setback."""
_MOST_SETBACKS = 3
_SEARCH_SHARE = 0.8
"""Of a time limit. The rest is for making the plan stationary."""
_GRACE_S = 0.5
"""For so long past the time limit, a plan may still be worked out, so that one cut short has its residual."""


class Lagrangian(Optimiser):
    """Lagrange multipliers on the water constraints, with the unit count chosen each step."""

    money_terms = frozenset({SALES, PUMPING_COST, START_COST, STOP_COST, END_VALUE})
    refused_features = frozenset(Feature) - {
        Feature.DAILY_VOLUMES,
        Feature.ONE_SIDED_FINAL_VOLUMES,
        Feature.POWER_RAMPS,
        Feature.STOP_COSTS,
        Feature.VARIABLE_PUMPS,
        Feature.PUMP_ONLY_UNITS,
    }

    rounds: Whole = Field(8, ge=1, le=1000, description="The most searches for better unit counts.")
    tolerance: Number = Field(1e-5, gt=0, le=0.01, description="The residual at which a plan counts as stationary.")

    def load_kernels(self, simulator: Simulator) -> None:
        super().load_kernels(simulator)
        simulator.compile(*example_calls())

    def check_size(self, task: Task) -> None:
        mode_count = 1 + len(task.simulator.model.combinations)
        check_multipliers(task, samples_a_mode(len(task.river.plants), mode_count))

    def search(self, task: Task) -> None:
        method = _MultiplierMethod(task, self.tolerance)
        try:
            method.offer()
            method.choose_modes(self.rounds)
            method.settle()
        except OutOfTimeError:
            method.offer()
        except KeyboardInterrupt:
            method.offer()
            raise
        finally:
            method.report_water_values()
        if "residual" in task.details:
            task.report(1.0, residual=task.details["residual"])


class _MultiplierMethod:
    """The plan in hand and its multipliers, which start with every plant off and water worth nothing."""

    def __init__(self, task: Task, tolerance: float) -> None:
        horizon = RemainingHorizon(task).on_clock(_GRACE_S)
        self._task = task
        self._tolerance = tolerance
        self._constraints = Constraints(horizon)
        self._catalogue = ModeCatalogue(horizon)

        variables = np.zeros(self._constraints.variable_count)
        variables[self._constraints.volume] = horizon.volume_hm3 / horizon.hm3_per_m3s
        all_off = np.full(self._constraints.pumped.shape, OFF)
        self._iterate = Iterate(self._constraints, self._catalogue, variables, all_off)
        self._multipliers = np.zeros(len(self._constraints.target))
        self._best_iterate = self._iterate
        self._best_multipliers = self._multipliers
        """Those behind the task's best schedule."""
        self._offered: Iterate | None = None

    def choose_modes(self, rounds: int) -> None:
        """Steps 1 to 4, in rounds. Each searches at the heads of the best plan so far, and settles roughly.

        The first round begins with the relaxation and the dive, and so does one after a setback that leaves no feasible
        plan. After any other setback, the search keeps nearer to the plan, where its slopes are truer.
        """
        setbacks = 0
        starts_afresh = True
        for _ in range(rounds):
            if starts_afresh:
                problem, modes, multipliers = self._relax_and_dive()
            else:
                problem = self._commitment_problem(self._search_weight() * _WEIGHT_RISE_A_SETBACK**setbacks)
                modes = self._iterate.modes
                multipliers = self._multipliers
            solution, new_modes = improve_modes(problem, modes, multipliers, self._must_hurry)
            solution, new_modes = branch_and_bound(problem, solution, new_modes, self._must_hurry)

            before = self._best_replay
            if before.feasible and not starts_afresh and np.array_equal(new_modes, modes):
                break
            self._move_to(problem.dual, solution, new_modes)
            self.settle(rough=True)
            best = self._best_replay
            if best.feasible:
                self._iterate = self._best_iterate
                self._multipliers = self._best_multipliers

            gain = best.objective - before.objective
            became_feasible = best.feasible and not before.feasible
            if starts_afresh or became_feasible or gain > _LEAST_GAIN_A_ROUND * abs(best.objective):
                starts_afresh = False
                continue
            setbacks += 1
            starts_afresh = not best.feasible
            has_converged = best.feasible and gain > 0
            if has_converged or setbacks == _MOST_SETBACKS:
                break

    def settle(self, rough: bool = False) -> None:
        """Step 4: with the modes fixed, solve for stationarity and offer the plan."""
        iterations = approach_stationarity(self._iterate, self._multipliers, self._tolerance, rough, self._check_time)
        for iterate, multipliers, residual in iterations:
            self._iterate = iterate
            self._multipliers = multipliers
            self._task.report(residual=residual)
        self.offer()

    def offer(self) -> None:
        """Have the task replay the plan in hand, with its unit counts fixed."""
        if self._iterate is self._offered:
            return
        task = self._task
        constraints = self._constraints
        variables = self._iterate.variables
        flows_m3s = variables[constraints.released]
        flows_m3s[:, : constraints.plant_count] -= variables[constraints.pumped]
        unit_counts = self._catalogue.unit_counts[self._iterate.modes].sum(axis=1)
        names = [*task.river.columns, *running_columns(task.river)]
        schedule = dict(zip(names, [*flows_m3s.T, *unit_counts.T], strict=True))

        best_before = task.best
        try:
            task.offer(schedule)
            self._offered = self._iterate
        finally:  # Ctrl-C may come while the task shows its progress
            if task.best is not best_before:
                self._best_iterate = self._iterate
                self._best_multipliers = self._multipliers

    def report_water_values(self) -> None:
        """Give the task the water values of its best schedule, and the residual at the simulator's replay of it."""
        task = self._task
        if task.best is None:
            return
        multipliers = self._best_multipliers
        with suppress(OutOfTimeError):
            replayed = self._iterate_of(task.best)
            # The last iterations may have sharpened the multipliers without finding a better schedule.
            multipliers = min(self._best_multipliers, self._multipliers, key=replayed.residual)
            task.details["residual"] = replayed.residual(multipliers)
        values_per_hm3 = multipliers[self._constraints.balance_rows] / self._constraints.horizon.hm3_per_m3s
        names = [reservoir.spec.name for reservoir in task.river.reservoirs]
        task.water_value_per_hm3 = values_per_hm3
        task.details["water_value_per_hm3"] = dict(zip(names, values_per_hm3[0].tolist(), strict=True))

    @property
    def _best_replay(self) -> Trace:
        assert self._task.best is not None
        return self._task.best

    def _relax_and_dive(self) -> tuple[CommitmentProblem, Ints, Floats]:
        """Steps 1 and 2. Returns the last relaxation's problem, and the dive's modes and multipliers."""
        for weight in _RELAXATION_WEIGHTS:
            problem = self._commitment_problem(weight)
            solution, modes = problem.relax(self._multipliers)
            self._move_to(problem.dual, solution, modes, mixed=True)
            self._task.report()
        solution, modes = problem.dive(solution)
        self._move_to(problem.dual, solution, modes)  # to be offered if the search is cut short
        return problem, modes, solution.multipliers

    def _commitment_problem(self, weight: float) -> CommitmentProblem:
        return CommitmentProblem(self._iterate, self._multipliers, weight, self._check_time)

    def _search_weight(self) -> float:
        """The more the heads matter, the less far their slopes can be trusted."""
        if not self._constraints.is_linear:
            return _MOST_SEARCH_WEIGHT
        head_share = np.abs(self._iterate.head_gains).max() / self._constraints.scales.money_per_m3s
        return float(np.clip(head_share, _LEAST_SEARCH_WEIGHT, _MOST_SEARCH_WEIGHT))

    def _move_to(self, dual: ProximalDual, solution: ProximalSolution, modes: Ints, mixed: bool = False) -> None:
        self._iterate = Iterate(self._constraints, self._catalogue, dual.next_variables(solution), modes, mixed)
        self._multipliers = dual.next_estimate(solution)

    def _iterate_of(self, replay: Trace) -> Iterate:
        """The replay's flows and volumes, with the best plan's modes. Those decide which direction's flow counts."""
        constraints = self._constraints
        flows_m3s = replay.flows_m3s
        variables = np.zeros(constraints.variable_count)
        variables[constraints.released] = flows_m3s
        variables[constraints.pumped] = -flows_m3s[:, : constraints.plant_count]
        variables[constraints.volume] = replay.volumes_hm3 / constraints.horizon.hm3_per_m3s
        return Iterate(constraints, self._catalogue, variables, self._best_iterate.modes)

    def _must_hurry(self) -> bool:
        return self._task.seconds_used > _SEARCH_SHARE * self._task.time_limit_s

    def _check_time(self) -> None:
        check_time(self._task)
