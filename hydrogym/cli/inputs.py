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
    from hydrogym.model.schema import Document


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
        if self.where:
            keys["where"] = dict(_pairs("--where", self.where, "PriceArea=DK1"))
        return {key: value for key, value in keys.items() if value is not None}


@dataclasses.dataclass
class _FileOptions:
    """Which files to read, and from when. Each field is an option."""

    prices: Annotated[Path | None, _option("FILE", "Replaces the market price: a file, a folder or a pattern.")] = None
    inflow: Annotated[list[str] | None, _option("NAME=FILE", "Replaces a reservoir's inflow; repeatable.")] = None
    start: Annotated[str | None, _option("DATE", "A new start, like 2024-05-06 or 2024-05-06T12:00.")] = None
    fill: Annotated[str | None, _option("RULE", "For missing values: previous, linear or zero.")] = None


@dataclasses.dataclass
class Inputs(Selectors, _FileOptions):
    """All those options together. A command takes them as one parameter, through `spread`."""

    def files(self) -> dict[str, Any]:
        """`prices` and `inflows`, as `load` takes them. The selectors are for the prices, or else for the inflows."""
        selectors = self.keys()
        fill = {} if self.fill is None else {"fill": self.fill}
        if (selectors or fill) and self.prices is None and not self.inflow:
            first_key = next(iter(selectors | fill))
            option = "--" + first_key.replace("_", "-")
            raise InputError(f"{option} says how to read a file, and none is given. Add --prices or --inflow.")

        if self.prices is None:
            prices = None
            inflow_defaults = fill | selectors
        else:
            prices = {"file": self.prices, **selectors, **fill}
            inflow_defaults = fill
        inflows = {}
        for reservoir, text in _pairs("--inflow", self.inflow, "Lake=flow.csv"):
            inflows[reservoir] = inflow_defaults | _file_keys(text)
        return {"prices": prices, "inflows": inflows or None}

    def load(self, source: str) -> "Scenario":
        """The scenario with these inputs. A line for each file says how it was read."""
        from hydrogym.model.scenario import load, river_of

        scenario = load(source, **self.files(), start=self.start)
        self._say_how_read(river_of(scenario).timeline.zone)
        return scenario

    def say_how_read_for(self, source: str) -> "Document":
        """Print those lines for a command that puts the scenario together itself. It gets the tables as written."""
        from hydrogym.model.horizon import document_of
        from hydrogym.model.river import timeline_of

        document = document_of(source)
        self._say_how_read(timeline_of(document).zone)
        return document

    def _say_how_read(self, zone: Any) -> None:
        files = self.files()
        if files["prices"] is not None:
            _print_reading("Prices", "price", files["prices"], zone)
        if files["inflows"] is not None:
            for reservoir, keys in files["inflows"].items():
                _print_reading(f"Inflow of {reservoir}", "inflow_m3s", keys, zone)


def _print_reading(label: str, quantity: str, keys: dict[str, Any], zone: Any) -> None:
    """Say how the file series with these `keys` is read. `quantity` is its key in a scenario."""
    from hydrogym.model.file_series import FileSeries

    series = FileSeries.from_dict(keys)
    with warned_already():
        line = series.read(quantity, zone).line()
    if series.fill:
        line += f"; missing values are filled by the rule {series.fill!r}"
    print(f"{label} from {series.file}: {line}.", file=sys.stderr)


def _pairs(option: str, texts: list[str] | None, example: str) -> Iterator[tuple[str, str]]:
    """The names and values of a repeatable option that is written NAME=VALUE."""
    seen = set()
    for text in texts or []:
        equals_at = text.find("=", 1)  # a name may begin with one
        name = text[:equals_at].strip()
        value = text[equals_at + 1 :].strip()
        if equals_at < 0 or not (name and value):
            raise InputError(f"{option} {text!r} lacks a name or a value. Write it like {option} {example}.")
        if name in seen:
            raise InputError(f"{option} gives {name!r} twice. Keep one.")
        seen.add(name)
        yield name, value


def _file_keys(text: str) -> dict[str, Any]:
    """The keys of a file series, from a path or from a series in braces as in a scenario."""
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
    """Turn each field of the command's dataclass parameter into an option of its own.

    Typer reads a command's options from its signature. So the wrapper's signature has the fields in that parameter's
    place, and the wrapper gathers their values into the dataclass again.
    """
    parameters = list(inspect.signature(command).parameters.values())
    bundle = next(parameter for parameter in parameters if dataclasses.is_dataclass(parameter.annotation))
    bundle_class = bundle.annotation
    fields = dataclasses.fields(bundle_class)
    parameters.remove(bundle)
    for field in fields:
        option = inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        parameters.append(option)

    @functools.wraps(command)
    def run(**values: Any) -> None:
        field_values = {field.name: values.pop(field.name) for field in fields}
        values[bundle.name] = bundle_class(**field_values)
        command(**values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
