"""hydrogym: a simulator of hydropower cascades, with a Gymnasium environment and planners.

The names in `__all__` are the public interface. They load on first use, which keeps the command line quick.
"""

# ruff: noqa: F403, F405
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from hydrogym.moved import forward_old_imports
from hydrogym.tasks import CASCADE, TASKS

if TYPE_CHECKING:
    from hydrogym._public import *

__all__ = [  # noqa: RUF022  (by subject)
    # Scenarios.
    "load", "Scenario", "Time", "Market", "Reservoir", "Spill", "Plant", "Unit", "Pump", "Gate", "Wave", "Curve",
    "Cut", "CutFile", "Penalty", "Variation", "InputError", "ScenarioWarning",
    # Series.
    "Daily", "FileSeries", "Synthetic", "read_series", "Forecast",
    # Plans and their results.
    "plan", "simulate", "Result", "State", "Correction", "Violation",
    # For writers of planners.
    "Planner", "Policy", "Task", "Progress", "Simulator", "Trace", "ForecastView", "Realisations", "River",
    "ResolvedReservoir", "ResolvedPlant", "UnitType", "Waterway", "Storage", "Timeline", "Feature",
    # The environment and the game.
    "CascadeEnv", "CascadeVectorEnv", "evaluate", "Score", "Game", "Hint", "Preview", "Review",
    # Studies.
    "bench", "ranking", "backtest", "Backtest", "bids", "Bids", "units", "UnitStudy", "Combination", "Loading",
    "UnitLoad",
]  # fmt: skip

# In a checkout, `agents/` and `scenarios/` lie beside this package; an install puts them inside it.
if (Path(__file__).parent.parent / "pyproject.toml").is_file():
    __path__.append(str(Path(__file__).parent.parent))

forward_old_imports()

for _env_id, _options in {CASCADE: {}, **{name: task.env_options for name, task in TASKS.items()}}.items():
    gymnasium.register(
        _env_id,
        entry_point="hydrogym.envs.single:CascadeEnv",
        vector_entry_point="hydrogym.envs.vector:CascadeVectorEnv",
        kwargs=_options,
    )


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module("hydrogym._public"), name)
    raise AttributeError(f"module 'hydrogym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
