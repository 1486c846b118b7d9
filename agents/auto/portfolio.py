"""Run methods side by side, each on a task of its own, and hand their best plans to the real task."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import NamedTuple

from hydrogym.errors import warned_already
from hydrogym.model.limits import TooLargeError
from hydrogym.planning.planner import Progress, Task
from hydrogym.simulation.simulator import Simulator, Trace

from ..common.deadline import OutOfTimeError
from ..common.replays import outranks

_COLLECT_EVERY_S = 0.05
_LEAST_LEAD = 1e-9
"""A plan must lead by this share of the objective, so that the order in which equals arrive decides nothing."""


class Stage(NamedTuple):
    """A method, and the most seconds that it may take. Unless it starts `afresh`, its task holds the best plan.

    The stage after one that started afresh goes on from that one's plan, even if it is not yet the best.
    """

    name: str
    method: Callable[[Task], object]
    seconds: float = math.inf
    afresh: bool = False
    until_feasible: bool = False
    """Whether it ends as soon as any stage has a feasible plan."""


class Portfolio:
    """Runs stages on one or more threads, and keeps the best plan of them all.

    Plans that break hard rules are ranked by the default penalties, never the scenario's, which may make a breach free.
    """

    def __init__(self, task: Task, threads: int) -> None:
        self.best: Trace | None = None
        self.best_from = ""
        """The name of the stage that found it."""
        self.seconds: dict[str, float] = {}
        """What each method has taken in all."""

        penalty = task.scenario.penalty.soft_only
        if task.scenario.penalty == penalty:
            simulator = task.simulator.fork()
        else:
            with warned_already():
                simulator = Simulator(task.scenario.replace(penalty=penalty))
        self._simulators = [simulator, *(simulator.fork() for _ in range(threads - 1))]
        self._task = task
        self._started: list[tuple[Stage, Task]] = []
        """The stages that the present call has started, with their tasks."""
        self._is_stopped = False

    def run(self, *chains: Sequence[Stage], seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        """Run each chain of stages on a thread of its own, from the best plan, for so long or `until` done."""
        self._reset()
        before = self.best
        deadline_s = self._task.seconds_used + seconds
        seeds = self._task.rng.integers(2**31, size=len(chains)).tolist()
        with ThreadPoolExecutor(len(chains)) as pool:
            try:
                jobs = [
                    pool.submit(self._run_chain, stages, simulator, seed, self.best, deadline_s)
                    for stages, simulator, seed in zip(chains, self._simulators, seeds, strict=False)
                ]
                while wait(jobs, _COLLECT_EVERY_S).not_done:
                    self._collect()
                    if until() or any(job.done() and job.exception() for job in jobs):
                        self._stop()
                for job in jobs:
                    job.result()  # raises what the thread raised
            finally:  # also on Ctrl-C, which only this thread hears
                self._stop()
        self._collect()
        if self.best is not before:  # end on the very best, and not on whichever near-equal was collected first
            self._collect(least_lead=0.0)

    def run_here(self, stage: Stage, deadline_s: float) -> None:
        """Run one stage in this thread, from the best plan. Its plans are collected as they come, not by the clock.

        The real task also gets the stage's water values, if its plan is the best.
        """
        self._reset()
        seed = int(self._task.rng.integers(2**31))
        try:
            self._run_chain([stage], self._simulators[0], seed, self.best, deadline_s, lambda _: self._collect())
        finally:  # also on Ctrl-C
            # A stage that already leads ends on its own best plan, however small its last gain.
            self._collect(least_lead=0.0 if self.best_from == stage.name else _LEAST_LEAD)
        for _, task in self._started:
            if task.best is self.best and task.water_value_per_hm3 is not None:
                self._task.water_value_per_hm3 = task.water_value_per_hm3

    def _reset(self) -> None:
        self._started = []
        self._is_stopped = False

    def _run_chain(
        self,
        stages: Sequence[Stage],
        simulator: Simulator,
        seed: int,
        best: Trace | None,
        deadline_s: float,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        """Run stages in turn, each from the best plan of this chain. The deadline is on the real task's clock."""
        for stage in stages:
            left_s = min(stage.seconds, deadline_s - self._task.seconds_used)
            if left_s <= 0:
                continue
            task = Task(simulator, state=self._task.state, seed=seed, time_limit_s=left_s, on_progress=on_progress)
            task.best = None if stage.afresh else best
            # It is listed before the check, so that a stop from another thread cannot miss it.
            self._started.append((stage, task))
            if self._is_stopped:
                return
            with suppress(OutOfTimeError, TooLargeError):
                stage.method(task)
            if task.best is not None and (best is None or stage.afresh or outranks(task.best, best)):
                best = task.best
            self.seconds[stage.name] = self.seconds.get(stage.name, 0.0) + task.seconds_used

    def _stop(self) -> None:
        self._is_stopped = True
        for _, task in self._started:
            task.time_limit_s = 0.0

    def _collect(self, least_lead: float = _LEAST_LEAD) -> None:
        """Take the stages' best plan so far, and replay it on the real task if it has changed."""
        before = self.best
        for stage, stage_task in list(self._started):
            trace = stage_task.best
            if trace is None:
                continue
            if self.best is None or outranks(trace, self.best, least_lead * abs(self.best.objective)):
                self.best = trace
                self.best_from = stage.name
        for stage, stage_task in list(self._started):
            if stage.until_feasible and self.best is not None and self.best.feasible:
                stage_task.time_limit_s = 0.0
        if self.best is not None and self.best is not before:
            task = self._task
            task.water_value_per_hm3 = None
            task.keep(task.simulator.run(self.best.requested_m3s, task.start, self.best.fixed_running))
