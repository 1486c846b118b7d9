"""Policies with random weights, and their episodes, which need no PyTorch."""

from itertools import pairwise

import numpy as np

import hydrogym
from hydrogym.agents.rl.network import PolicyNetwork
from hydrogym.agents.rl.settings import Settings
from hydrogym.agents.rl.stored import Description, StoredPolicy
from hydrogym.agents.rl.training.problem import TrainingProblem


def problem_of(scenario, prices=None, until=None, **options):
    problem = TrainingProblem(scenario, prices, None, None, until)
    settings = Settings.tuned(options, problem.river.timeline, None)
    return problem, Description(origin=problem.origin, settings=settings, view=problem.interface(settings))


def untrained(scenario, folder, **options):
    _, description = problem_of(scenario, layers=[8], **options)
    rng = np.random.default_rng(0)
    layers = [
        (rng.normal(0, 0.3, (outputs, inputs)).astype(np.float32), np.zeros(outputs, np.float32))
        for inputs, outputs in pairwise(description.layer_sizes)
    ]
    StoredPolicy(description, PolicyNetwork(layers, squashes=False)).save(folder)
    return folder


def begun(scenario, count, **options):
    """Episodes at the start of drawn weeks, and those weeks."""
    problem, description = problem_of(scenario, **options)
    episodes = problem.episodes(count, description.settings, description.view)
    sample = problem.weeks.validation(count)
    episodes.begin(sample.weeks, sample.seeds)
    return episodes, sample.weeks


def as_written(scenario):
    """The scenario with no variation, so that every drawn week is the written one."""
    return scenario.replace(variation=hydrogym.Variation(price=0, inflow=0, volume=0))


def ways_that_break_a_rule(scenario, at_random=8, **options):
    """Play the written week always at the most, at the least, alternating and at random. Name those that fail."""
    names = ["most", "least", "alternating"] + ["random"] * at_random
    episodes, _ = begun(as_written(scenario), len(names), **options)
    rng = np.random.default_rng(0)
    broke_rule = np.zeros(len(names), bool)
    for step in range(episodes.steps_left):
        actions = rng.uniform(-1, 1, (len(names), episodes.simulator.river.first_spillway))
        actions[:3] = [[1], [-1], [(-1) ** step]]
        broke_rule |= episodes.step(actions).broke_rule
    return [name for name, broke in zip(names, broke_rule, strict=True) if broke]
