"""Popa's genetic algorithm: maximise the objective over each waterway's flow, or count of pumps, in each step.

Where unit counts are a decision, they are genes too (`genes.py`).

The first generation is drawn evenly. With u uniform on [0, 1], each later one is bred by

    selection:  P(rank r) ∝ (1 − selection)^r
    crossover:  children = mother + u × (father − mother), and father − u × (father − mother)
    mutation:   gene += (either bound − gene) × (1 − u^((1 − share of the run done)^cooling))

Every child is repaired as it is simulated, and keeps what the repair makes of it as its genes.

Source: Popa et al., "Weekly-term optimization for a hydro power plant cascade with reversible units", section 3.
"""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats, Ints
from hydrogym.model.table import Number, Whole
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Simulator

from ..common.memory import check_population
from ..optimiser import Optimiser
from .genes import GeneCoding
from .population import RankedSchedules, evaluating, load_repair, share_done

Chance = Annotated[Number, Field(ge=0, le=1)]


class GeneticAlgorithm(Optimiser):
    """Popa's genetic algorithm: flows and pump counts evolve, and are repaired as they are simulated."""

    population: Whole = Field(60, ge=2, le=10_000, description="Schedules in a generation.")
    generations: Whole = Field(1000, ge=1, description="Fewer are run where the time limit comes first.")
    crossover: Chance = Field(0.75, description="The chance that two parents are blended.")
    mutation: Chance = Field(0.02, description="The chance that a gene mutates.")
    selection: Number = Field(0.2, gt=0, lt=1, description="The chance of the best schedule to be a parent.")
    cooling: Number = Field(1, ge=0, le=20, description="How fast mutations shrink as the run goes on.")

    def load_kernels(self, simulator: Simulator) -> None:
        super().load_kernels(simulator)
        load_repair(simulator)

    def check_size(self, task: Task) -> None:
        check_population(task, self.population, "Lower `population`, or take fewer steps.")

    def search(self, task: Task) -> None:
        with evaluating(task) as evaluator:
            parents = evaluator.score_population(self.population, partial(evaluator.coding.draw, rng=task.rng))
            for generation in range(self.generations + 1):
                done = share_done(task, generation, self.generations)
                task.report(done, mean_objective=float(parents.objectives.mean()))
                if done >= 1:
                    break
                breed = partial(self._breed, evaluator.coding, parents.genes, done, task.rng)
                children = evaluator.score_population(self.population, breed)
                parents = _with_elite(children, parents)

    def _breed(
        self, coding: GeneCoding, ranked_genes: Floats, done: float, rng: np.random.Generator, count: int
    ) -> Floats:
        """The genes of so many children, when this share of the run is done."""
        pair_count = (count + 1) // 2
        mothers, fathers = ranked_genes[select_by_rank(len(ranked_genes), (2, pair_count), self.selection, rng)]
        children = cross(mothers, fathers, self.crossover, rng)[:count]
        chances = np.full(children.shape, self.mutation)
        chances[coding.is_spill & (children == 0)] = min(self.mutation, coding.new_spill_chance)
        temperature = (1 - done) ** self.cooling
        return mutate(children, coding.low, coding.high, chances, temperature, rng)


def select_by_rank(count: int, shape: tuple[int, ...], best_chance: float, rng: np.random.Generator) -> Ints:
    """Normalised geometric ranking: an array of ranks below `count`, with r drawn as (1 − `best_chance`)^r.

    For example, with three ranks and a `best_chance` of 0.5, their chances are 4/7, 2/7 and 1/7.
    """
    weights = (1 - best_chance) ** np.arange(count)
    return rng.choice(count, shape, p=weights / weights.sum())


def cross(mothers: Floats, fathers: Floats, chance: float, rng: np.random.Generator) -> Floats:
    """Arithmetic crossover: two children for each pair, which with this chance are blends and otherwise copies.

    For example, parents of 0 and 1 may have children of 0.3 and 0.7. All first children come before the second.
    """
    shares = rng.random(len(mothers))
    is_crossed = rng.random(len(mothers)) < chance
    exchanged = np.where(is_crossed, shares, 0.0)[:, None, None] * (fathers - mothers)
    return np.concatenate([mothers + exchanged, fathers - exchanged])


def mutate(
    genes: Floats, low: Floats, high: Floats, chances: Floats, temperature: float, rng: np.random.Generator
) -> Floats:
    """Non-uniform mutation: with its chance, a gene goes a share 1 − u^`temperature` of the way to either bound.

    The bounds are [row, column]. At a temperature of 1 a gene goes halfway on average, and at 0 it stays.
    """
    chosen = np.nonzero(rng.random(genes.shape) < chances)
    _, row, column = chosen
    goes_down = rng.random(len(row)) < 0.5
    bounds = np.where(goes_down, low[row, column], high[row, column])
    shares = 1 - rng.random(len(row)) ** temperature
    mutated = genes.copy()
    mutated[chosen] += (bounds - genes[chosen]) * shares
    return mutated


def _with_elite(children: RankedSchedules, parents: RankedSchedules) -> RankedSchedules:
    """If the best parent beats every child, it joins them and the worst child goes."""
    if children.best_fitness >= parents.best_fitness:
        return children
    return RankedSchedules(
        genes=np.concatenate([parents.genes[:1], children.genes[:-1]]),
        objectives=np.concatenate([parents.objectives[:1], children.objectives[:-1]]),
        breaches=np.concatenate([parents.breaches[:1], children.breaches[:-1]]),
    )
