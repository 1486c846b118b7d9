"""Modules and classes that have moved since a release, so that old imports still hold."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_PLACES = {
    "hydrogym.agents.rl.features": "hydrogym.envs.aids.features",
    "hydrogym.agents.rl.guard": "hydrogym.envs.aids.guard",
    "hydrogym.agents.rl.shaping": "hydrogym.envs.aids.shaping",
    "hydrogym.agents.run_of_river": "hydrogym.agents.baselines.run_of_river",
    "hydrogym.agents.search": "hydrogym.agents.metaheuristics",
    "hydrogym.agents.search.genetic": "hydrogym.agents.metaheuristics.genetic",
    "hydrogym.agents.search.monte_carlo": "hydrogym.agents.metaheuristics.monte_carlo",
    "hydrogym.agents.threshold": "hydrogym.agents.baselines.threshold",
    "hydrogym.forecasting.sight": "hydrogym.forecasting.view",
    "hydrogym.model.weeks": "hydrogym.model.realisations",
    "hydrogym.simulation.result": "hydrogym.results.result",
}
_OLD_CLASS_NAMES = {"ForecastView": "Sight", "Realisations": "Weeks"}


def forward_old_imports() -> None:
    # Last in line, so that an old name which is now a real package is found as that.
    sys.meta_path.append(_Forwarder())


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if fullname not in _NEW_PLACES:
            return None
        is_package = any(old.startswith(f"{fullname}.") for old in _NEW_PLACES)
        return ModuleSpec(fullname, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(_NEW_PLACES[module.__name__])
        for name, value in vars(moved).items():
            if not name.startswith("_") and not isinstance(value, ModuleType):
                setattr(module, _OLD_CLASS_NAMES.get(name, name), value)
