"""The scenario that users hold, and loading one by name or path."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd
from pydantic import PrivateAttr

from hydrogym.errors import InputError, located, suggest, warned_already
from hydrogym.files import read_text
from hydrogym.model.bulk import check_toml
from hydrogym.model.file_series import FileSeries
from hydrogym.model.nesting import is_list_of_tables
from hydrogym.model.realisations import Realisations, draw_weeks, price_sources
from hydrogym.model.river import River
from hydrogym.model.schema import CutFile, Document, Reservoir
from hydrogym.model.table import Table
from hydrogym.tasks import TASKS, task_named


class Scenario(Document):
    """A river, its market and a horizon. It is checked when made, and never changes; see `replace`.

    Example:
        scenario = hydrogym.load("treska")
        dearer = scenario.replace(market=scenario.market.replace(price=120))
    """

    _river: River = PrivateAttr()
    _week: int | None = PrivateAttr(None)
    _written: Document | None = PrivateAttr(None)
    """The tables that it was made from, if its prices or inflows were drawn, cut from history or put in."""

    def model_post_init(self, context: Any) -> None:
        self._river = River(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        changed = super().replace(**changes)
        if _has_data_series(changed):
            has_same_series = all(map(_is_same, _week_series(self), _week_series(changed)))
            changed._written = self._written or (None if has_same_series else self)
        return changed

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Like `replace`. Pydantic's own would skip the checks, and keep the old series."""
        return self.replace(**(update or {}))

    def draw(self, seed: int) -> Self:
        """The same river with the prices, inflows and start volumes that `seed`, a whole number, draws."""
        drawn = with_week(self, draw_weeks(self._river, [whole_seed(seed)]), 0)
        drawn._week = int(seed)
        drawn._written = self
        return drawn


AnyScenario = TypeVar("AnyScenario", bound=Scenario)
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


def written_of(scenario: Scenario) -> Scenario:
    """The scenario as written: with the prices and inflows that it had before any were drawn or put in.

    It is the scenario itself if there is no other, or if the other has other reservoirs, or files that cannot be read.
    """
    written = scenario._written
    if written is None or _series_layout(written) != _series_layout(scenario):
        return scenario
    if not isinstance(written, Scenario):
        try:
            with warned_already():
                written = as_built(written)
        except InputError:
            return scenario
        scenario._written = written
    return written


def _week_series(document: Document) -> list[Any]:
    """Its prices and inflows, as they are given."""
    prices = [document.market.price, document.market.pump_price, *(plant.price for plant in document.plants)]
    return prices + [reservoir.inflow_m3s for reservoir in document.reservoirs]


def _is_same(series: Any, other: Any) -> bool:
    has_table = isinstance(series, pd.Series) or isinstance(other, pd.Series)
    return series is other or (not has_table and series == other)


def _series_layout(document: Document) -> tuple[list[str], list[bool]]:
    return [each.name for each in document.reservoirs], [series is None for series in _week_series(document)]


def _has_data_series(document: Document) -> bool:
    """Whether some price or inflow is a record of values, and not a constant or a recipe."""
    return any(isinstance(series, list | FileSeries | pd.Series) for series in _week_series(document))


def with_week(scenario: AnyScenario, weeks: Realisations, row: int) -> AnyScenario:
    """The same river with the prices, inflows and volumes of one of the `weeks`."""
    river = river_of(scenario)
    reservoirs = []
    for index, reservoir in enumerate(river.reservoirs):
        storage = reservoir.storage
        final_hm3 = weeks.final_hm3[row, index]
        finals_hm3 = {
            key: final_hm3 + (volume_hm3 - storage.first_final_hm3)
            for key, volume_hm3 in storage.final_limits_hm3.items()
        }
        reservoirs.append(
            reservoir.spec.replace(
                inflow_m3s=weeks.inflows_m3s[row, index],
                initial_volume_hm3=weeks.initial_hm3[row, index],
                initial_level_m=None,
                **without_final_keys(reservoir.spec) | finals_hm3,
            )
        )
    prices = dict(zip(price_sources(river), weeks.prices[row], strict=True))
    return scenario.replace(
        market=scenario.market.replace(price=prices["price"], pump_price=prices.get("pump_price")),
        reservoirs=reservoirs,
        plants=[plant.replace(price=prices.get(f"{plant.name}.price")) for plant in scenario.plants],
    )


def without_final_keys(reservoir: Reservoir) -> dict[str, None]:
    """The changes that take away whatever rule a reservoir has on its last volume or level."""
    return {key: None for key in reservoir.model_fields_set if "final_" in key}


def as_scenario(scenario: ScenarioLike, week: int | None = None) -> Scenario:
    """The scenario, loaded if need be, and in the drawn week that a saved state belongs to."""
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    if week is None or week == week_of(scenario):
        return scenario
    return scenario.draw(week)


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
    """Read a scenario.

    Args:
        source: A built-in name, the path of a TOML file, or a task's id, which stands for its river.
        prices: Replaces the market price, per MWh. It is a path, the keys of a file series such as
            `{"file": "p.csv", "column": "LV"}`, or a pandas series.
        inflows: By reservoir's name, series of the same kinds that replace its inflow, in m³/s.
        start: A new date or time for the first step.

    Raises:
        InputError: It names the file, the place, the value and a remedy.

    Example:
        scenario = hydrogym.load("treska", prices="prices.csv", start="2024-05-06")
    """
    document = read_document(source)
    with located(source):
        return built_with_inputs(document, prices, inflows, start)


def read_document(source: str | os.PathLike[str]) -> Document:
    """A scenario's tables, before any series is read. Its files are found from anywhere."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the scenario is {source!r}. Give a built-in name, a path or a Scenario.")
    builtins = builtin_paths()
    if task := task_named(source):
        source = task.scenario
    path = builtins.get(source, Path(source)) if isinstance(source, str) else Path(source)
    with located(source):
        if not path.suffix and not os.path.exists(path):  # noqa: PTH110  (it never raises)
            names = TASKS if str(source).startswith("hydrogym/") else builtins
            raise InputError(f"there is no such file or built-in scenario. {suggest(source, names)}")
        text = read_text(path)
        check_toml(text)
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
    """The document with those of `load`'s inputs that are given."""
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


def built_with_inputs(
    document: Document, prices: SeriesLike | None, inflows: Mapping[str, SeriesLike] | None, start: object
) -> Scenario:
    changed = with_inputs(document, prices, inflows, start)
    has_other_series = (prices is not None or bool(inflows)) and _has_data_series(changed)
    return as_built(changed, written=document if has_other_series else None)


def as_built(document: Document, week: int | None = None, written: Document | None = None) -> Scenario:
    """Resolve and check a document. `week` is the seed that drew its series, and `written` what it was made from."""
    scenario = Scenario.from_dict(_given_keys(document))
    scenario._week = week
    scenario._written = written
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
    if isinstance(value, FileSeries | CutFile):
        return value.replace(file=folder / value.file)
    if isinstance(value, Table):
        return value.model_copy(update={key: _anchored(getattr(value, key), folder) for key in value.model_fields_set})
    if is_list_of_tables(value):
        return [_anchored(item, folder) for item in value]
    return value
