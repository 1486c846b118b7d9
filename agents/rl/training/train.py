"""Train a policy, or go on training one."""

import json
import os
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hydrogym.errors import InputError, located
from hydrogym.model.scenario import ScenarioLike, SeriesLike
from hydrogym.planning.registry import find_planner

from ..policy import LearnedPolicy, load_policy
from ..settings import Settings
from ..stored import DESCRIPTION_FILE, WEIGHTS_FILE, Description, Origin
from .budget import Budget, TrainingProgress
from .checkpoint import CHECKPOINT_FILE, Checkpoint, read_checkpoint
from .course import Course

if TYPE_CHECKING:
    from .adapter import TrainingEnv

SUMMARY_FORMAT = 1
_EXTRA = ("torch", "stable_baselines3", "tensorboard")
_FLAGS = ("algo", "seed", "imitate", "lookahead", "forecast")
_SWITCHES = ("guard", "shaping", "price_features")


@dataclass(frozen=True)
class Training:
    folder: Path
    policy: LearnedPolicy
    """The best on the validation weeks."""
    curve: pd.DataFrame
    """A row for each validation."""
    steps: int
    minutes: float
    """Both include those of the earlier calls that this one resumed."""
    resumed_at: int | None
    interrupted: bool
    env_time_share: float | None
    """Of this call's rounds of learning, the share spent in the environment and the aids."""

    def summary(self) -> dict[str, Any]:
        description, curve = self.policy.stored.description, self.curve
        best = curve[curve["validation_objective"] == curve["validation_objective"].max()].iloc[-1]
        return {
            "format": SUMMARY_FORMAT,
            "policy": str(self.folder),
            "scenario": description.origin.scenario,
            "currency": description.origin.currency,
            "algo": description.settings.algo,
            "trained_on": _dates(description.origin),
            "validation_objective": float(best["validation_objective"]),
            "first_objective": float(curve["validation_objective"].iloc[0]),
            "feasible_share": float(best["feasible_share"]),
            "guard_share": float(best["guard_share"]) if description.settings.guard else None,
            **{key: getattr(self, key) for key in ("steps", "minutes", "resumed_at", "interrupted", "env_time_share")},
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
    """Train for `minutes` (5 by default) or `steps`, and keep the policy that is best on validation weeks in `out`.

    It trains on drawn weeks, or on those of `prices` and `inflows` from `start` to `until`, by default the first three
    quarters. `options` are the settings in docs/learning.md, such as `algo`, `seed`, `imitate` and `guard`.

    Ctrl-C saves and returns, with `interrupted` set. The same call resumes, and one with a larger budget trains on.
    """
    folder, budget = Path(out), Budget.of(minutes, steps)
    require_extra()
    options = Settings.from_dict(options).model_dump(include=set(options))
    course = Course(scenario, prices, inflows, start, until)
    saved = _saved_run(folder, course, options)
    if saved is None:
        settings = Settings.tuned(options, course.river.timeline, steps)
        description = Description(origin=course.origin, settings=settings, view=course.view(settings))
    else:
        description = saved.tally.description.replace(origin=course.origin)
    settings = description.settings
    with located("imitate"):
        teacher = None if settings.imitate is None or saved is not None else find_planner(settings.imitate)()

    from .learner import using_threads
    from .run import Plan, Run

    if saved is not None:  # settings that are left out are inherited
        options = saved.tally.options | options
    command = _command(course.origin, budget, options, start, until)
    with using_threads(settings.threads):
        run = Run(Plan(course, description, budget, command, options, folder), saved, on_progress or (lambda _: None))
        interrupted = False
        try:
            run.train(teacher)
        except KeyboardInterrupt:
            if not run.curve:
                raise
            interrupted = True
            run.validate()
        finally:
            run.finish()
    share = run.learner.env.seconds / run.learning_s if run.learning_s else None
    resumed_at = None if saved is None else saved.tally.steps
    return Training(folder, load_policy(folder), run.table, run.steps, run.seconds / 60, resumed_at, interrupted, share)


def training_env(
    scenario: ScenarioLike,
    *,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
    until: object = None,
    **options: Any,
) -> "TrainingEnv":
    """The `VecEnv` that `train` uses, with its aids, for your own algorithms. The arguments are those of `train`."""
    require_extra()
    from .adapter import TrainingEnv

    course = Course(scenario, prices, inflows, start, until)
    settings = Settings.tuned(options, course.river.timeline, None)
    return TrainingEnv(course, settings, course.view(settings))


def require_extra() -> None:
    if not all(map(find_spec, _EXTRA)):
        raise InputError('training needs the rl extra. Install it with: pip install "hydrogym-cascade[rl]"')


def _saved_run(folder: Path, course: Course, options: dict[str, Any]) -> Checkpoint | None:
    remedy = "Give another --out, or delete that folder."
    if not os.path.lexists(folder / CHECKPOINT_FILE):
        if any(os.path.lexists(folder / name) for name in (DESCRIPTION_FILE, WEIGHTS_FILE)):
            raise InputError(f"{folder}: it holds a policy, but no {CHECKPOINT_FILE} to go on from. {remedy}")
        return None
    saved = read_checkpoint(folder)
    before, origin = saved.tally.description, course.origin
    if before.origin.fingerprints != origin.fingerprints:
        raise InputError(f"{folder}: it holds a run on another river, {before.origin.scenario!r}. {remedy}")
    if _dates(before.origin) != _dates(origin):
        raise InputError(f"{folder}: it holds a run on {_dates(before.origin)}, not on {_dates(origin)}. {remedy}")
    if saved.tally.weeks_digest != course.digest:
        raise InputError(f"{folder}: it holds a run on other prices, inflows, volumes or another horizon. {remedy}")
    for key, value in options.items():
        if (had := getattr(before.settings, key)) != value:
            raise InputError(f"{folder}: it holds a run whose {key} is {had!r}, not {value!r}. {remedy}")
    return saved


def _dates(origin: Origin) -> str:
    history = origin.history
    return "drawn weeks" if history is None else f"history from {history.start:%Y-%m-%d} to {history.until:%Y-%m-%d}"


def _command(origin: Origin, budget: Budget, options: dict[str, Any], start: object, until: object) -> str | None:
    """The command that trains the same. A scenario made in Python has none."""
    if origin.source is None:
        return None
    words = ["hydrogym", "train", origin.source]
    words += (
        ["--steps", str(budget.steps)] if budget.steps < budget.seconds else ["--minutes", f"{budget.seconds / 60:g}"]
    )
    for key, value in options.items():
        if key in _SWITCHES:
            words += [] if value else [f"--no-{key.replace('_', '-')}"]
        elif value is not None:
            words += [f"--{key}", str(value)] if key in _FLAGS else ["--set", f"{key}={json.dumps(value, default=str)}"]
    if (history := origin.history) is not None:
        for key, value in (history.prices or {}).items():
            values = [f"{column}={text}" for column, text in value.items()] if key == "where" else [value]
            flag = "--prices" if key == "file" else f"--{key.replace('_', '-')}"
            words += [word for each in values for word in (flag, str(each))]
        words += [word for name, keys in history.inflows.items() for word in ("--inflow", f"{name}={_toml(keys)}")]
    words += [
        word for key, date in (("--start", start), ("--until", until)) if date is not None for word in (key, str(date))
    ]
    return shlex.join([*words, "--out", "DIR"])


def _toml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return "{" + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + "}"
