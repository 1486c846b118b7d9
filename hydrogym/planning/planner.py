"""What a planner is, and the task that it is given."""

import math
import os
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError
from hydrogym.features import Feature
from hydrogym.forecasting.forecast import Forecast
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.model.features import features_of
from hydrogym.model.nesting import money_terms_in
from hydrogym.model.scenario import Scenario, river_of, week_of, whole_seed
from hydrogym.model.table import Table
from hydrogym.money import MoneyTerm
from hydrogym.simulation.schedule import ScheduleLike, read_schedule
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State


class Progress(NamedTuple):
    """How far planning has come. The objective is that of the best plan so far."""

    seconds: float
    share_done: float | None
    """From 0 to 1; None where neither the planner nor a time limit says."""
    objective: float
    feasible: bool


class Task:
    """A river to plan from a state to the end of its horizon. It judges schedules, and keeps the best.

    Attributes:
        scenario, river, simulator: The scenario, the same resolved, and the same compiled.
        state, start, first_step: Where to plan from: as a `State`, as the simulator's vector, and its step.
        rng: A generator made from the seed.
        best: The replay of the best schedule so far, or None.
        time_limit_s: Infinite where there is none. The planner must watch it itself, by `seconds_left`.
    """

    def __init__(
        self,
        simulator: Simulator,
        *,
        state: State | None = None,
        seed: int = 0,
        time_limit_s: float | None = None,
        on_progress: Callable[[Progress], object] | None = None,
        sight: ForecastView | None = None,
    ) -> None:
        self.simulator = simulator
        self.scenario = simulator.scenario
        self.river = simulator.river
        self._sight = sight
        self.start = simulator.start_vector(state)
        self.state = simulator.states.decode(self.start, week_of(self.scenario))
        self.first_step = int(self.start[layout.STEP])
        self.rng = np.random.default_rng(whole_seed(seed))
        self.best: Trace | None = None
        self.upper_bound: float | None = None
        """For the planner to set, only where it has proved that no feasible schedule earns more.

        Where `auto` proves a plan optimal, it covers the schedules that keep the rules exactly. The bound for those
        that use the tolerances is then in `details["bound_within_tolerances"]`.
        """
        self.water_value_per_hm3: Floats | None = None
        """For the planner to set: what one more hm³ would earn, as [steps left, reservoirs]."""
        self.details: dict[str, Any] = {}
        """For the planner to fill with what it has to say about its run, as plain JSON data."""
        self.history: list[dict[str, float]] = []
        self.time_limit_s = _allowed_seconds(time_limit_s)
        self._on_progress = on_progress
        self._iteration = 0
        self._began = time.perf_counter()
        self._share_done: float | None = None

    @property
    def sight(self) -> ForecastView:
        """What a planner that `reacts` may see. `sight.scenario(step)` is the scenario as forecast from that step."""
        return self._sight or ForecastView(self.scenario, Forecast())

    @property
    def seconds_used(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        """Infinite where there is no limit."""
        return max(self.time_limit_s - self.seconds_used, 0.0)

    def offer(self, schedule: ScheduleLike | Floats) -> Trace:
        """Replay a table, or an array of [steps left, waterways], and keep it if it is the best so far.

        A feasible schedule outranks every infeasible one; after that, the objective decides.
        """
        flows_m3s, running = read_schedule(schedule, self.river, self.first_step)
        trace = self.simulator.run(flows_m3s, self.start, running)
        if self.best is None or (trace.feasible, trace.objective) > (self.best.feasible, self.best.objective):
            self.keep(trace)
        return trace

    def keep(self, trace: Trace) -> None:
        """Make a replay from this task's start the best plan, for a planner that ranks plans in its own way."""
        self.best = trace
        self._record({})

    def report(self, share_done: float | None = None, **figures: float) -> None:
        """End an iteration: put the best objective and the planner's own figures in the history, and show progress."""
        self._share_done = share_done
        self._record(figures)
        self._iteration += 1

    def preview(self, trace: Trace, share_done: float) -> None:
        """Show progress with a plan that is not finished, and so no part of the history."""
        if self._on_progress is not None:
            self._on_progress(Progress(self.seconds_used, share_done, trace.objective, trace.feasible))

    def _record(self, figures: dict[str, float]) -> None:
        if self.best is None:
            return
        seconds = self.seconds_used
        objective = self.best.objective
        feasible = self.best.feasible
        row = {"iteration": self._iteration, "seconds": seconds, "objective": objective, "feasible": feasible}
        if figures and self.history and self.history[-1]["iteration"] == self._iteration:
            self.history.pop()  # the iteration's last gain, which this row says again
        self.history.append(row | figures)
        if self._on_progress is not None:
            self._on_progress(Progress(seconds, self._share_done_after(seconds), objective, feasible))

    def _share_done_after(self, seconds: float) -> float | None:
        """By the planner's word or by the time limit, whichever is further on."""
        if self._share_done is None and self.time_limit_s == math.inf:
            return None
        return min(max(self._share_done or 0.0, seconds / self.time_limit_s), 1.0)


class Planner(Table):
    """A way to find a schedule. The fields of a subclass are its options.

    Example:
        class FullLoad(hydrogym.Planner):
            def plan(self, task):
                return {f"{plant.spec.name}.flow_m3s": plant.most_flow_m3s for plant in task.river.plants}
    """

    reacts: ClassVar[bool] = False
    """Whether it decides as time passes. Its task then holds the truth, and it must look ahead by `task.sight` alone.

    Any other planner's task holds the forecast from the first step, and its schedule is then replayed on the truth.
    """
    default_forecast: ClassVar[str] = "perfect"
    money_terms: ClassVar[frozenset[MoneyTerm] | None] = None
    """For a planner with a model of its own: the terms of the objective that this model represents.

    It refuses a river with any other term, unless that is among its `ignored_money_terms`. None is for a planner that
    has no such model, and goes by replays or by a rule of thumb.
    """
    ignored_money_terms: ClassVar[frozenset[MoneyTerm]] = frozenset()
    """Terms that it plans without. They count in its result all the same, whose `details` name them."""
    refused_features: ClassVar[frozenset[Feature]] = frozenset()
    """Those that it cannot plan for. It refuses a river with one of them at once."""

    @abstractmethod
    def plan(self, task: Task) -> ScheduleLike | Floats | None:
        """Return a schedule, or None after giving one or more to `task.offer`."""

    def load_kernels(self, simulator: Simulator) -> None:
        """Load or compile any code of the planner's own, before its clock starts."""

    def refusal(self, scenario: Scenario) -> str | None:
        """Why it cannot plan a scenario, and what can; None if it can."""
        features = features_of(river_of(scenario))
        refused = [
            f"{feature.value} (`{key}`)" for feature, key in features.items() if feature in self.refused_features
        ]
        if refused:
            return f"it cannot plan for {' or '.join(refused)}. Use auto, milp, nlnp, mpc or ga."
        for term in self.money_terms_left_out(scenario):
            if term not in self.ignored_money_terms:
                return (
                    f"its model cannot represent the {term.name} that `{term.keys[0]}` gives rise to. "
                    "Use a planner that goes by replays alone, such as ga."
                )
        return None

    def money_terms_left_out(self, scenario: Scenario) -> list[MoneyTerm]:
        """The scenario's money terms that its model lacks."""
        if self.money_terms is None:
            return []
        return [term for term in money_terms_in(scenario) if term not in self.money_terms]


PlannerLike = str | os.PathLike[str] | Planner
"""A name, a policy's folder or an instance."""


def _allowed_seconds(time_limit_s: object) -> float:
    if time_limit_s is None:
        return math.inf
    if isinstance(time_limit_s, bool) or not isinstance(time_limit_s, int | float | np.number) or not time_limit_s > 0:
        raise InputError(f"the time limit is {time_limit_s!r}. Give a number of seconds above 0.")
    return float(time_limit_s)
