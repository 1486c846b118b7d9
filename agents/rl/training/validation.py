"""Score a network on the validation weeks, which are the same each time."""

from typing import NamedTuple

import numpy as np

from ..episodes import PolicyInterface
from ..network import PolicyNetwork
from ..settings import Settings
from .problem import TrainingProblem


class ValidationScore(NamedTuple):
    """Means over the validation weeks."""

    objective: float
    feasible_share: float
    guard_share: float


class PolicyValidator:
    def __init__(self, problem: TrainingProblem, settings: Settings, interface: PolicyInterface) -> None:
        self._sample = problem.weeks.validation(settings.validation_weeks)
        week_count = len(self._sample.weeks)
        self._episodes = problem.episodes(week_count, settings, interface)
        self.cost_steps = week_count * interface.steps
        """The steps that one score takes, over all weeks."""

    def score(self, network: PolicyNetwork) -> ValidationScore:
        episodes = self._episodes
        episodes.begin(self._sample.weeks, self._sample.seeds)
        steps = [episodes.step(network(episodes.inputs)) for _ in range(episodes.steps_left)]
        objectives = np.sum([step.money for step in steps], axis=0)
        broke_rule = np.any([step.broke_rule for step in steps], axis=0)
        return ValidationScore(
            objective=float(objectives.mean()),
            feasible_share=float(1 - broke_rule.mean()),
            guard_share=float(np.mean([step.guard_acted for step in steps])),
        )
