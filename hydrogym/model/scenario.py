"""The scenario that users hold, and loading one by name or path."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import PrivateAttr

from hydrogym.errors import InputError, located, suggest
from hydrogym.files import read_text
from hydrogym.model.bulk import check_toml
from hydrogym.model.file_series import FileSeries
from hydrogym.model.realisations import Realisations, draw_weeks, price_sources
from hydrogym.model.river import River
from hydrogym.model.schema import Document, Reservoir
from hydrogym.model.table import Table


class Scenario(Document):
    """A river, its market and a horizon. It is checked when made, and never changes; see `replace`."""

    _river: River = PrivateAttr()
    _week: int | None = PrivateAttr(None)

    def model_post_init(self, context: Any) -> None:
        self._river = River(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Like `replace`. Pydantic's own would skip the checks, and keep the old series."""
        return self.replace(**(update or {}))

    def draw(self, seed: int) -> Self:
        """The same river with the prices, inflows and start volumes that `seed` draws."""
        drawn = self._with_week(draw_weeks(self._river, [whole_seed(seed)]), 0)
        drawn._week = int(seed)
        return drawn

    def _with_week(self, weeks: Realisations, row: int) -> Self:
        prices = dict(zip(price_sources(self._river), weeks.prices[row], strict=True))
        reservoirs = [
            reservoir.replace(
                inflow_m3s=weeks.inflows_m3s[row, index],
                initial_volume_hm3=weeks.initial_hm3[row, index],
                final_volume_hm3=None
                if self._river.reservoirs[index].storage.final_hm3 is None
                else weeks.final_hm3[row, index],
                initial_level_m=None,
                final_level_m=None,
            )
            for index, reservoir in enumerate(self.reservoirs)
        ]
        return self.replace(
            market=self.market.replace(price=prices["price"], pump_price=prices.get("pump_price")),
            reservoirs=reservoirs,
            plants=[plant.replace(price=prices.get(f"{plant.name}.price")) for plant in self.plants],
        )


ScenarioLike = Scenario | str | os.PathLike[str]
SeriesLike = str | os.PathLike[str] | Mapping[str, Any] | pd.Series


def whole_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"the seed is {seed!r}. Give a whole number, 0 or more.")
    return int(seed)


def river_of(scenario: Scenario) -> River:
    return scenario._river


def week_of(scenario: Scenario) -> int | None:
    """The seed that drew the scenario, if one did."""
    return scenario._week


def with_week(scenario: Scenario, weeks: Realisations, row: int) -> Scenario:
    """The same river with the prices, inflows and volumes of one of the `weeks`."""
    return scenario._with_week(weeks, row)


def as_scenario(scenario: ScenarioLike, week: int | None = None) -> Scenario:
    """The scenario, loaded if need be, and in the drawn week that a saved state belongs to."""
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    return scenario if week is None or week == week_of(scenario) else scenario.draw(week)


def builtin_paths() -> dict[str, Path]:
    folder = Path(str(resources.files("hydrogym.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load(
    source: str | os.PathLike[str],
    *,
    prices: SeriesLike | None = None,
    inflows: Mapping[str, SeriesLike] | None = None,
    start: object = None,
) -> Scenario:
    """Read a built-in scenario by name, or a TOML file.

    `prices` replaces the market price, and `inflows` those of the reservoirs that it names. Each is a path, the keys
    of a file series such as `{"file": "p.csv", "column": "LV"}`, or a pandas series. `start` is a new date or time.
    """
    document = read_document(source)
    with located(source):
        return as_built(with_inputs(document, prices, inflows, start))


def read_document(source: str | os.PathLike[str]) -> Document:
    """A scenario's tables, before any series is read. Its files are found from anywhere."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the scenario is {source!r}. Give a built-in name, a path or a Scenario.")
    builtins = builtin_paths()
    path = builtins.get(source, Path(source)) if isinstance(source, str) else Path(source)
    with located(source):
        if not path.suffix and not os.path.exists(path):  # noqa: PTH110  (it never raises)
            raise InputError(f"there is no such file or built-in scenario. {suggest(source, builtins)}")
        check_toml(text := read_text(path))
        try:
            data = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"it is not valid TOML: {error}. Correct that line.") from None
        if data.get("format") != 1:
            found = repr(data["format"]) if "format" in data else "missing"
            raise InputError(f"`format` is {found}. This version reads `format = 1`, at the top of the file.")
        document = Document.from_dict({"name": path.stem.strip() or "unnamed", **data})
    anchored: Document = _anchored(document, path.absolute().parent)
    return anchored


def with_inputs(
    document: Document, prices: SeriesLike | None, inflows: Mapping[str, SeriesLike] | None, start: object
) -> Document:
    changes: dict[str, Any] = {}
    if prices is not None:
        changes["market"] = document.market.replace(price=given_series(prices))
    if inflows is not None:
        changes["reservoirs"] = _with_inflows(document.reservoirs, inflows)
    if start is not None:
        time = document.time.replace(start=start)
        if document.time.timezone is None and time.start.tzinfo is None:
            time = time.replace(start=time.start.replace(tzinfo=document.time.start.tzinfo))
        changes["time"] = time
    return Document(**_given_keys(document) | changes)


def as_built(document: Document, week: int | None = None) -> Scenario:
    scenario = Scenario.from_dict(_given_keys(document))
    scenario._week = week
    return scenario


def _given_keys(document: Document) -> dict[str, Any]:
    return {key: getattr(document, key) for key in document.model_fields_set}


def given_series(series: SeriesLike) -> Any:
    """A caller's file is found from the working folder, not from the scenario's."""
    if isinstance(series, str | os.PathLike):
        series = {"file": os.fspath(series)}
    if isinstance(series, Mapping) and "file" in series:
        return _anchored(FileSeries.from_dict(series), Path.cwd())
    return series


def _with_inflows(reservoirs: list[Reservoir], inflows: Mapping[str, SeriesLike]) -> list[Reservoir]:
    if not isinstance(inflows, Mapping):
        raise InputError(f"the inflows are a {type(inflows).__name__}. Give a dict, by the reservoirs' names.")
    names = [reservoir.name for reservoir in reservoirs]
    for name in inflows:
        if name not in names:
            raise InputError(f"there is no reservoir {name!r} to take an inflow. {suggest(name, names)}")
    return [
        reservoir.replace(inflow_m3s=given_series(inflows[reservoir.name])) if reservoir.name in inflows else reservoir
        for reservoir in reservoirs
    ]


def _anchored(value: Any, folder: Path) -> Any:
    """A copy whose files are found from `folder`, so that it resolves the same from anywhere."""
    if isinstance(value, FileSeries):
        return value.replace(file=folder / value.file)
    if isinstance(value, Table):
        return value.model_copy(update={key: _anchored(getattr(value, key), folder) for key in value.model_fields_set})
    if isinstance(value, list) and value and isinstance(value[0], Table):
        return [_anchored(item, folder) for item in value]
    return value
