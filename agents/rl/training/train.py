"""Train a policy, or go on training one."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
import pandas as pd

from hydrogym.errors import InputError, located
from hydrogym.model.scenario import ScenarioLike, SeriesLike
from hydrogym.planning.planner import Planner
from hydrogym.planning.registry import find_planner
from hydrogym.tasks import task_named

from ..policy import LearnedPolicy, load_policy
from ..settings import Settings
from ..stored import DESCRIPTION_FILE, WEIGHTS_FILE, Description, Origin
from .budget import TrainingBudget, TrainingProgress
from .checkpoint import CHECKPOINT_FILE, Checkpoint, best_row, read_checkpoint
from .command import training_command
from .problem import TrainingProblem

if TYPE_CHECKING:
    from ..sb3 import StableBaselinesEnv
    from .adapter import TrainingEnv

SUMMARY_FORMAT = 1
_RL_EXTRA_MODULES = ("torch", "stable_baselines3", "tensorboard")


@dataclass(frozen=True)
class Training:
    """What `train` returns."""

    folder: Path
    policy: LearnedPolicy
    """The best on the validation weeks."""
    curve: pd.DataFrame
    """A row for each validation."""
    steps: int
    minutes: float
    """Both include those of the earlier calls that this one resumed."""
    resumed_at: int | None
    """The steps that were done before this call; None if it began the run."""
    interrupted: bool
    env_time_share: float | None
    """Of this call's rounds of learning, the share spent in the environment and the aids."""

    def summary(self) -> dict[str, Any]:
        """The figures as plain values, as `hydrogym train --json` prints them."""
        description = self.policy.stored.description
        objectives = self.curve["validation_objective"]
        best = self.curve.iloc[best_row(self.curve, description)]
        return {
            "format": SUMMARY_FORMAT,
            "policy": str(self.folder),
            "scenario": description.origin.scenario,
            "currency": description.origin.currency,
            "algo": description.settings.algo,
            "trained_on": _weeks_label(description.origin),
            "validation_objective": float(best["validation_objective"]),
            "first_objective": float(objectives.iloc[0]),
            "feasible_share": float(best["feasible_share"]),
            "guard_share": float(best["guard_share"]) if description.settings.guard else None,
            "steps": self.steps,
            "minutes": self.minutes,
            "resumed_at": self.resumed_at,
            "interrupted": self.interrupted,
            "env_time_share": self.env_time_share,
        }


def train(
    scenario: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    minutes: float | None = None,
    steps: int | None = None,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
    until: object = None,
    on_progress: Callable[[TrainingProgress], object] | None = None,
    **options: Any,
) -> Training:
    """Train a policy, and keep in `out` the one that is best on the validation weeks.

    Ctrl-C saves and returns, with `interrupted` set. The same call resumes, and one with a larger budget trains on.

    Args:
        scenario: A built-in name, a path, a `Scenario`, or a task's id, which also sets what the policy sees.
        out: The policy's folder.
        minutes: How long to train in all; 5 by default.
        steps: Instead of `minutes`: for how many steps, over all environments.
        prices: A dated series of the market price, to train on its weeks instead of drawn ones.
        inflows: The same for inflows in m³/s, by reservoir.
        start: The date from which those series are used.
        until: The date up to which they are used. By default, their first three quarters are.
        on_progress: Called with a `TrainingProgress` before each round, and after each plan that is imitated.
        options: The settings in docs/learning.md, such as `algo`, `seed`, `imitate` and `guard`.

    Returns:
        The policy, its learning curve, and how far the run has come.

    Example:
        policy = train("treska", "mine", minutes=2, imitate="lp").policy
    """
    folder = Path(out)
    budget = TrainingBudget.of(minutes, steps)
    require_extra()
    task = task_named(scenario)
    if task is not None and task.forecast != "perfect":
        options = {"forecast": task.forecast, "lookahead": task.lookahead} | options
    options = Settings.from_dict(options).model_dump(include=set(options))  # checked, and as plain values
    problem = TrainingProblem(scenario, prices, inflows, start, until)
    saved = _checkpoint_to_resume(folder, problem, options)

    expert = None
    if saved is None:
        settings = Settings.tuned(options, problem.river.timeline, steps)
        description = Description(origin=problem.origin, settings=settings, view=problem.interface(settings))
        if settings.imitate is not None:
            with located("imitate"):
                expert = _expert(settings.imitate, problem)
    else:
        description = saved.header.description.replace(origin=problem.origin)
        options = saved.header.options | options  # settings that are left out are inherited

    # These import PyTorch, which is optional and slow to load.
    from .learner import using_threads
    from .trainer import Trainer, TrainingJob

    job = TrainingJob(
        problem=problem,
        description=description,
        budget=budget,
        command=training_command(problem.origin, budget, options, start, until),
        options=options,
        folder=folder,
    )
    interrupted = False
    with using_threads(description.settings.threads):
        trainer = Trainer(job, saved, on_progress)
        try:
            trainer.train(expert)
        except KeyboardInterrupt:
            if not trainer.curve:  # there is nothing to save yet
                raise
            interrupted = True
            trainer.validate()
        finally:
            trainer.finish()
    return Training(
        folder=folder,
        policy=load_policy(folder),
        curve=trainer.curve_table,
        steps=trainer.steps,
        minutes=trainer.seconds / 60,
        resumed_at=None if saved is None else saved.header.steps,
        interrupted=interrupted,
        env_time_share=trainer.env_time_share,
    )


