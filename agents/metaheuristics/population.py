"""Repairing and ranking many schedules at once, on several threads."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator
from hydrogym.threads import thread_count

from ..common.deadline import OutOfTimeError, check_time
from ..common.horizon import RemainingHorizon
from ..common.replays import offer_replay
from ..common.watching import watch
from .candidate import BREACH, OBJECTIVE
from .genes import GeneCoding
from .repairers import RepairBatch, Repairer, new_repairer

_GENES_A_GROUP = 2**22
"""The clock cannot be read while NumPy works on them, so a large population is made and scored in groups."""
_PARTS_A_THREAD = 2
"""Repairs differ in length, and smaller parts even out the threads' work."""
_POPULATIONS_A_REFRESH = 20
"""Between two looks at the best plan's heads."""
_LEAST_STRICT_SHARE = 0.1
_MOST_STRICT_SHARE = 0.5
"""On a river with soft rules: the share of the schedules that are repaired to keep them."""
_ELITE_SHARE = 0.25
"""The best schedules of a batch, by which that share is set for the next."""
_GRACE_SHARE = 0.2
"""The share of the time limit that passes before the clock counts as progress."""


class RankedSchedules(NamedTuple):
    """Repaired schedules, the best first: by least breach, then by objective."""

    genes: Floats
    objectives: Floats
    breaches: Floats

    @property
    def best_fitness(self) -> tuple[float, float]:
        """That of the first schedule. Greater is better."""
        return -self.breaches[0], self.objectives[0]


