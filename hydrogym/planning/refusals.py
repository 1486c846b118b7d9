"""Which of the registered planners refuse a river."""

from hydrogym.errors import InputError
from hydrogym.model.features import features_of
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.planning.registry import find_planner, planner_paths


def refusals(scenario: Scenario) -> dict[str, str]:
    """Why each refuses, by its name. A river with no feature has none, and is spared the import of every planner."""
    if not features_of(river_of(scenario)):
        return {}
    found = {}
    for name in planner_paths():
        try:
            refusal = find_planner(name)().refusal(scenario)
        except InputError:  # another package's planner that is broken, or that needs options, says so when it is used
            continue
        if refusal is not None:
            found[name] = refusal
    return found
