"""One training run: rounds of learning, with validations and checkpoints between them."""

import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hydrogym.benchmarking.own_code import VERSION
from hydrogym.errors import InputError, located
from hydrogym.planning.planner import Planner

from ..network import PolicyNetwork
from ..settings import ALGO_TITLES
from ..stored import FORMAT, Description, TrainingRecord
from .adapter import TrainingEnv
from .budget import TrainingBudget, TrainingProgress
from .checkpoint import CHECKPOINT_FILE, START_ANEW, Checkpoint, CheckpointHeader, LearningCurvePoint, best_row
from .curves import save_curves
from .imitation import imitate
from .problem import TrainingProblem
from .stable_baselines import StableBaselinesLearner
from .twin import TwinLearner
from .validation import PolicyValidator

_TRAINING_STEPS_A_VALIDATION_STEP = 8
"""A validation waits for so many steps of training for each of its own, within the two shares below."""
_LEAST_SHARE_BETWEEN_VALIDATIONS = 0.025
_MOST_SHARE_BETWEEN_VALIDATIONS = 0.2
_SAME_SCORE = 1e-4
"""Relative. Another processor rounds a network's sums a little differently."""
_SAVE_EVERY_S = 60.0


class TrainingJob(NamedTuple):
    """What to train, for how long, and where to keep it."""

    problem: TrainingProblem
    description: Description
    budget: TrainingBudget
    command: str | None
    options: dict[str, Any]
    """The settings that were given, not tuned."""
    folder: Path


