"""The options that put a user's own prices, inflows and start into a scenario."""

import dataclasses
import functools
import inspect
import sys
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydrogym.errors import InputError, located, warned_already

if TYPE_CHECKING:
    from hydrogym.model.scenario import Scenario


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@dataclasses.dataclass
class Selectors:
    """How to read a file. Each field is an option."""

    column: Annotated[str | None, _option("NAME", "The file's column of values: any unique part of its name.")] = None
    where: Annotated[list[str] | None, _option("K=V", "Keep the rows whose column K holds V; repeatable.")] = None
    timezone: Annotated[str | None, _option("ZONE", "For a file that names no zone, like Europe/Oslo.")] = None
    unit: Annotated[str | None, _option("UNIT", "The file's unit, like cfs, l/s, hm3/day or cents/kWh.")] = None
    date_order: Annotated[str | None, _option("dmy|mdy|ymd", "For dates like 01/02/2024 that leave it open.")] = None
    decimal: Annotated[str | None, _option("MARK", "A point or a comma, for numbers like 1.234.")] = None
    sheet: Annotated[str | None, _option("NAME", "For a workbook with several tables.")] = None

    def keys(self) -> dict[str, Any]:
        """Those that are given, as keys of a file series."""
        keys = {field.name: getattr(self, field.name) for field in dataclasses.fields(Selectors)}
        keys["where"] = self.where and dict(_pairs("--where", self.where, "PriceArea=DK1"))
        return {key: value for key, value in keys.items() if value is not None}


@dataclasses.dataclass
class _Files:
    prices: Annotated[Path | None, _option("FILE", "Replaces the market price: a file, a folder or a pattern.")] = None
    inflow: Annotated[list[str] | None, _option("NAME=FILE", "Replaces a reservoir's inflow; repeatable.")] = None
    start: Annotated[str | None, _option("DATE", "A new start, like 2024-05-06 or 2024-05-06T12:00.")] = None
    fill: Annotated[str | None, _option("RULE", "For missing values: previous, linear or zero.")] = None


@dataclasses.dataclass
class Inputs(Selectors, _Files):
    def files(self) -> dict[str, Any]:
        """`prices` and `inflows`, as `load` takes them. The selectors are for the prices, or else for the inflows."""
        selectors, fill = self.keys(), {} if self.fill is None else {"fill": self.fill}
        if (selectors or fill) and self.prices is None and not self.inflow:
            option = f"--{next(iter(selectors | fill)).replace('_', '-')}"
            raise InputError(f"{option} says how to read a file, and none is given. Add --prices or --inflow.")
        shared = fill | (selectors if self.prices is None else {})
        inflows = {name: shared | _file_keys(text) for name, text in _pairs("--inflow", self.inflow, "Lake=flow.csv")}
        prices = None if self.prices is None else {"file": self.prices, **selectors, **fill}
        return {"prices": prices, "inflows": inflows or None}

    def load(self, source: str) -> "Scenario":
        """The scenario with these inputs. A line for each file says how it was read."""
        from hydrogym.model.scenario import load, river_of

        files = self.files()
        scenario = load(source, **files, start=self.start)
        self._say_how_read(river_of(scenario).timeline.zone)
        return scenario

    def say_how_read_for(self, source: str) -> None:
        """Before the scenario is put together with these inputs."""
        from hydrogym.model.horizon import document_of
        from hydrogym.model.river import timeline_of

        self._say_how_read(timeline_of(document_of(source)).zone)

    def _say_how_read(self, zone: Any) -> None:
        from hydrogym.model.file_series import FileSeries

        files = self.files()
        given = [("price", "Prices", files["prices"])] if files["prices"] else []
        given += [("inflow_m3s", f"Inflow of {name}", keys) for name, keys in (files["inflows"] or {}).items()]
        for key, label, keys in given:
            series = FileSeries.from_dict(keys)
            with warned_already():
                line = series.read(key, zone).line()
            filled = f"; missing values are filled by the rule {series.fill!r}" if series.fill else ""
            print(f"{label} from {series.file}: {line}{filled}.", file=sys.stderr)


def _pairs(option: str, texts: list[str] | None, example: str) -> Iterator[tuple[str, str]]:
    seen = set()
    for text in texts or []:
        at = text.find("=", 1)  # a name may begin with one
        key, value = text[:at].strip(), text[at + 1 :].strip()
        if at < 0 or not (key and value):
            raise InputError(f"{option} {text!r} lacks a name or a value. Write it like {option} {example}.")
        if key in seen:
            raise InputError(f"{option} gives {key!r} twice. Keep one.")
        seen.add(key)
        yield key, value


def _file_keys(text: str) -> dict[str, Any]:
    """A path, or a series in braces as in a scenario."""
    if not text.startswith("{"):
        return {"file": text}
    with located(f"--inflow {text}"):
        try:
            keys: dict[str, Any] = tomllib.loads(f"series = {text}")["series"]
        except (ValueError, RecursionError):
            keys = {}
        if "file" not in keys:
            raise InputError("""it is no file series. Write it like { file = "flow.csv", unit = "cfs" }.""")
    return keys


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each field of the command's dataclass parameter into an option of its own."""
    parameters = list(inspect.signature(command).parameters.values())
    bundle = next(parameter for parameter in parameters if dataclasses.is_dataclass(parameter.annotation))
    fields = dataclasses.fields(bundle.annotation)
    parameters.remove(bundle)
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters += [inspect.Parameter(field.name, keyword, default=None, annotation=field.type) for field in fields]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        bundled = bundle.annotation(**{field.name: values.pop(field.name) for field in fields})
        command(**values, **{bundle.name: bundled})

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
