"""Mahnitko's statistical search: draw schedules that meet the end volumes, and keep the best."""

from typing import Literal

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.model.table import Whole
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator

from ..common.memory import check_population
from .population import Judge, judging, load_repair, share_done

_BATCH, _ELITE = 100, 15
_MEMORY = 0.3
"""The share of the old mean and spread that a batch leaves standing."""
_SHAKEN_SHARE, _FIRST_SHAKE = 0.25, 0.4
"""Left to itself, the spread would vanish before the mean has arrived. So some flows of each draw keep this much."""


class MonteCarlo(Planner):
    """Mahnitko's Monte Carlo search: draw schedules that meet the end volumes, and keep the best."""

    sampling: Literal["adaptive", "plain"] = Field(
        "adaptive", description="`adaptive` draws ever nearer to the best so far; `plain` draws evenly throughout."
    )
    samples: Whole = Field(60_000, ge=1, description="Fewer are drawn where the time limit comes first.")

    def load_kernels(self, simulator: Simulator) -> None:
        load_repair(simulator)

    def plan(self, task: Task) -> None:
        check_population(task, min(_BATCH, self.samples))
        with judging(task) as judge:
            cloud, done = None, 0.0
            while done < 1:
                count = min(_BATCH, self.samples - judge.evaluations)
                genes = judge.draw(count) if cloud is None else cloud.draw(count, done, task.rng)
                _try_spills(genes, judge, task.rng)
                scored = judge.score(genes)
                if self.sampling == "adaptive":
                    cloud = cloud or _Cloud(judge, scored.genes)
                    cloud.fit(scored.genes[:_ELITE])
                done = share_done(task, judge.evaluations, self.samples)
                task.report(done, samples=judge.evaluations, mean_objective=float(scored.objectives.mean()))


class _Cloud:
    """A normal distribution for each flow, which follows the best of each batch: the cross-entropy method."""

    def __init__(self, judge: Judge, genes: Floats) -> None:
        self._judge, self._mean, self._spread = judge, genes.mean(axis=0), genes.std(axis=0)

    def fit(self, elite: Floats) -> None:
        self._mean += (1 - _MEMORY) * (elite.mean(axis=0) - self._mean)
        self._spread += (1 - _MEMORY) * (elite.std(axis=0) - self._spread)

    def draw(self, count: int, done: float, rng: np.random.Generator) -> Floats:
        shake = _FIRST_SHAKE * (1 - done) ** 2 * (rng.random((count, *self._mean.shape)) < _SHAKEN_SHARE)
        spread = np.maximum(self._spread, np.where(self._judge.is_spill, np.minimum(self._mean, shake), shake))
        genes = self._mean + spread * rng.standard_normal(spread.shape)
        return np.asarray(genes.clip(self._judge.low, self._judge.high))


def _try_spills(genes: Floats, judge: Judge, rng: np.random.Generator) -> None:
    """Give a few steps a spill of any size."""
    chosen = judge.is_spill & (rng.random(genes.shape) < judge.new_spill_chance)
    genes[chosen] = rng.random(int(chosen.sum()))
