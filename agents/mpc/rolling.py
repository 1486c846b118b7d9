"""One run of the rolling horizon: the schedule so far, and how the next window is planned."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from hydrogym.model.realisations import Realisations
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Simulator, Trace

from ..baselines.run_of_river import pass_the_water
from ..common.deadline import OutOfTimeError
from ..common.replays import no_flows
from ..optimiser import Optimiser
from .end_values import steps_after
from .hedge import hedged
from .pace import Pace
from .recession import RecessionTest
from .recovery import RECOVERY_PLANS, has_estimated_needs, is_slow_to_recover, recoverable
from .window_ends import WindowEnds
from .windows import Ceilings, PlanningWindow, WindowCutter, WindowSolver

_MOST_OVERRUN = 2
"""Hedging and the test of recovery are given up once a window has taken so many times its seconds."""


class RollingSchedule:
    """A schedule that grows window by window. Steps are counted from the scenario's start.

    Attributes:
        plans, infeasible_plans: How many it has followed, and how many of those broke a rule on their forecast.
        has_fallen_back: Whether any of them was the baseline's.
    """

    def __init__(self, task: Task, inner: Planner, future_count: int) -> None:
        self.plans = 0
        self.infeasible_plans = 0
        self.has_fallen_back = False
        self.pace = Pace(task)
        self._task = task
        self._inner = inner
        self._future_count = future_count
        self._is_slow_to_recover = is_slow_to_recover(task.river)
        self._has_estimated_needs = has_estimated_needs(task.river)
        self._ends = WindowEnds(task.simulator)
        self._recession = RecessionTest(task.simulator)

        self._step = task.first_step
        """The first step that is not carried out yet."""
        self._state = task.start
        self._flows_m3s = no_flows(task)
        self._running = np.full((len(self._flows_m3s), len(task.river.unit_types)), FREE)
        self._baseline: Trace | None = None
        """Its latest plan for all the steps left."""

    def replay(self) -> Trace:
        """The whole schedule on the truth. Beyond the steps carried out it holds the latest plans, or else no flow."""
        return self._task.simulator.run(self._flows_m3s, self._task.start, self._running)

    def advance(self, until: int, end: int, seconds: float) -> None:
        """Plan the window up to the step `end` within so many seconds, and carry it out up to the step `until`.

        It is made longer where rules need that.
        """
        task = self._task
        end = self._ends.at_least(end, until)
        seed = int(task.rng.integers(2**31))
        cutter = self._cutter
        began_s = task.seconds_used
        ceilings_hm3 = self._ceilings_hm3(until, end)
        window = cutter.seen_from(self._state, end, self._forecast(end), ceilings_hm3)
        set_up_s = task.seconds_used - began_s
        self.pace.note_set_up(set_up_s)

        def check_time() -> None:
            if task.seconds_left <= 0 or task.seconds_used - began_s > _MOST_OVERRUN * seconds:
                raise OutOfTimeError

        solve = WindowSolver(self._planner_for(end), seed, (seconds - set_up_s) / self._plans_a_window(end))
        plan = solve(window)
        self._count(plan)
        self._write(plan)

        solve = replace(solve, check_time=check_time)
        with suppress(OutOfTimeError):
            if self._future_count > 1 and task.sight.known_until[self._step] < end:
                futures = self._futures(end, ceilings_hm3, check_time)
                plan = hedged(solve, window, plan, futures, until - self._step)
                self._write(plan)
            plan = self._safe_from_recession(solve, window, plan, until)
            self._write(plan)
            if self._tests_recovery(end):
                check_time()
                long_end = self._ends.of_whole_days(steps_after(task.river, end).stop)
                long_window = cutter.seen_from(self._state, long_end, self._forecast(long_end), ceilings_hm3={})
                plan = recoverable(solve, plan, long_window, until - self._step)
                self._write(plan)
        self.has_fallen_back |= any(plan is baseline for baseline in solve.baseline_plans)
        self._carry_out(until)

    def plan_baseline(self) -> Trace:
        """Fill all the steps left with the baseline's plan on the forecast from here, unless that is done already."""
        task = self._task
        if self._baseline is None or self._baseline.first_step != self._step:
            began_s = task.seconds_used
            state = task.simulator.states.decode(self._state, task.state.week)
            self._baseline = pass_the_water(Task(Simulator(task.sight.scenario(self._step)), state=state))
            self._write(self._baseline)
            self.pace.baseline_s = task.seconds_used - began_s
        return self._baseline

    def follow_baseline(self, until: int) -> None:
        """Carry that plan out up to the step `until`."""
        self._count(self.plan_baseline())
        self.has_fallen_back = True
        self._carry_out(until)

    @cached_property
    def _cutter(self) -> WindowCutter:
        """It is slow to make, and with very little time no window is cut."""
        return WindowCutter(self._task)

    def _planner_for(self, end: int) -> Planner:
        """Tidying brings spill forward to lower its peak, which wastes water on a flood that is only forecast.

        So it waits for the windows that reach the end, where a surplus has no later chance to go.
        """
        if end < self._task.river.timeline.steps and isinstance(self._inner, Optimiser):
            return self._inner.replace(tidy=False)
        return self._inner

    def _count(self, plan: Trace) -> None:
        self.plans += 1
        if not plan.feasible:
            self.infeasible_plans += 1

    def _carry_out(self, until: int) -> None:
        task = self._task
        if until < task.river.timeline.steps:  # nothing starts from the last state
            rows = slice(self._step - task.first_step, until - task.first_step)
            self._state = task.simulator.run(self._flows_m3s[rows], self._state, self._running[rows]).end
        self._step = until

    def _futures(self, end: int, ceilings_hm3: Ceilings, check_time: Callable[[], None]) -> list[PlanningWindow]:
        check_time()
        futures = []
        for member in self._task.sight.members(self._step, steps_after(self._task.river, end).stop, self._future_count):
            check_time()
            futures.append(self._cutter.seen_from(self._state, end, member, ceilings_hm3))
        return futures

    def _tests_recovery(self, end: int) -> bool:
        return self._is_slow_to_recover or (self._has_estimated_needs and end < self._task.river.timeline.steps)

    def _plans_a_window(self, end: int) -> int:
        """How many plans share a window's time."""
        plans = 1
        if self._future_count > 1:
            # A rival to the central plan, and each of the two continued in every future.
            plans += 1 + 2 * self._future_count
        if self._tests_recovery(end):
            plans += RECOVERY_PLANS
        return plans

    def _forecast(self, end: int) -> Realisations:
        """The central forecast, as far as a window up to `end` needs it."""
        return self._task.sight.weeks(self._step, steps_after(self._task.river, end).stop)

    def _safe_from_recession(self, solve: WindowSolver, window: PlanningWindow, plan: Trace, until: int) -> Trace:
        """The plan, unless a receding river would then miss a final volume. Then one that counts on such a river."""
        task = self._task
        steps = task.river.timeline.steps
        if not self._recession.applies_after(until) or task.sight.known_until[self._step] == steps:
            return plan
        low = task.sight.cautious(self._step)
        _, rest = window.after(plan, until - self._step)
        is_uncertain = not np.array_equal(low.inflows_m3s, task.sight.weeks(self._step).inflows_m3s)
        if not (is_uncertain and self._recession.falls_short(until, rest.state, low)):
            return plan
        ceilings_hm3 = self._ceilings_hm3(until, steps)
        return solve(self._cutter.seen_from(self._state, steps, low, ceilings_hm3))

    def _ceilings_hm3(self, until: int, end: int) -> Ceilings:
        """For the last step that is carried out, or under daily rules the end of its day, and for the window's last."""
        if not self._is_slow_to_recover:
            return {}
        known_until = int(self._task.sight.known_until[self._step])
        ends = [self._ends.of_whole_days(until), end]
        return self._cutter.ceilings_hm3(self._state, ends, self._forecast(end), known_until)

    def _write(self, plan: Trace) -> None:
        """What lies beyond the next planning step is only a stand-in, should Ctrl-C come."""
        first_row = self._step - self._task.first_step
        rows = slice(first_row, first_row + len(plan.waterways))
        self._flows_m3s[rows] = plan.flows_m3s
        self._running[rows] = np.where(plan.fixed_running == FREE, FREE, np.abs(plan.units["running"]))
