"""What a training run is set to do."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hydrogym.model.limits import LOOKAHEAD_STEPS
from hydrogym.model.table import Number, Positive, Table, Whole
from hydrogym.model.timeline import Timeline

Count = Annotated[Whole, Field(ge=1)]
Share = Annotated[Number, Field(ge=0, le=1)]

ALGO_TITLES = {"ppo": "PPO", "sac": "SAC", "twin": "Twin PPO"}

_FOR_SAC = {"envs": 64, "batch_size": 256, "learning_rate": 1e-3}
_AFTER_IMITATION = {"learning_rate": 3e-4, "gamma": 0.98, "gae_lambda": 0.9, "noise": 0.25, "last_noise": 0.1}
"""Bold exploration would undo what was taught."""
_UNSHAPED = {"gamma": 1.0, "gae_lambda": 0.95}
"""Water that is kept then pays only later, and a discount would favour spending it."""
_FOR_TWIN = {
    "water_features": True,
    "envs": 128,
    "batch_size": 512,
    "learning_rate": 1.2e-3,
    "gamma": 1.0,
    "gae_lambda": 0.7,
    "rollout_steps": 168,
    "epochs": 1,
    "noise": 0.7,
    "last_noise": 0.15,
}
_TWIN_AFTER_IMITATION = {"imitation_share": 0.2, "learning_rate": 7e-4, "gamma": 1.0, "noise": 0.3, "epochs": 2}

# A short run is better spent on many small rounds than on a few large ones.
_LEAST_PPO_ROUNDS = 30
_LEAST_SAC_UPDATES = 2500
_PPO_BATCHES_A_ROUND = 8
_LEAST_BATCH_SIZE = 32
_STEPS_PER_IMITATED_STEP = 16
_LEAST_IMITATION_WEEKS = 8


class Settings(Table):
    """The options of `train`. docs/learning.md says what each does."""

    algo: Literal["twin", "ppo", "sac"] = "ppo"
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    imitate: str | None = None
    imitation_weeks: Count = 2048
    imitation_share: Annotated[Share, Field(gt=0, le=0.9)] = 0.4
    lookahead: Annotated[Count, Field(le=LOOKAHEAD_STEPS.most)] = 24
    forecast: str = "perfect"
    guard: bool = True
    guard_avoids_spill: bool = True
    shaping: bool = True
    price_features: bool = True
    water_features: bool = False
    layers: Annotated[list[Annotated[Count, Field(le=2048)]], Field(min_length=1, max_length=8)] = Field([128, 128])
    envs: Annotated[Count, Field(le=16384)] = 256
    batch_size: Annotated[Whole, Field(ge=2, le=2**20)] = 1024
    learning_rate: Annotated[Positive, Field(le=1)] = 2e-3
    gamma: Share = 0.97
    gae_lambda: Share = 0.8
    rollout_steps: Annotated[Whole, Field(ge=2, le=4096)] = 24
    epochs: Annotated[Count, Field(le=100)] = 5
    noise: Annotated[Positive, Field(le=10)] = 0.8
    last_noise: Annotated[Positive, Field(le=10)] = 0.2
    validation_weeks: Annotated[Count, Field(le=16384)] = 128
    threads: Annotated[Count, Field(le=256)] = 1

    @model_validator(mode="after")
    def _pairs_up(self) -> Self:
        if self.algo == "twin" and self.envs % 2:
            raise ValueError(f"envs is {self.envs}, and twin plays each week twice. Give an even number.")
        return self

    @classmethod
    def tuned(cls, options: dict[str, Any], timeline: Timeline, steps: int | None) -> Self:
        """The options given, and for the rest what suits the algorithm, the horizon and a budget of `steps`."""
        keys = cls.from_dict(options).model_dump()
        if keys["algo"] == "sac":
            keys |= _FOR_SAC
        is_twin = keys["algo"] == "twin"
        if is_twin:
            keys |= _FOR_TWIN
        if keys["imitate"]:
            keys |= _AFTER_IMITATION | (_TWIN_AFTER_IMITATION if is_twin else {})
        if not keys["shaping"] and not is_twin:
            keys |= _UNSHAPED

        keys["gamma"] **= min(timeline.step_hours, 1)  # with steps under an hour, the discount is per hour
        steps_a_day = round(24 / timeline.step_hours)
        keys["lookahead"] = max(keys["lookahead"], steps_a_day)
        keys["rollout_steps"] = min(max(timeline.steps, 2), keys["rollout_steps"])
        if steps is not None:
            _shrink_to_budget(keys, steps, timeline.steps)
        return cls.from_dict(keys | options)


def _shrink_to_budget(keys: dict[str, Any], budget_steps: int, horizon_steps: int) -> None:
    """Lower the sizes in `keys` that a budget of so many steps is too small for."""

    def shrink(key: str, affordable: int, least: int) -> None:
        keys[key] = min(max(affordable, least), keys[key])

    if keys["algo"] == "sac":
        shrink("envs", budget_steps // _LEAST_SAC_UPDATES, least=1)
    else:
        shrink("envs", budget_steps // (_LEAST_PPO_ROUNDS * keys["rollout_steps"]), least=1)
        if keys["algo"] == "twin":
            keys["envs"] += keys["envs"] % 2
        steps_a_round = keys["envs"] * keys["rollout_steps"]
        shrink("batch_size", steps_a_round // _PPO_BATCHES_A_ROUND, least=_LEAST_BATCH_SIZE)
    imitated_steps = budget_steps // _STEPS_PER_IMITATED_STEP
    shrink("imitation_weeks", imitated_steps // horizon_steps, least=_LEAST_IMITATION_WEEKS)
