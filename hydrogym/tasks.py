"""The named tasks of the RL benchmark. Each is `hydrogym/Cascade-v0` with some options set.

A task's results never change under one version, beyond rounding. To change its river, its options or its references,
add the next version and keep the old one.
"""

from typing import Any, NamedTuple

CASCADE = "hydrogym/Cascade-v0"

# The seeds of drawn weeks. `bench` counts from 0, so its weeks are the test weeks.
TEST_WEEKS = range(100)
VALIDATION_SEEDS = range(2**32, 2**33)
VALIDATION_WEEKS = VALIDATION_SEEDS[:100]
TRAINING_WEEKS = range(2**33, 2**62)

_DAY_AHEAD: dict[str, Any] = {"forecast": "day-ahead", "lookahead": 36}
"""At 13:00 the published prices reach 35 hours ahead."""


class BenchmarkTask(NamedTuple):
    scenario: str
    """A built-in river."""
    reward_scale: float
    """It brings a usual step's reward near 1."""
    forecast: str = "perfect"
    lookahead: int = 24

    @property
    def env_options(self) -> dict[str, Any]:
        return {**self._asdict(), "split": "train"}


TASKS = {
    "hydrogym/SinglePlant-v0": BenchmarkTask("single-plant", 2e-4),
    "hydrogym/HeadSensitive-v0": BenchmarkTask("head-sensitive", 5e-5),
    "hydrogym/Lagged-v0": BenchmarkTask("lagged", 2e-4),
    "hydrogym/FourUnits-v0": BenchmarkTask("four-units", 5e-5),
    "hydrogym/Treska-v0": BenchmarkTask("treska", 5e-4),
    "hydrogym/Reversible-v0": BenchmarkTask("reversible", 5e-5),
    "hydrogym/Regulated-v0": BenchmarkTask("regulated", 5e-5),
    "hydrogym/Utility-v0": BenchmarkTask("utility", 5e-4),
    "hydrogym/HeadSensitiveDayAhead-v0": BenchmarkTask("head-sensitive", 5e-5, **_DAY_AHEAD),
    "hydrogym/TreskaDayAhead-v0": BenchmarkTask("treska", 5e-4, **_DAY_AHEAD),
}


def task_named(source: object) -> BenchmarkTask | None:
    """The task with this id. None for anything else that stands for a scenario, such as a name or a path."""
    return TASKS.get(source) if isinstance(source, str) else None
