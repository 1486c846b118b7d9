"""Schedules as genes, and the scoring of many at once on all cores."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.layout import Outcome
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

from ..common.horizon import RemainingHorizon
from .ledger import Draft, Limits
from .limits import allowed_ranges_m3s, find_limits
from .repair import repair_all

_CALL_S = 0.1
"""The longest that one call into the kernel should take, so that a time limit or Ctrl-C is soon noticed."""
_SPILLS_TRIED = 0.25
"""Spill seldom pays, so a schedule tries only this many new ones, on average."""
_REFRESH_EVERY = 20
"""Populations between two looks at the flows that the best plan's heads allow."""


class Scored(NamedTuple):
    """Repaired schedules, the best first: by least breach, then by objective."""

    genes: Floats
    objectives: Floats
    breaches: Floats


class Judge:
    """Genes are [schedule, step, waterway]. One of 0 or more is a flow, as a share of the waterway's largest.

    A negative one counts pumps, as a share of those that may run in its step.
    """

    def __init__(self, task: Task, pool: ThreadPoolExecutor, workers: int) -> None:
        self._task, self._pool, self._workers, self._horizon = task, pool, workers, RemainingHorizon(task)
        self._limits = find_limits(self._horizon)
        self._seconds_each, self._populations, self.evaluations = _CALL_S, 0, 0
        self._best = (-np.inf, -np.inf)
        self._scale_m3s = _largest_flows_m3s(self._horizon, self._limits)
        self.is_spill = np.arange(len(self._scale_m3s)) >= task.river.first_spillway
        self.new_spill_chance = _SPILLS_TRIED / self._limits.still_hm3.size
        self._read_ranges()

    def _read_ranges(self) -> None:
        ranges = self._limits.ranges_m3s
        self._benches: SimpleQueue[tuple[Outcome, Draft]] = SimpleQueue()
        for _ in range(self._workers):
            self._benches.put((self._task.simulator.new_outcomes(1), _new_draft(self._limits)))
        self._pumps = (ranges[..., 1] < 0).sum(axis=2)
        self.low: Floats = np.where(self._pumps > 0, -1.0, 0.0)
        self.high: Floats = np.where(ranges[:, :, -1, 1] > 0, 1.0, 0.0)

    def draw(self, count: int) -> Floats:
        """Genes spread evenly between their bounds. None asks for spill."""
        return self._task.rng.uniform(self.low, self.high * ~self.is_spill, (count, *self.low.shape))

    def score(self, genes: Floats) -> Scored:
        """Repair and rank schedules, and offer the best. If the time runs out, only the first few are returned."""
        task, flows_m3s = self._task, self._flows_m3s(genes)
        orders = task.rng.permuted(np.tile(np.arange(genes.shape[1]), (len(genes), 1)), axis=1)
        coins, scores, done = task.rng.random((len(genes), 2)) < 0.5, np.empty((len(genes), 2)), 0
        while done < len(genes) and (task.seconds_left > 0 or not done):
            began, size = time.perf_counter(), self._workers * max(int(_CALL_S / self._seconds_each), 1)
            edges = np.linspace(done, min(done + size, len(genes)), 2 * self._workers + 1).astype(int).tolist()
            parts = [(flows_m3s[a:b], orders[a:b], coins[a:b], scores[a:b]) for a, b in pairwise(edges)]
            list(self._pool.map(self._repair, parts))
            self._seconds_each = (time.perf_counter() - began) * self._workers / (edges[-1] - done)
            done = edges[-1]
            ranks = np.lexsort((-scores[:done, 0], scores[:done, 1]))
            if (best := (-scores[ranks[0], 1], scores[ranks[0], 0])) > self._best:
                self._best = best
                task.offer(flows_m3s[ranks[0]])
        scored = Scored(self._genes(flows_m3s[ranks]), *scores[ranks].T)
        self._populations, self.evaluations = self._populations + 1, self.evaluations + done
        if self._populations % _REFRESH_EVERY == 0 and task.simulator.model.river[0]["limits_need_head"] and task.best:
            levels_m = np.asarray(task.best.reservoirs["head_level_m"], float)
            self._limits = self._limits._replace(ranges_m3s=allowed_ranges_m3s(self._horizon, levels_m))
            self._read_ranges()
        return scored

    def _repair(self, part: tuple[Floats, Ints, Bools, Floats]) -> None:
        simulator, (outcome, draft) = self._task.simulator, self._benches.get()
        repair_all(simulator.model, outcome, simulator.week, self._limits, draft, *part)
        self._benches.put((outcome, draft))

    def _flows_m3s(self, genes: Floats) -> Floats:
        flows_m3s = genes.clip(0) * self._scale_m3s
        member, row, waterway = np.nonzero(genes < 0)
        pumps = self._pumps[row, waterway]
        # Rounding by chance keeps the mean, so that a small change of a gene can still add a pump.
        running = np.floor(-genes[member, row, waterway] * pumps + self._task.rng.uniform(1e-9, 1 - 1e-9, len(row)))
        flows_m3s[member, row, waterway] = self._limits.ranges_m3s[
            row, waterway, (pumps - running.astype(int)).clip(0), 0
        ]
        return np.asarray(flows_m3s)

    def _genes(self, flows_m3s: Floats) -> Floats:
        genes = flows_m3s / self._scale_m3s
        member, row, waterway = np.nonzero(flows_m3s < 0)
        pumps = self._pumps[row, waterway]
        nearest = np.abs(self._limits.ranges_m3s[row, waterway, :, 0] - flows_m3s[member, row, waterway, None]).argmin(
            axis=1
        )
        genes[member, row, waterway] = np.minimum(nearest - pumps, 0) / np.maximum(pumps, 1)
        return genes


