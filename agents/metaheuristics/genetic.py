"""Popa's genetic algorithm."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hydrogym.arrays import Floats, Ints
from hydrogym.model.table import Number, Whole
from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator

from ..common.memory import check_population
from .population import Judge, Scored, judging, load_repair, share_done

Chance = Annotated[Number, Field(ge=0, le=1)]


class GeneticAlgorithm(Planner):
    """Popa's genetic algorithm: flows and pump counts evolve, and are repaired as they are simulated."""

    population: Whole = Field(60, ge=2, le=10_000, description="Schedules in a generation.")
    generations: Whole = Field(1000, ge=1, description="Fewer are run where the time limit comes first.")
    crossover: Chance = Field(0.75, description="The chance that two parents are blended.")
    mutation: Chance = Field(0.02, description="The chance that a gene mutates.")
    selection: Number = Field(0.2, gt=0, lt=1, description="The chance of the best schedule to be a parent.")
    cooling: Number = Field(1, ge=0, le=20, description="How fast mutations shrink as the run goes on.")

    def load_kernels(self, simulator: Simulator) -> None:
        load_repair(simulator)

    def plan(self, task: Task) -> None:
        check_population(task, self.population, "Lower `population`, or take fewer steps.")
        with judging(task) as judge:
            parents = judge.score(judge.draw(self.population))
            for generation in range(self.generations + 1):
                done = share_done(task, generation, self.generations)
                task.report(done, mean_objective=float(parents.objectives.mean()))
                if done >= 1:
                    break
                parents = _with_elite(judge.score(self._breed(judge, parents.genes, done, task.rng)), parents)

    def _breed(self, judge: Judge, ranked: Floats, done: float, rng: np.random.Generator) -> Floats:
        mothers, fathers = ranked[select_by_rank(len(ranked), (2, (self.population + 1) // 2), self.selection, rng)]
        children = cross(mothers, fathers, self.crossover, rng)[: self.population]
        chances = np.full(children.shape, self.mutation)
        chances[judge.is_spill & (children == 0)] = min(self.mutation, judge.new_spill_chance)
        return mutate(children, judge.low, judge.high, chances, (1 - done) ** self.cooling, rng)


def select_by_rank(count: int, shape: tuple[int, ...], best_chance: float, rng: np.random.Generator) -> Ints:
    """Normalised geometric ranking: rank r, from 0, is drawn in proportion to (1 − `best_chance`)^r."""
    weights = (1 - best_chance) ** np.arange(count)
    return rng.choice(count, shape, p=weights / weights.sum())


def cross(mothers: Floats, fathers: Floats, chance: float, rng: np.random.Generator) -> Floats:
    """Arithmetic crossover: two children, each a blend of its parents in the other's proportions."""
    blend = (rng.random(len(mothers)) * (rng.random(len(mothers)) < chance))[:, None, None]
    exchanged = blend * (fathers - mothers)
    return np.concatenate([mothers + exchanged, fathers - exchanged])


def mutate(genes: Floats, low: Floats, high: Floats, chances: Floats, heat: float, rng: np.random.Generator) -> Floats:
    """Non-uniform mutation: a gene goes a share 1 − r^`heat` of the way to either bound, with r uniform."""
    _, row, waterway = chosen = np.nonzero(rng.random(genes.shape) < chances)
    bounds = np.where(rng.random(len(row)) < 0.5, low[row, waterway], high[row, waterway])
    mutated = genes.copy()
    mutated[chosen] += (bounds - genes[chosen]) * (1 - rng.random(len(row)) ** heat)
    return mutated


def _with_elite(children: Scored, parents: Scored) -> Scored:
    """If no child beats the best parent, that parent takes the worst child's place."""
    if (-children.breaches[0], children.objectives[0]) >= (-parents.breaches[0], parents.objectives[0]):
        return children
    return Scored(*(np.concatenate([old[:1], new[:-1]]) for old, new in zip(parents, children, strict=True)))
