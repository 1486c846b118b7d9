"""The planners of a benchmark, with their options, and the two references that gain shares are measured between."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hydrogym.benchmarking.labels import labelled
from hydrogym.benchmarking.serialising import SerialisedPlanner, serialise
from hydrogym.errors import InputError, located, suggest
from hydrogym.forecasting.forecast import Forecast, ForecastLike, as_forecast
from hydrogym.planning.planner import Planner, PlannerLike
from hydrogym.planning.registry import find_planner, name_of

Planners = PlannerLike | Iterable[PlannerLike] | Mapping[str, PlannerLike]

DEFAULT_HANG_LIMIT_S = 300.0
"""For runs that have no time limit."""
_HANG_MARGIN_S = 10
"""A run with a time limit may take twice as long, and this much more, before it counts as hung."""
_REFERENCE_HANG_LIMIT_S = 3600.0
"""Generous, since a week whose reference fails has no gain shares."""


@dataclass(frozen=True, eq=False)
class PlannerEntry:
    """A planner as it is entered in a benchmark: under a label, with what it sees and how long it has."""

    label: str
    planner: Planner
    serialised: SerialisedPlanner
    forecast: Forecast
    time_limit_s: float | None
    hang_limit_s: float


class SeededEntry(NamedTuple):
    """An entry with one of its seeds. It makes one run in every week."""

    entry: PlannerEntry
    seed: int


class PlannerLineup(NamedTuple):
    """The planners that were asked for, and the two references. A reference may also be one of those listed."""

    listed: list[SeededEntry]
    run_of_river: SeededEntry
    """Its gain share is 0."""
    reference: SeededEntry
    """`auto` with full foresight, whose gain share is 1."""

    @property
    def listed_entries(self) -> list[PlannerEntry]:
        """Each listed planner once, whatever the number of seeds."""
        return list(dict.fromkeys(seeded.entry for seeded in self.listed))

    @property
    def runs_of_a_week(self) -> list[SeededEntry]:
        """Each run once. The reference comes first: it is the slowest, and had better not be the last to end."""
        return list(dict.fromkeys([self.reference, *self.listed, self.run_of_river]))


def line_up(
    planners: Planners,
    options: Mapping[str, Any],
    *,
    seeds: int,
    forecast_for: Callable[[str], ForecastLike | None],
    time_limit_s: float | None,
    hang_limit_s: float | None,
    reacting_forecast: str | None = None,
) -> PlannerLineup:
    """Build the planners with their options, and add the references. The arguments are as for `bench`.

    `forecast_for` gives the forecast for a planner's label, or None for the planner's default. If there is a
    `reacting_forecast`, it is the default of those that react.
    """
    if hang_limit_s is None:
        hang_limit_s = DEFAULT_HANG_LIMIT_S if time_limit_s is None else 2 * time_limit_s + _HANG_MARGIN_S
    given = labelled(planners, _default_label, str | os.PathLike | Planner, "planners")
    given = {label: os.fspath(each) if isinstance(each, os.PathLike) else each for label, each in given.items()}
    classes = {label: _class_of(each) for label, each in given.items()}

    entries = []
    for label, own_options in _options_by_label(options, classes).items():
        with located(f"planner {label!r}"):
            planner = _build_planner(given[label], classes[label], own_options, time_limit_s)
            serialised = serialise(planner)
        forecast = forecast_for(label)
        if forecast is None:
            forecast = (planner.reacts and reacting_forecast) or planner.default_forecast
        entry = PlannerEntry(
            label=label,
            planner=planner,
            serialised=serialised,
            forecast=as_forecast(forecast),
            time_limit_s=time_limit_s,
            hang_limit_s=hang_limit_s,
        )
        entries.append(entry)

    # A listed run-of-river is the baseline only where no time limit can cut it short.
    unlimited_entries = entries if time_limit_s is None else []
    return PlannerLineup(
        listed=[SeededEntry(entry, seed) for entry in entries for seed in range(seeds)],
        run_of_river=_reference("run-of-river", unlimited_entries, hang_limit_s),
        reference=_reference("auto", entries, hang_limit_s, repeatable=True),
    )


def _default_label(planner: object) -> str:
    return name_of(type(planner)) if isinstance(planner, Planner) else str(planner)


def _class_of(planner: object) -> type[Planner]:
    if isinstance(planner, str):
        return find_planner(planner)
    if not isinstance(planner, Planner):
        raise InputError(f"a planner is {planner!r}. Give a name such as 'lp', or an instance of a Planner.")
    return type(planner)


def _build_planner(
    given: str | Planner, planner_class: type[Planner], options: dict[str, Any], time_limit_s: float | None
) -> Planner:
    if not isinstance(given, str):
        return given.replace(**options) if options else given
    if planner_class is find_planner("auto") and time_limit_s is None:
        # Otherwise it would stop by the clock, and its rows would depend on the machine's load.
        options = {"repeatable": True} | options
    return planner_class.from_dict(options)


def _reference(name: str, candidates: list[PlannerEntry], hang_limit_s: float, **options: Any) -> SeededEntry:
    """The planner `name` with full foresight: the first such among `candidates`, or else one with `options`."""
    planner_class = find_planner(name)
    for entry in candidates:
        if type(entry.planner) is planner_class and entry.forecast.is_perfect:
            return SeededEntry(entry, seed=0)
    planner = planner_class(**options)
    entry = PlannerEntry(
        label=name,
        planner=planner,
        serialised=serialise(planner),
        forecast=Forecast(),
        time_limit_s=None,
        hang_limit_s=max(hang_limit_s, _REFERENCE_HANG_LIMIT_S),
    )
    return SeededEntry(entry, seed=0)


def _options_by_label(options: Mapping[str, Any], classes: dict[str, type[Planner]]) -> dict[str, dict[str, Any]]:
    """Give each planner its options: `key` is for every planner that has it, and `planner.key` for one."""
    by_label: dict[str, dict[str, Any]] = {label: {} for label in classes}
    # Those that name a planner come last, so that they win.
    for name in sorted(options, key=lambda name: "." in name):
        key = name.rpartition(".")[2]
        for label in _labels_taking(name, classes):
            by_label[label][key] = options[name]
    return by_label


def _labels_taking(option: str, classes: dict[str, type[Planner]]) -> list[str]:
    """The labels of the planners that an option is for. It is an error if there is none."""
    owner, _, key = option.rpartition(".")
    labels = list(classes)
    if owner:
        # The command line does not tell a hyphen from an underscore.
        labels = [label for label in labels if label.replace("-", "_") == owner.replace("-", "_")]
    if not labels:
        raise InputError(f"the option {option!r} is for {owner!r}, which is not listed. {suggest(owner, classes)}")

    takers = [label for label in labels if key in classes[label].model_fields]
    if not takers:
        known_keys = dict.fromkeys(known for label in labels for known in classes[label].model_fields)
        who = f"planner {labels[0]!r} has no" if owner else "no listed planner has the"
        raise InputError(f"{who} option {key!r}. {suggest(key, known_keys)}")
    return takers
