"""What a planner is, and the task that it is given."""

import math
import time
from abc import abstractmethod

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError
from hydrogym.kernel import layout
from hydrogym.model.scenario import week_of, whole_seed
from hydrogym.model.table import Table
from hydrogym.simulation.schedule import ScheduleLike, read_schedule
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State


class Task:
    """A river to plan from a state to the end of its horizon. It judges schedules, and keeps the best."""

    def __init__(
        self, simulator: Simulator, *, state: State | None = None, seed: int = 0, time_limit_s: float | None = None
    ) -> None:
        self.simulator, self.scenario, self.river = simulator, simulator.scenario, simulator.river
        self.start = simulator.start_vector(state)
        self.state = simulator.states.decode(self.start, week_of(self.scenario))
        self.first_step = int(self.start[layout.STEP])
        self.rng = np.random.default_rng(whole_seed(seed))
        self.best: Trace | None = None
        self.upper_bound: float | None = None
        """For the planner to set, only where it has proved that no feasible schedule earns more."""
        self._deadline = time.perf_counter() + _allowed_seconds(time_limit_s)

    @property
    def seconds_left(self) -> float:
        """Infinite where there is no limit."""
        return max(self._deadline - time.perf_counter(), 0.0)

    def offer(self, schedule: ScheduleLike | Floats) -> Trace:
        """Replay a table, or an array of [steps left, waterways], and keep it if it is the best so far.

        A feasible schedule outranks every infeasible one; after that, the objective decides.
        """
        flows_m3s, running = read_schedule(schedule, self.river, self.first_step)
        trace = self.simulator.run(flows_m3s, self.start, running)
        if self.best is None or (trace.feasible, trace.objective) > (self.best.feasible, self.best.objective):
            self.best = trace
        return trace


class Planner(Table):
    """A way to find a schedule. The fields of a subclass are its options."""

    @abstractmethod
    def plan(self, task: Task) -> ScheduleLike | Floats | None:
        """Return a schedule, or None after giving one or more to `task.offer`."""


def _allowed_seconds(time_limit_s: object) -> float:
    if time_limit_s is None:
        return math.inf
    if isinstance(time_limit_s, bool) or not isinstance(time_limit_s, int | float | np.number) or not time_limit_s > 0:
        raise InputError(f"the time limit is {time_limit_s!r}. Give a number of seconds above 0.")
    return float(time_limit_s)
