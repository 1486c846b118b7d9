"""Mahnitko's statistical search: draw schedules, repair each so that it meets the end volumes, and keep the best.

The paper does not print how it draws. Plain sampling takes every gene evenly between its bounds. Adaptive sampling is
the cross-entropy method: every gene has a normal distribution, which after each batch moves towards the batch's best:

    mean += (1 − memory) × (mean of the elite − mean),    and likewise the standard deviation

Source: Mahnitko et al., "Maximizing the profit of a HPP cascade considering hydraulic link via reservoirs".
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.model.table import Whole
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

from ..common.memory import check_population
from ..optimiser import Optimiser
from .genes import GeneCoding
from .population import evaluating, load_repair, share_done

_BATCH_SIZE = 100
_ELITE_SIZE = 15
"""The best schedules of a batch, which the distribution follows."""
_MEMORY = 0.3
"""The share of the old mean and spread that a batch leaves standing."""
_EXPLORING_SHARE = 0.25
"""Left to itself, the spread would vanish before the mean has arrived. So this share of the genes keeps some."""
_FIRST_EXPLORING_SPREAD = 0.4
"""What they keep at the start of the run. It shrinks to 0 by the end."""


class MonteCarlo(Optimiser):
    """Mahnitko's Monte Carlo search: draw schedules that meet the end volumes, and keep the best."""

    sampling: Literal["adaptive", "plain"] = Field(
        "adaptive", description="`adaptive` draws ever nearer to the best so far; `plain` draws evenly throughout."
    )
    samples: Whole = Field(60_000, ge=1, description="Fewer are drawn where the time limit comes first.")

    def load_kernels(self, simulator: Simulator) -> None:
        super().load_kernels(simulator)
        load_repair(simulator)

    def check_size(self, task: Task) -> None:
        check_population(task, min(_BATCH_SIZE, self.samples))

    def search(self, task: Task) -> None:
        with evaluating(task) as evaluator:
            coding = evaluator.coding
            distribution: _SamplingDistribution | None = None
            done = 0.0
            while done < 1:
                count = min(_BATCH_SIZE, self.samples - evaluator.evaluations)
                ranked = evaluator.score_population(count, partial(_draw, coding, distribution, done, task.rng))
                if self.sampling == "adaptive":
                    if distribution is None:
                        distribution = _SamplingDistribution(coding, ranked.genes)
                    distribution.move_towards(ranked.genes[:_ELITE_SIZE])
                done = share_done(task, evaluator.evaluations, self.samples)
                task.report(done, samples=evaluator.evaluations, mean_objective=float(ranked.objectives.mean()))


class _SamplingDistribution:
    """A normal distribution for each gene, which starts as that of the genes given."""

    def __init__(self, coding: GeneCoding, genes: Floats) -> None:
        self._coding = coding
        self._mean = genes.mean(axis=0)
        self._spread = genes.std(axis=0)

    def move_towards(self, elite: Floats) -> None:
        self._mean += (1 - _MEMORY) * (elite.mean(axis=0) - self._mean)
        self._spread += (1 - _MEMORY) * (elite.std(axis=0) - self._spread)

    def draw(self, count: int, done: float, rng: np.random.Generator) -> Floats:
        """The genes of so many schedules, when this share of the run is done."""
        explores = rng.random((count, *self._mean.shape)) < _EXPLORING_SHARE
        least_spread = np.where(explores, _FIRST_EXPLORING_SPREAD * (1 - done) ** 2, 0.0)
        # Exploring must not start a spill where the best schedules have none.
        least_spread = np.where(self._coding.is_spill, np.minimum(self._mean, least_spread), least_spread)
        spread = np.maximum(self._spread, least_spread)
        genes = self._mean + spread * rng.standard_normal(spread.shape)
        return np.asarray(genes.clip(self._coding.low, self._coding.high))


def _draw(
    coding: GeneCoding, distribution: _SamplingDistribution | None, done: float, rng: np.random.Generator, count: int
) -> Floats:
    """The genes of so many schedules, drawn evenly if there is no distribution. A few steps get a spill of any size."""
    genes = coding.draw(count, rng) if distribution is None else distribution.draw(count, done, rng)
    spills = coding.is_spill & (rng.random(genes.shape) < coding.new_spill_chance)
    genes[spills] = rng.random(int(spills.sum()))
    return genes
