"""hydrogym: a simulator of hydropower cascades, with a Gymnasium environment and planners.

The names in `__all__` are the public interface. They load on first use, which keeps the command line quick.
"""

# ruff: noqa: F403, F405
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from hydrogym.moved import forward_old_imports

if TYPE_CHECKING:
    from hydrogym._public import *

__all__ = [
    "Backtest", "Bids", "CascadeEnv", "CascadeVectorEnv", "Combination", "Correction", "Curve", "Forecast", "Game",
    "Gate", "Hint", "InputError", "Loading", "Market", "Penalty", "Planner", "Plant", "Policy", "Preview", "Progress",
    "Pump", "Reservoir", "Result", "Review", "Scenario", "ScenarioWarning", "Spill", "State", "Task", "Time", "Unit",
    "UnitLoad", "UnitStudy", "Variation", "Violation", "backtest", "bench", "bids", "load", "plan", "ranking",
    "read_series", "simulate", "units",
]  # fmt: skip

# In a checkout, `agents/` and `scenarios/` lie beside this package; an install puts them inside it.
if (Path(__file__).parent.parent / "pyproject.toml").is_file():
    __path__.append(str(Path(__file__).parent.parent))

forward_old_imports()

gymnasium.register(
    "hydrogym/Cascade-v0",
    entry_point="hydrogym.envs.single:CascadeEnv",
    vector_entry_point="hydrogym.envs.vector:CascadeVectorEnv",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module("hydrogym._public"), name)
    raise AttributeError(f"module 'hydrogym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
