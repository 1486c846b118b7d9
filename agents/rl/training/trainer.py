"""One training run: rounds of learning, with validations and checkpoints between them."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hydrogym.benchmarking.process import VERSION
from hydrogym.errors import InputError, located
from hydrogym.planning.planner import Planner

from ..network import Network
from ..stored import Description, Record
from .adapter import TrainingEnv
from .budget import Budget, TrainingProgress
from .checkpoint import CHECKPOINT_FILE, START_ANEW, Checkpoint, Point, Tally
from .course import Course
from .curves import save_curves
from .imitation import imitate
from .learner import Learner

_CRITIC_FIRST_EPISODES = 2
_VALIDATION_COST = 8
"""At least so many steps of training come between validations for each step of theirs, ..."""
_LEAST_GAP, _MOST_GAP = 0.025, 0.2
"""... and between these shares of the budget."""
_SAVE_EVERY_S = 60.0


class Plan(NamedTuple):
    course: Course
    description: Description
    budget: Budget
    command: str | None
    options: dict[str, Any]
    folder: Path


class Run:
    def __init__(self, plan: Plan, saved: Checkpoint | None, on_progress: Callable[[TrainingProgress], object]) -> None:
        self._course, self._description, self._budget, self._command, self._options, self._folder = plan
        settings, view = self._description.settings, self._description.view
        self.steps, self.curve = (0, []) if saved is None else (saved.tally.steps, list(saved.tally.curve))
        self._on_progress = on_progress
        self._best: Network | None = None if saved is None else saved.best
        self._validate, self._validation_steps = self._course.validator(settings, view)
        self.learner = Learner(TrainingEnv(self._course, settings, view), settings, self.steps)
        # Imports and a first compile are done, and no part of the budget.
        self._began_s = time.perf_counter() - (0 if saved is None else saved.tally.seconds)
        self.learning_s, self._saved_s = 0.0, self.seconds
        if saved is not None:
            with located(self._folder / CHECKPOINT_FILE):
                self.learner.restore(saved.learner, START_ANEW)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began_s

    def train(self, teacher: Planner | None) -> None:
        settings, budget, learner = self._description.settings, self._budget, self.learner
        if not self.curve:
            if teacher is not None:
                imitate(
                    learner,
                    teacher,
                    self._course,
                    settings,
                    self._description.view,
                    lambda: settings.imitation_share * budget.seconds - self.seconds,
                    lambda: self._show("imitating"),
                )
            self.validate()
        # A new critic would undo what imitation has taught, and a resumed SAC has nothing to replay.
        held_until = min(_CRITIC_FIRST_EPISODES * settings.envs * self._description.view.steps, budget.steps / 10)
        held_until = (
            self.steps + held_until if self.steps and settings.algo == "sac" else held_until * (teacher is not None)
        )
        round_s = 0.0
        while self.steps < budget.steps and self.seconds + 2 * round_s < budget.seconds:
            self._show("learning")
            began_s = self.seconds
            learner.learn_round(budget.share(self.steps, began_s), self.steps < held_until)
            self.steps, round_s = self.steps + learner.steps_a_round, self.seconds - began_s
            self.learning_s += round_s
            last = self.curve[-1]
            gap = budget.share(self.steps, self.seconds) - budget.share(last.steps, last.minutes * 60)
            is_affordable = self.steps - last.steps >= _VALIDATION_COST * self._validation_steps
            if gap >= (_LEAST_GAP if is_affordable else _MOST_GAP):
                self.validate()
            elif self.seconds - self._saved_s > _SAVE_EVERY_S:
                self._save()
        self.validate()

    def validate(self) -> None:
        """Score the present network, keep it if it is the best, and save."""
        if self.curve and self.curve[-1].steps == self.steps:
            return
        network, trained = self.learner.network(), self.learner.env.last_objective
        if not network.is_sound:
            raise InputError(
                f"training has diverged after {self.steps:,} steps. The best policy so far is in {self._folder}. "
                "Start anew with a lower learning_rate."
            )
        score = self._validate(network)
        point = Point(
            steps=self.steps,
            minutes=self.seconds / 60,
            validation_objective=score.objective,
            feasible_share=score.feasible_share,
            guard_share=score.guard_share,
            training_objective=None if math.isnan(trained) else trained,
        )
        if all(score.objective >= other.validation_objective for other in self.curve):
            self._best = network
        self.curve.append(point)
        self._save()
        figures = point.model_dump(exclude={"steps", "minutes"}, exclude_none=True)
        self.learner.log(self._folder / "tensorboard", self.steps, {f"hydrogym/{key}": figures[key] for key in figures})

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([point.model_dump() for point in self.curve]).astype({"training_objective": float})

    def finish(self) -> None:
        self.learner.close()
        if self.curve:
            self._save()
            settings, scenario = self._description.settings, self._course.scenario
            title = f"{settings.algo.upper()} on {scenario.name}"
            save_curves(self._folder, self.table, title, scenario.market.currency, settings.guard)

    def _save(self) -> None:
        best = max(reversed(self.curve), key=lambda point: point.validation_objective)
        record = Record(
            version=VERSION,
            command=self._command,
            steps=best.steps,
            minutes=round(best.minutes, 2),
            validation_objective=best.validation_objective,
        )
        tally = Tally(
            description=self._description.replace(training=record),
            options=self._options,
            weeks_digest=self._course.digest,
            steps=self.steps,
            seconds=self.seconds,
            curve=self.curve,
        )
        assert self._best is not None
        checkpoint = Checkpoint(tally, self._best, self.learner.state())
        checkpoint.save(self._folder)
        checkpoint.policy.save(self._folder)
        self._saved_s = self.seconds

    def _show(self, stage: str) -> None:
        best = max((point.validation_objective for point in self.curve), default=None)
        self._on_progress(TrainingProgress(stage, self._budget.share(self.steps, self.seconds), self.steps, best))
