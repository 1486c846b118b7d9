"""A series in a user's file: its keys, and reading it for one key of a scenario."""

import datetime as dt
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import Field

from hydrogym.clock import find_zone
from hydrogym.errors import InputError, ScenarioWarning, located
from hydrogym.model.table import Number, Table
from hydrogym.reading.reading import Reading
from hydrogym.reading.request import DateOrder, Request, SeriesKind, option
from hydrogym.reading.series import read
from hydrogym.reading.units import same_currency

Fill = Literal["previous", "linear", "zero"]

_SAME_FACTOR = 0.01  # a scale within about 1% of a unit's factor is that factor, rounded


class FileSeries(Table):
    """A column of a file, matched by time stamp."""

    file: str | Path = Field(description="A file, a folder or a pattern, relative to the scenario's file.")
    column: str | None = Field(default=None, description="Any unique part of its name, where there are several.")
    where: dict[str, str | int] = Field(default={}, description="Keeps the rows with these values in these columns.")
    unit: str | None = Field(default=None, description="Such as `cfs` or `cents/kWh`. Default: the file's.")
    timezone: str | None = Field(default=None, description="For a file that names no zone. Default: the scenario's.")
    scale: Number = Field(default=1.0, description="Multiplies every value.")
    fill: Fill | None = Field(
        default=None, description="What stands in for missing values. Default: they are an error."
    )
    date_order: DateOrder | None = Field(default=None, description="For dates such as 01/02/2024 that leave it open.")
    decimal: Literal[".", ","] | None = Field(default=None, description="For numbers such as 1.234 that leave it open.")
    sheet: str | None = Field(default=None, description="For a workbook with several tables.")

    def read(self, key: str | None = None, zone: dt.tzinfo = dt.UTC, currency: str | None = None) -> Reading:
        """Read the file, convert and scale its values, and warn of what is doubtful.

        `key` is the series' name in a scenario, which tells its unit; `zone` and `currency` are that scenario's.
        """
        kind = _kind_of_key(key)
        with located(self.file):
            reading = read(Path(self.file), self._request(kind, zone), key or "a series")
            # With a `scale`, the user has taken the conversion on themselves.
            if self.scale == 1:
                _require_convertible_unit(reading, kind)
            reading = self._scaled(reading, kind)

        doubts = list(reading.doubts)
        file_currency = reading.unit.currency if reading.unit else None
        if file_currency and currency and self.scale == 1 and not same_currency(file_currency, currency):
            doubts.append(
                f"its prices are in {file_currency} and the scenario's money in {currency}; nothing is converted. "
                "Set the market's `currency`, or give the exchange rate as `scale`."
            )
        for doubt in doubts:
            warnings.warn(f"{self.file}: {doubt}", ScenarioWarning, stacklevel=1)
        return reading

    def _request(self, kind: SeriesKind | None, default_zone: dt.tzinfo) -> Request:
        return Request(
            column=self.column,
            where=tuple((name, str(value)) for name, value in self.where.items()),
            unit=self.unit,
            timezone=None if self.timezone is None else find_zone(self.timezone),
            date_order=self.date_order,
            decimal=self.decimal,
            sheet=self.sheet,
            kind=kind,
            default_zone=default_zone,
        )

    def _scaled(self, reading: Reading, kind: SeriesKind | None) -> Reading:
        """Apply `scale`. It may be the user's own conversion of the file's unit, which is then not converted twice."""
        unit = reading.unit
        scale = self.scale
        if unit and unit.factor and unit.kind == kind and self.unit is None and scale > 0:
            distance_to_factor = abs(math.log(scale / unit.factor))
            distance_to_one = abs(math.log(scale))
            is_the_factor = distance_to_factor < _SAME_FACTOR
            # The factor of cfs, 0.028, is too like a share of a river's flow for mere nearness to count.
            if distance_to_factor < distance_to_one and (is_the_factor or unit.name != "cfs"):
                scale /= unit.factor
                if not is_the_factor:
                    doubt = (
                        f"`scale` is taken to include the conversion from {unit.name}. "
                        "If it does not, state the `unit`."
                    )
                    reading = replace(reading, doubts=[*reading.doubts, doubt])
        if scale == 1:
            return reading
        return replace(reading, values=reading.values * scale)


def _kind_of_key(key: str | None) -> SeriesKind | None:
    if key is None:
        return None
    if key.endswith("price"):
        return "price"
    if key.endswith("_m3s"):
        return "flow"
    return "other"


def _require_convertible_unit(reading: Reading, kind: SeriesKind | None) -> None:
    unit = reading.unit
    if unit is None:
        return
    if kind not in (None, unit.kind):
        raise InputError(
            f"column {reading.column!r} is in {unit.name}, which is no unit of a {kind}. "
            f"Name another {option('column')}, or state its {option('unit')}."
        )
    if unit.factor is None and unit.kind == "price":
        raise InputError(
            f"column {reading.column!r} seems to be in {unit.name}, which is not enough to convert it. "
            "State its `unit` (--unit), such as EUR/kWh or cents/kWh."
        )


def read_series(
    file: str | os.PathLike[str],
    *,
    column: str | None = None,
    where: Mapping[str, str | int] | None = None,
    timezone: str | None = None,
    unit: str | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> "pd.Series[float]":
    """Read prices or flows from a file as it was downloaded, or from a folder or pattern of them.

    Args:
        file: A text file, a workbook, a zip archive, a folder, or a pattern such as `prices/*.csv`.
        column: Any unique part of the column's name, where there are several.
        where: Keeps the rows with these values in these columns.
        timezone: For a file that names no zone. Default: UTC.
        unit: Such as `cfs` or `cents/kWh`. Default: the file's.
        date_order: `dmy`, `mdy` or `ymd`, for dates such as 01/02/2024 that leave it open.
        decimal: The decimal mark, for numbers such as 1.234 that leave it open.
        sheet: For a workbook with several tables.

    Returns:
        The values in money/MWh or m³/s, by each interval's start, and NaN where a row is empty. The series' `attrs`
        say how it was read, as `hydrogym series --json` does.

    Example:
        prices = read_series("prices.csv", where={"PriceArea": "DK1"}, timezone="Europe/Copenhagen")
    """
    keys = {
        "file": os.fspath(file) if isinstance(file, os.PathLike) else file,
        "where": where or {},
        "sheet": sheet,
        "column": column,
        "timezone": timezone,
        "unit": unit,
        "date_order": date_order,
        "decimal": decimal,
    }
    return FileSeries.from_dict(keys).read().to_pandas()
