"""The weeks that all planners get: drawn, cut from history, or the scenario as it is written."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from hydrogym.benchmarking.labels import labelled
from hydrogym.errors import InputError, located, warned_already
from hydrogym.model.horizon import document_of, history_weeks
from hydrogym.model.scenario import Scenario, ScenarioLike, as_built, as_scenario, with_inputs

Scenarios = ScenarioLike | Iterable[ScenarioLike] | Mapping[str, ScenarioLike]
WeekCount = int | Literal["all", "written"] | None

DEFAULT_WEEKS = 8


@dataclass(frozen=True)
class Weeks:
    """Those of one scenario. Drawn ones are made when they are needed, and not kept."""

    origin: str
    count: int
    scenarios: list[Scenario]
    """All of them, or the one that they are drawn from."""

    def __iter__(self) -> Iterator[Scenario]:
        return map(self._draw, range(self.count)) if self.origin == "drawn" else iter(self.scenarios)

    def _draw(self, seed: int) -> Scenario:
        with warned_already(), located(f"{self.scenarios[0].name}: week {seed}"):
            return self.scenarios[0].draw(seed)


def choose_weeks(scenarios: Scenarios, count: WeekCount, **inputs: Any) -> dict[str, Weeks]:
    """By each scenario's label. `inputs` are `prices`, `inflows` and `start`."""
    sources = labelled(scenarios, lambda source: document_of(source).name, Scenario | str | os.PathLike, "scenarios")
    return {label: _weeks(source, count, inputs) for label, source in sources.items()}


def _weeks(source: ScenarioLike, count: WeekCount, inputs: dict[str, Any]) -> Weeks:
    has_history = inputs["prices"] is not None or bool(inputs["inflows"])
    if count == "written":
        return Weeks("as written", 1, [_loaded(source, inputs)])
    if count == "all":
        weeks = history_weeks(source, None, **inputs)
    elif not has_history:
        return Weeks("drawn", count or DEFAULT_WEEKS, [_loaded(source, inputs)])
    else:
        try:
            weeks = history_weeks(source, count or DEFAULT_WEEKS, **inputs)
        except InputError:
            if count is not None:
                raise
            weeks = history_weeks(source, None, **inputs)  # fewer than the default, or the same error
    return Weeks("from history", len(weeks), weeks)


def _loaded(source: ScenarioLike, inputs: dict[str, Any]) -> Scenario:
    if all(value is None for value in inputs.values()):
        return as_scenario(source)
    document = document_of(source)
    with located(document.name):
        return as_built(with_inputs(document, **inputs))