@contextmanager
def judging(task: Task) -> Iterator[Judge]:
    workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ThreadPoolExecutor(workers) as pool:
        judge = Judge(task, pool, workers)
        try:
            yield judge
        finally:
            task.details["evaluations"] = judge.evaluations


def share_done(task: Task, done: int, total: int) -> float:
    """The share of the iterations, or of the time where that runs out first. A run well within its limit repeats."""
    return min(max(done / total, (task.seconds_used / task.time_limit_s - 0.2) / 0.8), 1.0)


def load_repair(simulator: Simulator) -> None:
    task = Task(simulator)
    task.first_step = task.river.timeline.steps - 1  # only the types matter, and the whole horizon may be too large
    limits = find_limits(RemainingHorizon(task))
    batch = np.zeros((1, 1, 1)), np.zeros((1, 1), np.int64), np.zeros((1, 2), bool), np.zeros((1, 2))
    arguments = simulator.model, simulator.new_outcomes(1), simulator.week, limits, _new_draft(limits), *batch
    simulator.compile((repair_all, arguments))


def _new_draft(limits: Limits) -> Draft:
    count, waterways = limits.ranges_m3s.shape[:2]
    return Draft(
        flows_m3s=np.zeros((count, waterways)),
        volumes_hm3=np.zeros_like(limits.still_hm3),
        ranges_m3s=np.zeros_like(limits.ranges_m3s),
        order=np.zeros(count, np.int64),
        coins=np.zeros(2, bool),
        states=np.zeros((count + 1, len(limits.start))),
        scores=np.zeros((count, 2)),
        runs=np.zeros(count, np.int64),
        tries=np.zeros(limits.still_hm3.shape, np.int64),
    )


def _largest_flows_m3s(horizon: RemainingHorizon, limits: Limits) -> Floats:
    """A plant's installed flow, or a limit. With none, the most that any plant or all inflows together pass."""
    river = horizon.river
    largest = limits.ranges_m3s[..., 1].max(axis=(0, 2))
    largest[: len(river.plants)] = [station.most_flow_m3s for station in river.plants]
    inflows_m3s = sum(reservoir.inflow_m3s.max() for reservoir in river.reservoirs)
    usual_m3s = max(largest[: len(river.plants)].max(initial=0), inflows_m3s) or 1.0
    return np.where((largest > 0) & np.isfinite(largest), largest, usual_m3s)
