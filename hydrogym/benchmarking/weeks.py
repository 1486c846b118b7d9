"""The weeks that all planners get: drawn, cut from history, or the scenario as it is written.

A "week" is one horizon of the scenario, whatever its length.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from hydrogym.benchmarking.labels import labelled
from hydrogym.errors import InputError, located, warned_already
from hydrogym.model.horizon import document_of, history_weeks
from hydrogym.model.scenario import Scenario, ScenarioLike, as_scenario, built_with_inputs

Scenarios = ScenarioLike | Iterable[ScenarioLike] | Mapping[str, ScenarioLike]
WeekCount = int | Literal["all", "written"] | None

DEFAULT_WEEKS = 8


@dataclass(frozen=True)
class BenchmarkWeeks:
    """The weeks of one scenario, each a scenario itself. Drawn ones are made when they are needed, and not kept."""

    origin: str
    """One of "drawn", "from history" and "as written"."""
    count: int
    scenarios: list[Scenario]
    """All of them, or the one that they are drawn from."""

    def __iter__(self) -> Iterator[Scenario]:
        if self.origin == "drawn":
            return map(self._draw, range(self.count))
        return iter(self.scenarios)

    def _draw(self, seed: int) -> Scenario:
        scenario = self.scenarios[0]
        with warned_already(), located(f"{scenario.name}: week {seed}"):
            return scenario.draw(seed)


def choose_weeks(scenarios: Scenarios, count: WeekCount, **inputs: Any) -> dict[str, BenchmarkWeeks]:
    """The weeks of each scenario, by its label. `inputs` are `prices`, `inflows` and `start`, as for `bench`."""
    sources = labelled(scenarios, lambda source: document_of(source).name, Scenario | str | os.PathLike, "scenarios")
    return {label: _weeks_of(source, count, inputs) for label, source in sources.items()}


def _weeks_of(source: ScenarioLike, count: WeekCount, inputs: dict[str, Any]) -> BenchmarkWeeks:
    has_history = inputs["prices"] is not None or bool(inputs["inflows"])
    if count == "written":
        return BenchmarkWeeks(origin="as written", count=1, scenarios=[_load(source, inputs)])
    if count == "all" or has_history:
        weeks = _cut_from_history(source, count, inputs)
        return BenchmarkWeeks(origin="from history", count=len(weeks), scenarios=weeks)
    if count is None:
        count = DEFAULT_WEEKS
    return BenchmarkWeeks(origin="drawn", count=count, scenarios=[_load(source, inputs)])


def _cut_from_history(
    source: ScenarioLike, count: int | Literal["all"] | None, inputs: dict[str, Any]
) -> list[Scenario]:
    if count == "all":
        return history_weeks(source, None, **inputs)
    if count is not None:
        return history_weeks(source, count, **inputs)
    try:
        return history_weeks(source, DEFAULT_WEEKS, **inputs)
    except InputError:
        # The files may hold fewer weeks than the default. Any other error is raised again.
        return history_weeks(source, None, **inputs)


def _load(source: ScenarioLike, inputs: dict[str, Any]) -> Scenario:
    if all(value is None for value in inputs.values()):
        return as_scenario(source)
    document = document_of(source)
    with located(document.name):
        return built_with_inputs(document, **inputs)
