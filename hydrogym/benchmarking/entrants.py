"""The planners of a benchmark, with their options, and the two references that gain shares are measured between."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hydrogym.benchmarking.labels import labelled
from hydrogym.benchmarking.parcel import Parcel, pack
from hydrogym.errors import InputError, located, suggest
from hydrogym.forecasting.forecast import Forecast, ForecastLike, as_forecast
from hydrogym.planning.planner import Planner, PlannerLike
from hydrogym.planning.registry import find_planner, name_of

Planners = PlannerLike | Iterable[PlannerLike] | Mapping[str, PlannerLike]

DEFAULT_HANG_LIMIT_S = 300.0
_REFERENCE_HANG_LIMIT_S = 3600.0


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    planner: Planner
    parcel: Parcel
    forecast: Forecast
    time_limit_s: float | None
    hang_limit_s: float


class Entry(NamedTuple):
    """One run of every week."""

    entrant: Entrant
    seed: int


class Field(NamedTuple):
    listed: list[Entry]
    run_of_river: Entry
    reference: Entry

    @property
    def entries(self) -> list[Entry]:
        """The reference comes first: it is the slowest, and had better not be the last to end."""
        return list(dict.fromkeys([self.reference, *self.listed, self.run_of_river]))


def line_up(
    planners: Planners,
    options: Mapping[str, Any],
    *,
    seeds: int,
    forecast_for: Callable[[str], ForecastLike | None],
    time_limit_s: float | None,
    hang_limit_s: float | None,
) -> Field:
    if hang_limit_s is None:
        hang_limit_s = DEFAULT_HANG_LIMIT_S if time_limit_s is None else 2 * time_limit_s + 10
    given = labelled(planners, _label, str | os.PathLike | Planner, "planners")
    given = {label: os.fspath(each) if isinstance(each, os.PathLike) else each for label, each in given.items()}
    kinds = {label: _kind(each) for label, each in given.items()}
    auto, entrants = find_planner("auto"), []
    for label, own in _share_out(options, kinds).items():
        with located(f"planner {label!r}"):
            planner = given[label]
            if isinstance(planner, str):
                by_default = {"repeatable": True} if kinds[label] is auto and time_limit_s is None else {}
                planner = kinds[label].from_dict(by_default | own)
            elif own:
                planner = planner.replace(**own)
            parcel = pack(planner)
        forecast = forecast_for(label)
        seen = as_forecast(planner.default_forecast if forecast is None else forecast)
        entrants.append(Entrant(label, planner, parcel, seen, time_limit_s, hang_limit_s))

    def reference(name: str, listed: Iterable[Entrant], **keys: Any) -> Entry:
        for entrant in listed:
            if type(entrant.planner) is find_planner(name) and entrant.forecast.is_perfect:
                return Entry(entrant, 0)
        planner = find_planner(name)(**keys)
        limit_s = max(hang_limit_s, _REFERENCE_HANG_LIMIT_S)
        return Entry(Entrant(name, planner, pack(planner), Forecast(), None, limit_s), 0)

    return Field(
        [Entry(entrant, seed) for entrant in entrants for seed in range(seeds)],
        reference("run-of-river", entrants if time_limit_s is None else []),
        reference("auto", entrants, repeatable=True),
    )


def _label(planner: object) -> str:
    return name_of(type(planner)) if isinstance(planner, Planner) else str(planner)


def _kind(planner: object) -> type[Planner]:
    if isinstance(planner, str):
        return find_planner(planner)
    if not isinstance(planner, Planner):
        raise InputError(f"a planner is {planner!r}. Give a name such as 'lp', or an instance of a Planner.")
    return type(planner)


def _share_out(options: Mapping[str, Any], kinds: dict[str, type[Planner]]) -> dict[str, dict[str, Any]]:
    """`key` is for every planner that has it, and `planner.key`, which wins, for one."""
    shares: dict[str, dict[str, Any]] = {label: {} for label in kinds}
    for name in sorted(options, key=lambda name: "." in name):
        owner, _, key = name.rpartition(".")
        # The command line does not tell a hyphen from an underscore.
        labels = [label for label in kinds if owner.replace("-", "_") in ("", label.replace("-", "_"))]
        if not labels:
            raise InputError(f"the option {name!r} is for {owner!r}, which is not listed. {suggest(owner, kinds)}")
        takers = [label for label in labels if key in kinds[label].model_fields]
        if not takers:
            known = dict.fromkeys(field for label in labels for field in kinds[label].model_fields)
            who = f"planner {labels[0]!r} has no" if owner else "no listed planner has the"
            raise InputError(f"{who} option {key!r}. {suggest(key, known)}")
        for label in takers:
            shares[label][key] = options[name]
    return shares
