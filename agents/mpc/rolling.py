"""One run of the rolling horizon: the schedule so far, and how the next window is planned."""

import numpy as np

from hydrogym.model.realisations import Realisations
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Trace

from ..common.replays import no_flows
from .end_values import steps_after
from .hedge import hedged
from .recovery import RECOVERY_PLANS, is_slow_to_recover, recoverable
from .throughput import final_volume_hm3
from .windows import Ceilings, WindowCutter, WindowSolver


class RollingSchedule:
    """A schedule that grows window by window. Steps are counted from the scenario's start."""

    def __init__(self, task: Task, inner: Planner, future_count: int) -> None:
        self.infeasible_plans = 0
        self._task = task
        self._inner = inner
        self._future_count = future_count
        self._cutter = WindowCutter(task)
        self._is_slow_to_recover = is_slow_to_recover(task.river)

        self._step = task.first_step
        """The first step that is not carried out yet."""
        self._state = task.start
        self._flows_m3s = no_flows(task)
        self._running = np.full((len(self._flows_m3s), len(task.river.unit_types)), FREE)

    def replay(self) -> Trace:
        """The whole schedule on the truth. Beyond the steps carried out it holds the last plan, and then no flow."""
        return self._task.simulator.run(self._flows_m3s, self._task.start, self._running)

    def advance(self, until: int, end: int, seconds: float) -> None:
        """Plan the window up to the step `end` within so many seconds, and carry it out up to the step `until`."""
        task = self._task
        step = self._step
        solve = WindowSolver(self._inner, int(task.rng.integers(2**31)), seconds / self._plans_a_window())
        ceilings_hm3 = self._ceilings_hm3(until, end)

        window = self._cutter.seen_from(self._state, end, self._forecast_to_plan_on(end), ceilings_hm3)
        plan = solve(window)
        if not plan.feasible:
            self.infeasible_plans += 1
        self._write(plan)

        if self._future_count > 1 and task.sight.known_until[step] < end:
            members = task.sight.members(step, steps_after(task.river, end).stop, self._future_count)
            futures = [self._cutter.seen_from(self._state, end, member, ceilings_hm3) for member in members]
            plan = hedged(solve, window, plan, futures, until - step)
            self._write(plan)

        if self._is_slow_to_recover:
            long_end = steps_after(task.river, end).stop
            long_window = self._cutter.seen_from(self._state, long_end, self._forecast(long_end), ceilings_hm3={})
            self._write(recoverable(solve, plan, long_window, until - step))

        rows = slice(step - task.first_step, until - task.first_step)
        self._state = task.simulator.run(self._flows_m3s[rows], self._state, self._running[rows]).end
        self._step = until

    def _plans_a_window(self) -> int:
        """How many plans share a window's time."""
        plans = 1
        if self._future_count > 1:
            # A rival to the central plan, and each of the two continued in every future.
            plans += 1 + 2 * self._future_count
        if self._is_slow_to_recover:
            plans += RECOVERY_PLANS
        return plans

    def _forecast(self, end: int) -> Realisations:
        """The central forecast, as far as a window up to `end` needs it."""
        return self._task.sight.weeks(self._step, steps_after(self._task.river, end).stop)

    def _forecast_to_plan_on(self, end: int) -> Realisations:
        """Low inflows for a window with a final volume, which can be reached from above by spilling but not from below.

        Where the release is limited, the ceilings keep room for inflows that turn out higher.
        """
        river = self._task.river
        finals_hm3 = [final_volume_hm3(river, index) for index in range(len(river.reservoirs))]
        must_keep_water = any(final_hm3 is not None and final_hm3 > 0 for final_hm3 in finals_hm3)
        if end == river.timeline.steps and must_keep_water:
            return self._task.sight.cautious(self._step)
        return self._forecast(end)

    def _ceilings_hm3(self, until: int, end: int) -> Ceilings:
        """For the last step that is carried out, and for the window's last."""
        if not self._is_slow_to_recover:
            return {}
        known_until = int(self._task.sight.known_until[self._step])
        return self._cutter.ceilings_hm3(self._state, [until, end], self._forecast(end), known_until)

    def _write(self, plan: Trace) -> None:
        """What lies beyond the next planning step is only a stand-in, should Ctrl-C come."""
        first_row = self._step - self._task.first_step
        rows = slice(first_row, first_row + len(plan.waterways))
        self._flows_m3s[rows] = plan.flows_m3s
        self._running[rows] = np.where(plan.fixed_running == FREE, FREE, np.abs(plan.units["running"]))
