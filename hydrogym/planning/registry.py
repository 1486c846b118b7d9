"""Planners by name. Each is imported only when it is asked for."""

from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from hydrogym.errors import InputError, suggest

if TYPE_CHECKING:
    from hydrogym.planning.planner import Planner

GROUP = "hydrogym.planners"
"""The entry-point group in which other packages name their planners."""

_BUILT_IN = {
    "auto": "hydrogym.agents.auto:Auto",
    "run-of-river": "hydrogym.agents.run_of_river:RunOfRiver",
    "threshold": "hydrogym.agents.threshold:Threshold",
    "lp": "hydrogym.agents.lp:LinearProgramme",
    "nlnp": "hydrogym.agents.nlnp:NonLinearNetwork",
    "milp": "hydrogym.agents.milp:MixedIntegerProgramme",
    "dp": "hydrogym.agents.dp:DynamicProgramme",
    "lagrangian": "hydrogym.agents.lagrangian:Lagrangian",
    "ga": "hydrogym.agents.search.genetic:GeneticAlgorithm",
    "monte-carlo": "hydrogym.agents.search.monte_carlo:MonteCarlo",
}


def planner_paths() -> dict[str, str]:
    """`module:Class` by name. Another package cannot take a built-in name."""
    return _BUILT_IN | {entry.name: entry.value for entry in entry_points(group=GROUP) if entry.name not in _BUILT_IN}


def find_planner(name: str) -> "type[Planner]":
    from hydrogym.planning.planner import Planner

    paths = planner_paths()
    if name not in paths:
        raise InputError(f"there is no planner {name!r}. {suggest(name, paths)}")
    try:
        found = EntryPoint(name, paths[name], GROUP).load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"planner {name!r} cannot be loaded ({error}). Reinstall its package.") from error
    if not (isinstance(found, type) and issubclass(found, Planner)):
        raise InputError(f"planner {name!r} is {paths[name]}, which is no Planner. Subclass hydrogym.Planner.")
    return found