class FitnessEvaluator:
    """Repairs and ranks schedules, and offers the best to the task. `evaluating` makes one.

    A soft rule counts only by its cost. A search would seldom hit one exactly, so some schedules are repaired as if the
    soft rules were hard: the more of them, the better they rank.

    At the time limit it offers the best of the repairs that are finished, and raises `OutOfTimeError`.

    Attributes:
        coding: How its genes stand for flows.
        evaluations: How many schedules it has scored.
    """

    def __init__(self, task: Task, pool: ThreadPoolExecutor, threads: int) -> None:
        self._task = task
        self._pool = pool
        self._threads = threads
        self._horizon = RemainingHorizon(task).on_clock()
        self._stop = np.zeros(1, bool)
        self._repairer = new_repairer(self._horizon, threads, self._stop)
        self._strict_repairer: Repairer | None = None
        self._strict_share = 0.0
        if any(rule.is_soft for rule in task.river.rules):
            self._strict_repairer = new_repairer(self._horizon, threads, self._stop, minds_soft_rules=True)
            self._strict_share = _MOST_STRICT_SHARE
        self.coding = GeneCoding(task.river, self._repairer.limits.ranges_m3s, self._repairer.fixes_counts)
        self.evaluations = 0
        self._populations = 0
        self._best_fitness = (-np.inf, -np.inf)

    def score_population(self, size: int, new_genes: Callable[[int], Floats]) -> RankedSchedules:
        """Repair and rank so many schedules. `new_genes` makes the genes of as many as it is asked for."""
        pairs_a_group = max(_GENES_A_GROUP // (2 * self.coding.low.size), 1)
        group_size = 2 * pairs_a_group
        groups = []
        for first in range(0, size, group_size):
            check_time(self._task)
            groups.append(self.score(new_genes(min(group_size, size - first))))
        self._populations += 1
        if self._populations % _POPULATIONS_A_REFRESH == 0:
            self._follow_best()
        return _ranked_together(groups)

    def score(self, genes: Floats) -> RankedSchedules:
        """Repair and rank schedules, and offer the best.

        Only that one is offered. The task ranks plans that break rules in another way, so an offer on the way could
        stay its best, and the result would depend on which repairs end first.
        """
        check_time(self._task)
        rng = self._task.rng
        batch = self._repairer.new_batch(*self.coding.decode(genes, rng), rng)
        strict_count = round(self._strict_share * len(genes))
        try:
            self._repair_on_all_threads(batch, strict_count)
        finally:  # also on Ctrl-C
            finished = np.flatnonzero(~np.isnan(batch.scores[:, BREACH]))
            ranks = finished[_best_first(batch.scores[finished, OBJECTIVE], batch.scores[finished, BREACH])]
            self.evaluations += len(ranks)
            if len(ranks):
                self._offer_if_best(batch, ranks[0])
        if self._stop[0]:
            raise OutOfTimeError
        if self._strict_repairer is not None:
            elite = ranks[: math.ceil(_ELITE_SHARE * len(ranks))]
            self._strict_share = max(_MOST_STRICT_SHARE * float(np.mean(elite < strict_count)), _LEAST_STRICT_SHARE)
        return RankedSchedules(
            genes=self.coding.encode(batch.flows_m3s[ranks], batch.counts[ranks]),
            objectives=batch.scores[ranks, OBJECTIVE],
            breaches=batch.scores[ranks, BREACH],
        )

    def _repair_on_all_threads(self, batch: RepairBatch, strict_count: int) -> None:
        """The first so many schedules are made to keep the soft rules."""
        jobs = []
        if self._strict_repairer is not None:
            jobs += self._submit(self._strict_repairer, batch, 0, strict_count)
        jobs += self._submit(self._repairer, batch, strict_count, len(batch.flows_m3s))
        watch(jobs, self._horizon.seconds_left, stop=lambda: self._stop.fill(True))
        for job in jobs:
            job.result()  # raises what the thread raised

    def _submit(self, repairer: Repairer, batch: RepairBatch, first: int, end: int) -> list[Future[None]]:
        edges = np.linspace(first, end, _PARTS_A_THREAD * self._threads + 1).astype(int).tolist()
        return [self._pool.submit(repairer.repair, batch.part(*ends)) for ends in pairwise(edges)]

    def _offer_if_best(self, batch: RepairBatch, member: int) -> None:
        fitness = (-batch.scores[member, BREACH], batch.scores[member, OBJECTIVE])
        if fitness <= self._best_fitness:
            return
        self._best_fitness = fitness
        task = self._task
        if self._repairer.fixes_counts:
            offer_replay(task, task.simulator.run(batch.flows_m3s[member], task.start, batch.counts[member]))
        else:
            task.offer(batch.flows_m3s[member])

    def _follow_best(self) -> None:
        if self._task.best is None:
            return
        self._repairer.follow(self._task.best)
        if self._strict_repairer is not None:
            self._strict_repairer.follow(self._task.best)
        self.coding.set_ranges(self._repairer.limits.ranges_m3s)


@contextmanager
def evaluating(task: Task) -> Iterator[FitnessEvaluator]:
    """An evaluator with all the threads that it may use. It leaves its count of evaluations in the task's details."""
    task.details["evaluations"] = 0
    threads = thread_count()
    with ThreadPoolExecutor(threads) as pool:
        evaluator = FitnessEvaluator(task, pool, threads)
        try:
            yield evaluator
        finally:
            task.details["evaluations"] = evaluator.evaluations


def share_done(task: Task, done: int, total: int) -> float:
    """The share of the iterations, or of the time where that runs out first.

    The clock is ignored at first, so that a run well within its time limit can be repeated exactly.
    """
    share_of_time = (task.seconds_used / task.time_limit_s - _GRACE_SHARE) / (1 - _GRACE_SHARE)
    return min(max(done / total, share_of_time), 1.0)


def load_repair(simulator: Simulator) -> None:
    """Load or compile the repair that a river needs."""
    task = Task(simulator)
    task.first_step = task.river.timeline.steps - 1  # only the types matter, and the whole horizon may be too large
    repairer = new_repairer(RemainingHorizon(task), threads=0, stop=np.zeros(1, bool))
    repairer.load(repairer.new_batch(np.zeros((1, 1, 1)), np.zeros((1, 1, 1), np.int64), task.rng))


def _best_first(objectives: Floats, breaches: Floats) -> Ints:
    return np.lexsort((-objectives, breaches))


def _ranked_together(groups: list[RankedSchedules]) -> RankedSchedules:
    if len(groups) == 1:
        return groups[0]
    genes, objectives, breaches = map(np.concatenate, zip(*groups, strict=True))
    ranks = _best_first(objectives, breaches)
    return RankedSchedules(genes[ranks], objectives[ranks], breaches[ranks])
