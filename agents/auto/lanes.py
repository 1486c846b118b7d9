"""Run methods side by side, each on a task of its own, and hand their best plans to the real task."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import NamedTuple

from hydrogym.model.limits import TooLargeError
from hydrogym.model.schema import Penalty
from hydrogym.planning.planner import Progress, Task
from hydrogym.simulation.simulator import Simulator, Trace

from ..common.deadline import OutOfTimeError
from ..common.replays import outranks

_LOOK_EVERY_S = 0.05
_ROUNDING = 1e-9
"""A plan must lead by this share of the objective, so that the order in which equals arrive decides nothing."""


class Stage(NamedTuple):
    """A method, and the most seconds that it may take. Unless it starts `afresh`, its task holds the best plan."""

    name: str
    method: Callable[[Task], object]
    seconds: float = math.inf
    afresh: bool = False


class Lanes:
    """`best` is the best plan of all stages. Broken rules rank by the default penalties, never the file's."""

    def __init__(self, task: Task, count: int) -> None:
        scenario = task.scenario if task.scenario.penalty == Penalty() else task.scenario.replace(penalty=Penalty())
        self._task = task
        first = task.simulator.fork() if scenario is task.scenario else Simulator(scenario)
        self._simulators = [first, *(first.fork() for _ in range(count - 1))]
        self._running: list[tuple[str, Task]] = []
        self._stopped = False
        self.best: Trace | None = None
        self.best_from = ""
        self.seconds: dict[str, float] = {}
        """What each method has taken in all."""

    def run(self, *lanes: Sequence[Stage], seconds: float, until: Callable[[], bool] = bool) -> None:
        """Run each lane's stages in turn and the lanes at once, from the best plan, for so long or `until` done."""
        self._running, self._stopped, ends_s = [], False, self._task.seconds_used + seconds
        seeds = self._task.rng.integers(2**31, size=len(lanes)).tolist()
        with ThreadPoolExecutor(len(lanes)) as pool:
            try:
                jobs = [
                    pool.submit(self._run_lane, stages, simulator, seed, self.best, ends_s)
                    for stages, simulator, seed in zip(lanes, self._simulators, seeds, strict=False)
                ]
                while wait(jobs, _LOOK_EVERY_S).not_done:
                    self._collect()
                    if until() or any(job.done() and job.exception() for job in jobs):
                        self._stop()
                for job in jobs:
                    job.result()
            finally:  # also on Ctrl-C, which only this thread hears
                self._stop()
        self._collect()

    def run_here(self, stage: Stage, ends_s: float) -> None:
        """Run one stage in this thread, from the best plan. Its plans are collected as they come, not by the clock.

        The real task also gets the stage's water values, if its plan is the best.
        """
        self._running, self._stopped, seed = [], False, int(self._task.rng.integers(2**31))
        try:
            self._run_lane([stage], self._simulators[0], seed, self.best, ends_s, lambda _: self._collect())
        finally:  # also on Ctrl-C
            self._collect(0.0 if self.best_from == stage.name else _ROUNDING)
        for _, task in self._running:
            if task.best is self.best and task.water_value_per_hm3 is not None:
                self._task.water_value_per_hm3 = task.water_value_per_hm3

    def _run_lane(
        self,
        stages: Sequence[Stage],
        simulator: Simulator,
        seed: int,
        best: Trace | None,
        ends_s: float,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        for name, method, seconds, afresh in stages:
            if (left_s := min(seconds, ends_s - self._task.seconds_used)) <= 0:
                continue
            task = Task(simulator, state=self._task.state, seed=seed, time_limit_s=left_s, on_progress=on_progress)
            task.best = None if afresh else best
            self._running.append((name, task))
            if self._stopped:
                return
            with suppress(OutOfTimeError, TooLargeError):
                method(task)
            if task.best is not None and (best is None or outranks(task.best, best)):
                best = task.best
            self.seconds[name] = self.seconds.get(name, 0.0) + task.seconds_used

    def _stop(self) -> None:
        self._stopped = True
        for _, task in self._running:
            task.time_limit_s = 0.0

    def _collect(self, least_lead: float = _ROUNDING) -> None:
        before = self.best
        for name, task in list(self._running):
            if (trace := task.best) is not None and (
                self.best is None or outranks(trace, self.best, least_lead * abs(self.best.objective))
            ):
                self.best, self.best_from = trace, name
        if self.best is not None and self.best is not before:
            task = self._task
            task.water_value_per_hm3 = None
            task.keep(task.simulator.run(self.best.requested_m3s, task.start, self.best.fixed_running))