def training_env(
    scenario: ScenarioLike,
    *,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
    until: object = None,
    **options: Any,
) -> "TrainingEnv":
    """The `VecEnv` that `train` uses, with its aids, for your own algorithms.

    The arguments are those of `train`. Observations are a policy's inputs, and rewards are shaped and scaled.

        model = stable_baselines3.A2C("MlpPolicy", training_env("treska", envs=16))
    """
    require_extra()
    from .adapter import TrainingEnv

    problem = TrainingProblem(scenario, prices, inflows, start, until)
    settings = Settings.tuned(options, problem.river.timeline, None)
    return TrainingEnv(problem, settings, problem.interface(settings))


def make_sb3_env(env_id: str, num_envs: int, **options: Any) -> "StableBaselinesEnv":
    """The batched environment of `gymnasium.make_vec`, as a `VecEnv` of Stable-Baselines3.

    Example:
        model = stable_baselines3.PPO("MlpPolicy", make_sb3_env("hydrogym/Treska-v0", 256, guard=True))
    """
    require_extra()
    from ..sb3 import StableBaselinesEnv

    envs: Any = gymnasium.make_vec(env_id, num_envs, autoreset_mode="SameStep", **options)
    return StableBaselinesEnv(envs)


def require_extra() -> None:
    if not all(find_spec(module) for module in _RL_EXTRA_MODULES):
        raise InputError('training needs the rl extra. Install it with: pip install "hydrogym-cascade[rl]"')


def _expert(name: str, problem: TrainingProblem) -> Planner:
    """The planner to imitate, unless it cannot plan this river."""
    expert = find_planner(name)()
    refusal = expert.refusal(problem.scenario)
    if refusal is not None:
        raise InputError(f"planner {name!r}: {refusal}")
    return expert


def _checkpoint_to_resume(folder: Path, problem: TrainingProblem, options: dict[str, Any]) -> Checkpoint | None:
    """The run in `folder`, if there is one. Anything else there that training would overwrite is refused."""
    remedy = "Give another --out, or delete that folder."
    if not os.path.lexists(folder / CHECKPOINT_FILE):
        if any(os.path.lexists(folder / name) for name in (DESCRIPTION_FILE, WEIGHTS_FILE)):
            raise InputError(f"{folder}: it holds a policy, but no {CHECKPOINT_FILE} to go on from. {remedy}")
        return None
    saved = read_checkpoint(folder)
    before = saved.header.description
    origin = problem.origin
    if before.origin.fingerprints != origin.fingerprints:
        raise InputError(f"{folder}: it holds a run on another river, {before.origin.scenario!r}. {remedy}")
    if _weeks_label(before.origin) != _weeks_label(origin):
        raise InputError(
            f"{folder}: it holds a run on {_weeks_label(before.origin)}, not on {_weeks_label(origin)}. {remedy}"
        )
    if saved.header.weeks_digest != problem.digest:
        raise InputError(f"{folder}: it holds a run on other prices, inflows, volumes or another horizon. {remedy}")
    for key, value in options.items():
        saved_value = getattr(before.settings, key)
        if saved_value != value:
            raise InputError(f"{folder}: it holds a run whose {key} is {saved_value!r}, not {value!r}. {remedy}")
    return saved


def _weeks_label(origin: Origin) -> str:
    history = origin.history
    return "drawn weeks" if history is None else f"history from {history.start:%Y-%m-%d} to {history.until:%Y-%m-%d}"
