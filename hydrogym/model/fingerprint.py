"""A scenario's fingerprint, by which a benchmark finds the runs that it has saved."""

import hashlib
import json

from hydrogym.model.horizon import frozen
from hydrogym.model.scenario import Scenario, river_of, week_of


def fingerprint(scenario: Scenario) -> str:
    """It changes with any number that the scenario holds or reads."""
    content = [frozen(scenario).model_dump(warnings=False), river_of(scenario).timeline.zone, week_of(scenario)]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()
