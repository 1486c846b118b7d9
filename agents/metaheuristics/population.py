"""Repairing and ranking many schedules at once, on several threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator
from hydrogym.threads import thread_count

from ..common.deadline import OutOfTimeError, check_time
from ..common.horizon import RemainingHorizon
from ..common.watching import watch
from .candidate import BREACH, OBJECTIVE, RepairLimits, new_candidate, new_simulation_space
from .flow_ranges import allowed_ranges_m3s
from .genes import GeneCoding
from .limits import find_limits, flow_limits_need_head, full_load_mw_per_m3s, needs_projection
from .projection_step import new_projection_space
from .repair import repair_all

_GENES_A_GROUP = 2**22
"""The clock cannot be read while NumPy works on them, so a large population is made and scored in groups."""
_PARTS_A_THREAD = 2
"""Repairs differ in length, and smaller parts even out the threads' work."""
_POPULATIONS_A_REFRESH = 20
"""Between two looks at the flows that the best plan's heads allow."""
_MOST_PROJECTIONS = 3
"""For one schedule, on a river that needs them."""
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


class _RepairBatch(NamedTuple):
    """The last arguments of `repair_all`, each by schedule."""

    flows_m3s: Floats
    row_orders: Ints
    coin_tosses: Bools
    scores: Floats
    """NaN until the schedule's repair is finished."""

    def part(self, first: int, end: int) -> "_RepairBatch":
        """A view of some schedules."""
        return _RepairBatch._make(array[first:end] for array in self)


class FitnessEvaluator:
    """Repairs and ranks schedules, and offers the best to the task. `evaluating` makes one.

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
        self._mw_per_m3s = full_load_mw_per_m3s(self._horizon)
        self._set_limits(find_limits(self._horizon))
        self.coding = GeneCoding(task.river, self._limits.ranges_m3s)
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
            self._refresh_ranges()
        return _ranked_together(groups)

    def score(self, genes: Floats) -> RankedSchedules:
        """Repair and rank schedules, and offer the best.

        Only that one is offered. The task ranks plans that break rules in another way, so an offer on the way could
        stay its best, and the result would depend on which repairs end first.
        """
        check_time(self._task)
        batch = _new_batch(self.coding.decode(genes, self._task.rng), self._task.rng)
        try:
            self._repair_on_all_threads(batch)
        finally:  # also on Ctrl-C
            finished = np.flatnonzero(~np.isnan(batch.scores[:, BREACH]))
            ranks = finished[_best_first(batch.scores[finished, OBJECTIVE], batch.scores[finished, BREACH])]
            self.evaluations += len(ranks)
            if len(ranks):
                self._offer_if_best(batch, ranks[0])
        if self._limits.stop[0]:
            raise OutOfTimeError
        return RankedSchedules(
            genes=self.coding.encode(batch.flows_m3s[ranks]),
            objectives=batch.scores[ranks, OBJECTIVE],
            breaches=batch.scores[ranks, BREACH],
        )

    def _set_limits(self, limits: RepairLimits) -> None:
        self._limits = limits
        self._idle_arguments: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        for _ in range(self._threads):
            self._idle_arguments.put(_thread_arguments(self._task.simulator, limits, self._mw_per_m3s))

    def _repair_on_all_threads(self, batch: _RepairBatch) -> None:
        edges = np.linspace(0, len(batch.flows_m3s), _PARTS_A_THREAD * self._threads + 1).astype(int).tolist()
        jobs = [self._pool.submit(self._repair, batch.part(*ends)) for ends in pairwise(edges)]
        watch(jobs, self._horizon.seconds_left, stop=lambda: self._limits.stop.fill(True))
        for job in jobs:
            job.result()  # raises what the thread raised

    def _repair(self, batch: _RepairBatch) -> None:
        thread_arguments = self._idle_arguments.get()
        arguments: tuple[Any, ...] = (*thread_arguments, *batch)
        repair_all(*arguments)
        self._idle_arguments.put(thread_arguments)

    def _offer_if_best(self, batch: _RepairBatch, member: int) -> None:
        fitness = (-batch.scores[member, BREACH], batch.scores[member, OBJECTIVE])
        if fitness > self._best_fitness:
            self._best_fitness = fitness
            self._task.offer(batch.flows_m3s[member])

    def _refresh_ranges(self) -> None:
        """Take the allowed flows at the heads of the best plan, which the population comes to resemble."""
        if self._task.best is None or not flow_limits_need_head(self._horizon):
            return
        ranges_m3s = allowed_ranges_m3s(self._horizon, self._task.best.head_levels_m)
        self._set_limits(self._limits._replace(ranges_m3s=ranges_m3s))
        self.coding.set_ranges(ranges_m3s)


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
    """Load or compile the repair."""
    task = Task(simulator)
    task.first_step = task.river.timeline.steps - 1  # only the types matter, and the whole horizon may be too large
    limits = find_limits(RemainingHorizon(task))
    arguments = _thread_arguments(simulator, limits, mw_per_m3s=np.zeros((1, 1, 2)))
    batch = _new_batch(np.zeros((1, 1, 1)), task.rng)
    simulator.compile((repair_all, (*arguments, *batch)))


def _best_first(objectives: Floats, breaches: Floats) -> Ints:
    return np.lexsort((-objectives, breaches))


def _ranked_together(groups: list[RankedSchedules]) -> RankedSchedules:
    if len(groups) == 1:
        return groups[0]
    genes, objectives, breaches = map(np.concatenate, zip(*groups, strict=True))
    ranks = _best_first(objectives, breaches)
    return RankedSchedules(genes[ranks], objectives[ranks], breaches[ranks])


def _thread_arguments(simulator: Simulator, limits: RepairLimits, mw_per_m3s: Floats) -> tuple[Any, ...]:
    """The first arguments of `repair_all`, with working space for one thread."""
    most_projections = _MOST_PROJECTIONS if needs_projection(simulator.river, limits) else 0
    return (
        simulator.model,
        simulator.new_outcomes(1),
        simulator.week,
        limits,
        most_projections,
        new_candidate(limits),
        new_simulation_space(limits),
        new_projection_space(limits, mw_per_m3s),
    )


def _new_batch(flows_m3s: Floats, rng: np.random.Generator) -> _RepairBatch:
    count, row_count = flows_m3s.shape[:2]
    return _RepairBatch(
        flows_m3s=flows_m3s,
        row_orders=rng.permuted(np.tile(np.arange(row_count), (count, 1)), axis=1),
        coin_tosses=rng.random((count, 2)) < 0.5,
        scores=np.full((count, 2), np.nan),
    )
