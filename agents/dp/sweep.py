"""A sweep: one forward recursion in a corridor around a plan, whose result replaces the plan if it is better.

`corridor_builder.py` lays out the corridor, and `corridor_kernel.py` states and runs the recursion.
"""

import copy
import math

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.kernel.layout import Model
from hydrogym.planning.planner import Task
from hydrogym.rules import measures
from hydrogym.simulation.simulator import Trace

from ..common.horizon import RemainingHorizon
from .candidates import CandidateMoves, MoveBasis
from .corridor_builder import CorridorBuilder, CorridorPlan
from .corridor_kernel import CURSOR_ROW, SweepCorridor, advance, best_choices, new_label_store, retrace
from .neighbourhoods import Neighbourhood, Resolution
from .plans import offer
from .work import step_work

_TOLERANCE_DIVISOR = 100
"""The rules' tolerances are there for rounding. A search that saw them whole would sell them."""
_LEAST_TOLERANCE = 1e-12
"""Breaches are counted in tolerances, so none may be 0."""
_WORK_A_CALL = 2e6
"""In readings of a power curve. The clock is read between calls of the compiled code."""
_LEAST_GAIN = 1e-10
"""As a share of the earnings. Less is rounding."""
_REPAIR = Resolution(flow_step=0.01, flows_a_side=0, cells=2, work=0)


class Sweeper:
    """Holds a plan, and replaces it whenever a sweep finds a better one. Work is in readings of a power curve.

    At the task's time limit, it raises `OutOfTimeError`.
    """

    def __init__(self, task: Task, trace: Trace) -> None:
        self.task = task
        self.horizon = RemainingHorizon(task).on_clock()
        self.work_done = 0.0

        model = task.simulator.model
        self._strict = copy.copy(task.simulator)
        self._strict.model = _with_tolerances(model, model.rules["tolerance"] / _TOLERANCE_DIVISOR)
        self._basis = MoveBasis(self.horizon)
        self._step_work = step_work(model, self._basis.work_by_mode)
        # Setting up a sweep, and replaying its plan.
        self._overhead = 5e4 * (2 + len(task.river.reservoirs)) + 20 * len(self.horizon.steps) * self._step_work
        self._builder = CorridorBuilder(self._basis, self._step_work, task.rng)
        self.plan = self._replay(trace.requested_m3s, trace.fixed_running)

    def sweep(self, neighbourhood: Neighbourhood, resolution: Resolution) -> None:
        """Search one corridor. A better plan is offered to the task, and becomes `plan`."""
        corridor, miss_hm3 = self._builder.build(self.plan, neighbourhood, resolution)
        if resolution.relaxes_targets:
            found = self._search(self.plan, corridor, self._relaxed_model(neighbourhood, miss_hm3))
            if found is not self.plan:
                found = self._repair(found, neighbourhood)
        else:
            found = self._search(self.plan, corridor, self._strict.model)

        if self._beats_plan(found):
            offered = offer(self.task, found.trace.requested_m3s, found.trace.fixed_running)
            self.plan = self._replay(offered.requested_m3s, offered.fixed_running)

    def expected_work(self, neighbourhood: Neighbourhood, resolution: Resolution) -> float:
        """A guess for a sweep that has not been made yet."""
        dimensions = len(neighbourhood.moving)
        moves_a_reservoir = 8 + 2 * resolution.flows_a_side
        steps_a_trial = 1 + self._builder.look_ahead(neighbourhood)
        work_per_label = moves_a_reservoir**dimensions * steps_a_trial * self._step_work
        least_work = work_per_label * 3**dimensions
        most_work = work_per_label * (resolution.cells + 1) ** dimensions
        work_a_step = min(max(resolution.work, least_work), most_work)
        return float(self._overhead + len(self.horizon.steps) * work_a_step)

    def _beats_plan(self, found: CorridorPlan) -> bool:
        if found.breach != self.plan.breach:
            return found.breach < self.plan.breach
        return found.earnings - self.plan.earnings > _LEAST_GAIN * abs(self.plan.earnings)

    def _replay(self, flows_m3s: Floats, running: Ints) -> CorridorPlan:
        self.horizon.check_time()
        trace = self._strict.run(flows_m3s, self.task.start, running)
        breach = np.ceil(np.abs(trace.breaches) / self._strict.model.rules["tolerance"]).sum()
        return CorridorPlan(
            trace=trace, breach=float(breach), earnings=trace.earnings, candidates=CandidateMoves(self._basis, trace)
        )

    def _search(self, plan: CorridorPlan, corridor: SweepCorridor, model: Model) -> CorridorPlan:
        """The best path in the corridor by that model; `plan` itself if none is better."""
        task = self.task
        week = self._strict.week
        store = new_label_store(task.simulator, corridor, task.start)
        work_per_trial = (1 + corridor.look_ahead) * self._step_work
        trials_a_call = math.ceil(_WORK_A_CALL / work_per_trial)
        self.work_done += self._overhead
        while store.cursor[CURSOR_ROW] < len(corridor.moves):
            self.horizon.check_time()
            trials = advance(model, week, corridor, store, trials_a_call)
            self.work_done += work_per_trial * trials

        self.horizon.check_time()
        choices = best_choices(store)
        if choices is None:
            return plan
        flows_m3s = np.empty_like(corridor.flows_m3s)
        running = np.empty_like(corridor.running)
        retrace(model, week, corridor, store, task.start.copy(), choices, flows_m3s, running)
        return self._replay(flows_m3s, running)

    def _relaxed_model(self, neighbourhood: Neighbourhood, miss_hm3: float) -> Model:
        """The model in which the reservoirs that move or absorb may miss their imposed volumes by so much."""
        river = self.task.river
        tolerances = self._strict.model.rules["tolerance"].copy()
        for number, rule in enumerate(river.rules):
            if not rule.is_target or rule.index not in (*neighbourhood.moving, neighbourhood.absorber):
                continue
            if rule.measure == measures.VOLUME:
                tolerances[number] += miss_hm3
            elif rule.measure == measures.DAILY_LEVEL_CHANGE:
                storage = river.reservoirs[rule.index].storage
                if storage.active_hm3 > 0:
                    tolerances[number] += miss_hm3 * storage.level_range_m / storage.active_hm3
        return _with_tolerances(self._strict.model, tolerances)

    def _repair(self, found: CorridorPlan, neighbourhood: Neighbourhood) -> CorridorPlan:
        """Steer onto the imposed volumes. Flows that depend on head answer to that, so it takes a few rounds."""
        absorbers = [neighbourhood.absorber]
        if neighbourhood.absorber is not None:
            absorbers.append(None)
        for absorber in absorbers:
            upper_alone = neighbourhood._replace(moving=neighbourhood.moving[:1], absorber=absorber)
            last_breach = np.inf
            while self.plan.breach < found.breach < last_breach / 2:
                last_breach = found.breach
                corridor, _ = self._builder.build(found, upper_alone, _REPAIR)
                found = self._search(found, corridor, self._strict.model)
        return found


def _with_tolerances(model: Model, tolerances: Floats) -> Model:
    rules = model.rules.copy()
    rules["tolerance"] = np.maximum(tolerances, _LEAST_TOLERANCE)
    return model._replace(rules=rules)