class Trainer:
    """Carries out a job, from its start or from a `saved` checkpoint."""

    def __init__(
        self, job: TrainingJob, saved: Checkpoint | None, on_progress: Callable[[TrainingProgress], object] | None
    ) -> None:
        self._job = job
        self._settings = job.description.settings
        self._interface = job.description.view
        self._on_progress = on_progress

        self.steps = 0
        self.curve: list[LearningCurvePoint] = []
        self._best_network: PolicyNetwork | None = None
        self._best_row = 0  # of the curve
        earlier_s = 0.0
        if saved is not None:
            self.steps = saved.header.steps
            self.curve = list(saved.header.curve)
            self._best_network = saved.best_network
            self._best_row = best_row(self.curve_table, saved.header.description)
            earlier_s = saved.header.seconds

        self._validator = PolicyValidator(job.problem, self._settings, self._interface)
        if saved is not None:
            self._score_best_again(saved.best_network)
        env = TrainingEnv(job.problem, self._settings, self._interface)
        learner_class = TwinLearner if self._settings.algo == "twin" else StableBaselinesLearner
        self._learner = learner_class(env, self._settings, resumed_at=self.steps)
        # Imports and a first compile are done, and no part of the budget.
        self._began_s = time.perf_counter() - earlier_s
        self._learning_s = 0.0
        self._last_saved_s = self.seconds
        if saved is not None:
            with located(job.folder / CHECKPOINT_FILE):
                self._learner.restore(saved.learner_state, START_ANEW)

    @property
    def seconds(self) -> float:
        """Spent so far, with those before the run was resumed."""
        return time.perf_counter() - self._began_s

    @property
    def env_time_share(self) -> float | None:
        """Of the rounds of learning, the share spent in the environment. None if there was no round."""
        return self._learner.env.seconds / self._learning_s if self._learning_s else None

    @property
    def curve_table(self) -> pd.DataFrame:
        return pd.DataFrame([point.model_dump() for point in self.curve]).astype({"training_objective": float})

    def train(self, expert: Planner | None) -> None:
        """Learn until the budget is used up. A run that is not resumed first imitates the `expert`, if there is one."""
        if not self.curve:
            if expert is not None:
                self._imitate(expert)
            self.validate()

        budget = self._job.budget
        actor_frozen_until = self._critic_warm_up_end(has_imitated=expert is not None)
        round_s = 0.0
        while self.steps < budget.steps and self.seconds + 2 * round_s < budget.seconds:
            self._report("learning")
            began_s = self.seconds
            self._learner.learn_round(budget.share(self.steps, began_s), freezes_actor=self.steps < actor_frozen_until)
            self.steps += self._learner.steps_a_round
            round_s = self.seconds - began_s
            self._learning_s += round_s
            if self._is_validation_due():
                self.validate()
            elif self.seconds - self._last_saved_s > _SAVE_EVERY_S:
                self._save()
        self.validate()

    def validate(self) -> None:
        """Score the present network, keep it if it is the best, and save."""
        if self.curve and self.curve[-1].steps == self.steps:
            return
        network = self._learner.network()
        if network.has_diverged:
            raise InputError(
                f"training has diverged after {self.steps:,} steps. The best policy so far is in {self._job.folder}. "
                "Start anew with a lower learning_rate."
            )
        score = self._validator.score(network)
        training_objective = self._learner.env.last_objective
        point = LearningCurvePoint(
            steps=self.steps,
            minutes=self.seconds / 60,
            validation_objective=score.objective,
            feasible_share=score.feasible_share,
            guard_share=score.guard_share,
            training_objective=None if math.isnan(training_objective) else training_objective,
        )
        if not self.curve or score.objective >= self.curve[self._best_row].validation_objective:
            self._best_network = network
            self._best_row = len(self.curve)
        self.curve.append(point)
        self._save()

        figures = point.model_dump(exclude={"steps", "minutes"}, exclude_none=True)
        tagged = {f"hydrogym/{key}": value for key, value in figures.items()}
        self._learner.log(self._job.folder / "tensorboard", self.steps, tagged)

    def finish(self) -> None:
        """Close the log, save, and draw the learning curve."""
        self._learner.close()
        if not self.curve:
            return
        self._save()
        scenario = self._job.problem.scenario
        title = f"{ALGO_TITLES[self._settings.algo]} on {scenario.name}"
        save_curves(self._job.folder, self.curve_table, title, scenario.market.currency, self._settings.guard)

    def _score_best_again(self, network: PolicyNetwork) -> None:
        """Later networks must beat what it scores with today's code and penalties, which may not be what was saved."""
        saved = self.curve[self._best_row]
        score = self._validator.score(network)
        if math.isclose(score.objective, saved.validation_objective, rel_tol=_SAME_SCORE):
            return
        self.curve[self._best_row] = saved.replace(
            validation_objective=score.objective, feasible_share=score.feasible_share, guard_share=score.guard_share
        )
        print(
            f"The saved policy scores {score.objective:,.2f}, not {saved.validation_objective:,.2f}: hydrogym's code "
            "or the scenario has changed. Training goes on from that score.",
            file=sys.stderr,
        )

    def _imitate(self, expert: Planner) -> None:
        allowed_s = self._settings.imitation_share * self._job.budget.seconds
        imitate(
            self._learner,
            expert,
            self._job.problem,
            self._settings,
            self._interface,
            seconds_left=lambda: allowed_s - self.seconds,
            on_plan=lambda: self._report("imitating"),
        )

    def _critic_warm_up_end(self, has_imitated: bool) -> float:
        """The step up to which the critic learns alone. That takes at most a tenth of a budget of steps."""
        episode_steps = self._settings.envs * self._interface.steps
        warm_up_steps = min(self._learner.warm_up_episodes * episode_steps, self._job.budget.steps / 10)
        if self.steps > 0 and self._settings.algo == "sac":  # a resumed SAC has nothing to replay
            return self.steps + warm_up_steps
        if has_imitated:  # an untrained critic would undo what imitation has taught
            return warm_up_steps
        return 0

    def _is_validation_due(self) -> bool:
        budget = self._job.budget
        last = self.curve[-1]
        share_since = budget.share(self.steps, self.seconds) - budget.share(last.steps, last.minutes * 60)
        is_affordable = self.steps - last.steps >= _TRAINING_STEPS_A_VALIDATION_STEP * self._validator.cost_steps
        if is_affordable:
            return share_since >= _LEAST_SHARE_BETWEEN_VALIDATIONS
        return share_since >= _MOST_SHARE_BETWEEN_VALIDATIONS

    def _save(self) -> None:
        job = self._job
        best = self.curve[self._best_row]
        record = TrainingRecord(
            version=VERSION,
            command=job.command,
            steps=best.steps,
            minutes=round(best.minutes, 2),
            validation_objective=best.validation_objective,
        )
        header = CheckpointHeader(
            description=job.description.replace(format=FORMAT, settings=self._settings.model_dump(), training=record),
            options=job.options,
            weeks_digest=job.problem.digest,
            steps=self.steps,
            seconds=self.seconds,
            curve=self.curve,
        )
        assert self._best_network is not None
        checkpoint = Checkpoint(header, self._best_network, self._learner.state())
        checkpoint.save(job.folder)
        checkpoint.policy.save(job.folder)
        self._last_saved_s = self.seconds

    def _report(self, stage: str) -> None:
        if self._on_progress is None:
            return
        progress = TrainingProgress(
            stage=stage,
            share_done=self._job.budget.share(self.steps, self.seconds),
            steps=self.steps,
            best_objective=max((point.validation_objective for point in self.curve), default=None),
        )
        self._on_progress(progress)
