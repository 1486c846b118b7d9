"""The proof of a run's bound, which may go on in a thread of its own while the plan improves."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from hydrogym.gap import relative_gap
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..bound import Proof
from ..common.replays import money_moved
from ..common.subtasks import subtask

ROUNDING_GAP = 1e-7
_TOLERANCE_GAP = 5e-4
"""As a share of the money moved: a gap that the rules' tolerances may explain."""


class Prover:
    """`best_plan` gives the best replay so far, or None. It is called from the proof's thread."""

    def __init__(self, task: Task, best_plan: Callable[[], Trace | None]) -> None:
        self._whole_task = Task(task.simulator.fork(), state=task.state)
        self._whole_task.time_limit_s = task.time_limit_s
        """Its limit sets how large a proof may be. Each go at the proof has a subtask."""
        self._best_plan = best_plan
        self._task = subtask(self._whole_task, 0.0)
        self._proof = Proof(self._whole_task)
        self._exact_bound: float | None = None
        """For the schedules that do not use the rules' tolerances. None until it has been sought."""
        self._job: Future[None] | None = None
        self._ended_calls_s = 0.0

    @property
    def bound_within_tolerances(self) -> float:
        """inf while there is none, and −inf if no schedule is feasible."""
        return self._proof.bound

    def bound(self, objective: float | None) -> float:
        """The same; but a plan that is the best of those which keep the rules exactly is its own bound."""
        if objective is None or self._exact_bound is None:
            return self._proof.bound
        if abs(relative_gap(self._exact_bound, objective)) <= ROUNDING_GAP:
            return max(self._exact_bound, objective)
        return self._proof.bound

    @property
    def seconds(self) -> float:
        """What it has taken in all."""
        return self._ended_calls_s + (self._task.seconds_used if self.is_working else 0.0)

    @property
    def is_working(self) -> bool:
        return self._job is not None and not self._job.done()

    @property
    def can_gain(self) -> bool:
        return not self.is_working and self._proof.can_gain(self._objective())

    def work(self, seconds: float, until_gap: float, most_work: float = math.inf) -> None:
        """Go on with the proof in this thread."""
        self._work(self._proof, subtask(self._whole_task, seconds), until_gap, most_work)

    def start(self, seconds: float, until_gap: float) -> None:
        """Go on with the proof in another thread."""
        self.stop()
        self._task = subtask(self._whole_task, seconds)
        pool = ThreadPoolExecutor(1)
        self._job = pool.submit(self._work, self._proof, self._task, until_gap, math.inf)
        pool.shutdown(wait=False)

    def stop(self) -> None:
        self._task.time_limit_s = 0.0
        self.wait()

    def wait(self, most_seconds: float | None = None) -> None:
        """For the other thread's work to end. It raises what that raised."""
        if self._job is not None and wait([self._job], most_seconds).done:
            self._job.result()

    def rule_out_tolerances(self, seconds: float, most_work: float = math.inf) -> None:
        """A linear river's gap is only what the rules' tolerances are worth. Prove that none is left without them."""
        best = self._best_plan()
        if best is None or not best.feasible or self._exact_bound is not None or self.is_working:
            return
        if self._proof.bound - best.objective < _TOLERANCE_GAP * max(money_moved(best), 1):
            exact_proof = Proof(self._whole_task, exact_rules=True)
            self._work(exact_proof, subtask(self._whole_task, seconds), 0.0, most_work)
            self._exact_bound = exact_proof.bound

    def _work(self, proof: Proof, task: Task, until_gap: float, most_work: float) -> None:
        proof.work(task, self._objective, until_gap, most_work)
        self._ended_calls_s += task.seconds_used

    def _objective(self) -> float | None:
        best = self._best_plan()
        return best.objective if best is not None and best.feasible else None
